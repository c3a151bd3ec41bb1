"""`kepware`: the standard template of its IoT Gateway. A tag is an `id`."""

from edge_agent.inputs.formats.base import Format, Scan, by_time, json_of, objects_with, plant_value
from edge_agent.prognosis.reading import parse_timestamp
from edge_agent.protocols.message import Message, wrong_shape


class Kepware(Format):
    def decode(self, message: Message) -> list[Scan]:
        document = json_of(message)
        items = objects_with("id", document.get("values")) if isinstance(document, dict) else None
        if items is None or not all("v" in item or "q" in item for item in items):
            raise wrong_shape("kepware", '{"values": [{"id": ..., "v": ..., "q": ..., "t": ...}]}')
        return by_time(
            (
                str(item["id"]),
                None if plant_value(item.get("q")) == 0 else plant_value(item.get("v")),
                _seconds(item.get("t") or document.get("timestamp")),
            )
            for item in items
        )


def _seconds(milliseconds: object) -> float | None:
    when = plant_value(milliseconds)
    if not when:
        return None
    if isinstance(when, int | float) and abs(when) < 1e18:
        when /= 1000
    return parse_timestamp("t", when)
