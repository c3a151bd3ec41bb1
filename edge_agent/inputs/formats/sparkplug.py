"""`sparkplug`: Sparkplug B. A tag is a metric's name, or `device/name`."""

import math
from typing import Any

from edge_agent.inputs.formats.base import Format, Scan, by_time, plant_value
from edge_agent.protocols.message import Message
from edge_agent.protocols.sparkplug import host
from edge_agent.protocols.sparkplug.codec import NAMESPACE


class Sparkplug(Format):
    session: host.Host
    subscriptions = staticmethod(host.subscriptions)

    def __init__(self) -> None:
        self.session = host.Host()

    def decode(self, message: Message) -> list[Scan]:
        scans = []
        for source, metrics, certificate in self.session.receive(message):
            values, origin = [(tag, _finite(raw), at) for tag, raw, at in metrics], _origin(source)
            if certificate:
                missing = {tag: None for tag, value, _ in values if value is None}
                scans.append(Scan(missing, measured=False, **origin))
                values = [one for one in values if one[1] is not None]
            scans += by_time(values, **origin)
        return scans


def _finite(raw: object) -> object:
    value = plant_value(raw)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _origin(source: str) -> dict[str, Any]:
    group, *path = source.split("/")
    return {
        "scopes": tuple("/".join(path[start:]) + "/" for start in range(len(path))),
        "labels": dict(zip(("group", "node", "device"), (group, *path), strict=False)),
        "topic": "/".join([NAMESPACE, group, "DDATA" if len(path) > 1 else "NDATA", *path]),
    }
