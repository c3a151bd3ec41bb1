"""`kepware`: the standard template of its IoT Gateway. A tag is an `id`."""

from edge_agent.inputs.formats.base import Format, Scan, by_time, json_of, objects_with
from edge_agent.inputs.qualities import checked
from edge_agent.inputs.values import plant_value, stamp
from edge_agent.protocols.message import Message, wrong_shape
from edge_agent.signals.quality import Scheme


class Kepware(Format):
    def decode(self, message: Message) -> list[Scan]:
        document = json_of(message)
        items = objects_with("id", document.get("values")) if isinstance(document, dict) else None
        if items is None or not all("v" in item or "q" in item for item in items):
            raise wrong_shape("kepware", '{"values": [{"id": ..., "v": ..., "q": ..., "t": ...}]}')
        return by_time(
            (
                str(item["id"]),
                *checked(item.get("v"), "q", item.get("q"), Scheme.GOOD_FLAG),
                _seconds(item.get("t") or document.get("timestamp")),
            )
            for item in items
        )


def _seconds(time: object) -> float | None:
    """A number is milliseconds, also from a clock that still shows 1970."""
    number = plant_value(time) if isinstance(time, str) else time
    if isinstance(number, int | float) and 0 < number < 1e13:
        return number / 1000
    return stamp("t", time or None)
