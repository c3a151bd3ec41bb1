"""`siemens`: Industrial Edge Databus, as `vals` or as `records` of them. A tag is an `id`."""

from edge_agent.inputs.formats.base import (
    Format,
    Scan,
    by_time,
    json_of,
    objects_with,
    plant_value,
    stamp,
)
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
                None if plant_value(item.get("qc")) == 0 else plant_value(item.get("val")),
                stamp("ts", item.get("ts") or record.get("ts")),
            )
            for record in records
            for item in record["vals"]
        )
