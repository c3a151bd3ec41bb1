"""`json`: an object, or a list of them. A nested value's tag is its path: `motor.vib.0`."""

from typing import Any

from edge_agent.inputs.formats.base import Format, Scan, json_of
from edge_agent.protocols.message import MAX_NAME, Message, too_large, wrong_shape

_SCOPES = ("$.",)
_NESTED = frozenset([dict, list])


class Json(Format):
    def decode(self, message: Message) -> list[Scan]:
        document = json_of(message)
        if isinstance(document, dict):
            return [Scan(_paths(document), None, _SCOPES)]
        rows = document if isinstance(document, list) else []
        if not rows or not all(isinstance(row, dict) for row in rows):
            raise wrong_shape("json", 'an object such as {"hours": 1210, "vibration": 3.4}')
        return [Scan(_paths(row), None, _SCOPES) for row in rows]


def _paths(row: dict[str, Any]) -> dict[str, Any]:
    if _NESTED.isdisjoint(map(type, row.values())):
        return row
    paths = dict(row)
    nested = [(key, value) for key, value in row.items() if isinstance(value, dict | list)]
    while nested:
        path, parent = nested.pop()
        if len(path) > MAX_NAME:
            raise too_large(f"{MAX_NAME} characters in a path")
        for key, value in parent.items() if isinstance(parent, dict) else enumerate(parent):
            paths.setdefault(f"{path}.{key}", value)
            if isinstance(value, dict | list):
                nested.append((f"{path}.{key}", value))
    return paths
