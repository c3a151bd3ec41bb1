"""`siemens`: Industrial Edge Databus, as `vals` or as `records` of them. A tag is an `id`."""

from edge_agent.inputs.formats.base import Format, Scan, by_time, json_of, objects_with
from edge_agent.inputs.qualities import checked
from edge_agent.inputs.values import plant_value, stamp
from edge_agent.protocols.message import Message, wrong_shape


class Siemens(Format):
    def decode(self, message: Message) -> list[Scan]:
        document = json_of(message)
        if isinstance(document, dict):
            document = document.get("records", [document])
        records = objects_with("vals", document)
        if not records or any(objects_with("id", record["vals"]) is None for record in records):
            raise wrong_shape("siemens", '{"vals": [{"id": ..., "qc": 3, "ts": ..., "val": ...}]}')
        return by_time(
            (
                str(item["id"]),
                *checked(item.get("val"), "qc", _quality(item.get("qc")), None),
                stamp("ts", item.get("ts") or record.get("ts")),
            )
            for record in records
            for item in record["vals"]
        )


def _quality(code: object) -> object:
    """`qc` is the top two bits of an OPC DA quality."""
    number = plant_value(code)
    if isinstance(number, int | float) and number in (0, 1, 2, 3) and not isinstance(code, bool):
        return ("bad", "uncertain", "good", "good")[int(number)]
    return code
