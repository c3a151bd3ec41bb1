"""`telegraf`: its JSON output, one metric or a batch. A tag is `field` or `name.field`.

Telegraf leaves out a field that is bad or NaN, and most of its inputs poll. Its OPC UA inputs may
report by exception. They send a metric for each node, with the node's status as `Quality`: while
that is not good, they repeat the last good value, or send none.
"""

import zlib
from typing import Any

from edge_agent.inputs.formats.base import Format, Reporting, Scan, json_of, objects_with
from edge_agent.inputs.qualities import codes_in
from edge_agent.inputs.values import stamp
from edge_agent.protocols.message import Message, wrong_shape

_SHAPE = '{"name": ..., "fields": {...}, "timestamp": ...}, or a list of them under "metrics"'
_OPC_UA_FIELDS = ("Quality", "DataType")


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
    name, fields, time = metric.get("name"), metric["fields"], metric.get("timestamp")
    tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
    values = {key: value for key, value in fields.items() if key not in _OPC_UA_FIELDS}
    both, series = tags | fields, None
    if "Quality" in both and len({key.partition("[")[0] for key in values}) <= 1:
        identity = sorted((k, v) for k, v in tags.items() if k not in _OPC_UA_FIELDS)
        series = zlib.crc32(ascii([name, identity]).encode())
        if isinstance(time, int | float) and time < 0:
            time = None  # a node that never had a good value is stamped with the year 1
    return Scan(
        fields if values else {},
        stamp("timestamp", time),
        scopes=(f"{name}.",) if isinstance(name, str) else (),
        reporting=Reporting.PERIODIC if series is None else Reporting.BY_EXCEPTION,
        qualities=codes_in(both, single=series is not None),
        labels={"name": name, **tags},
        series=series,
    )
