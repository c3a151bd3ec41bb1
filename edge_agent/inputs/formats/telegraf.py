"""`telegraf`: its JSON output, one metric or a batch. A tag is `field` or `name.field`."""

from typing import Any

from edge_agent.inputs.formats.base import Format, Scan, json_of, objects_with, plant_value, stamp
from edge_agent.protocols.message import Message, wrong_shape

_SHAPE = '{"name": ..., "fields": {...}, "timestamp": ...}, or a list of them under "metrics"'


class Telegraf(Format):
    def decode(self, message: Message) -> list[Scan]:
        document = json_of(message)
        if isinstance(document, dict):
            document = document.get("metrics", [document])
        metrics = objects_with("fields", document)
        if not metrics or not all(isinstance(metric["fields"], dict) for metric in metrics):
            raise wrong_shape("telegraf", _SHAPE)
        return sorted(map(_scan, metrics), key=lambda scan: scan.timestamp or message.received)


def _scan(metric: dict[str, Any]) -> Scan:
    name, tags = metric.get("name"), metric.get("tags")
    labels = {"name": name, **(tags if isinstance(tags, dict) else {})}
    # Telegraf's OPC UA inputs put the status code's text in a field of this name.
    quality = metric["fields"].get("Quality")
    bad = isinstance(quality, str) and "StatusBad" in quality
    return Scan(
        {key: None if bad else plant_value(value) for key, value in metric["fields"].items()},
        stamp("timestamp", metric.get("timestamp")),
        scopes=(f"{name}.",) if isinstance(name, str) else (),
        labels=labels,
    )
