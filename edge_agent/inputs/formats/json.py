"""`json`: an object, or a list of them. A nested value's tag is its path: `motor.vib.0`.

An object such as {"value": 3.4, "quality": "Good"} also stands for its value.
"""

from typing import Any

from edge_agent.inputs.formats.base import Format, Reporting, Scan, json_of
from edge_agent.inputs.qualities import codes_in, value_key
from edge_agent.protocols.message import MAX_NAME, Message, too_large, wrong_shape

_SCOPES = ("$.",)
_NESTED = frozenset([dict, list])
_PERIODIC = Reporting.PERIODIC


class Json(Format):
    def decode(self, message: Message) -> list[Scan]:
        document = json_of(message)
        if isinstance(document, dict):
            return [_scan(document)]
        rows = document if isinstance(document, list) else []
        if not rows or not all(isinstance(row, dict) for row in rows):
            raise wrong_shape("json", 'an object such as {"hours": 1210, "vibration": 3.4}')
        return [_scan(row) for row in rows]


def _scan(row: dict[str, Any]) -> Scan:
    qualities = codes_in(row)
    if _NESTED.isdisjoint(map(type, row.values())):
        return Scan(row, None, _SCOPES, _PERIODIC, qualities)
    paths = dict(row)
    nested = [item for item in row.items() if type(item[1]) in _NESTED]
    while nested:
        path, parent = nested.pop()
        if len(path) > MAX_NAME:
            raise too_large(f"{MAX_NAME} characters in a path")
        is_object = isinstance(parent, dict)
        children: dict[Any, Any] = parent if is_object else dict(enumerate(parent))
        inherited, own = qualities.get(path, ()), codes_in(parent, f"{path}.") if is_object else {}
        for name, value in children.items():
            paths.setdefault(child := f"{path}.{name}", value)
            if inherited or name in own:
                qualities.setdefault(child, inherited + own.get(name, ()))
            if type(value) in _NESTED:
                nested.append((child, value))
        key = value_key(parent) if is_object and paths[path] is parent else None
        if key and type(parent[key]) not in _NESTED:
            paths[path] = parent[key]
            if key in own:
                qualities[path] = inherited + own[key]
    return Scan(paths, None, _SCOPES, _PERIODIC, qualities)
