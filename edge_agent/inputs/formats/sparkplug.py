"""`sparkplug`: Sparkplug B. A tag is a metric's name, or `device/name`."""

import math
from typing import Any

from edge_agent.errors import RejectedReading
from edge_agent.inputs.formats.base import Format, Reporting, Scan, by_time
from edge_agent.inputs.qualities import checked
from edge_agent.protocols.message import Message
from edge_agent.protocols.sparkplug import host
from edge_agent.signals.quality import Scheme


class Sparkplug(Format):
    """This reads single messages, as `probe` does. `SparkplugRouter` also follows their `seq`."""

    session: host.Host
    subscriptions = staticmethod(host.subscriptions)

    def __init__(self) -> None:
        self.session = host.Host()

    def read(self, message: Message) -> list[Scan]:
        reports = [one for one in self.session.read(message) if one.kind != "loss"]
        return [scan for report in reports for scan in scans_of(report)]


def scans_of(report: host.Report) -> list[Scan]:
    if isinstance(report.values, RejectedReading):
        raise report.values
    items = [
        (tag, *checked(_finite(value), "Quality", quality, Scheme.OPC_DA), at)
        for tag, value, at, quality in report.values
    ]
    origin = _origin(report)
    if report.kind == "data":
        return by_time(items, **origin)
    missing = Scan({one[0]: None for one in items if one[1] is None}, measured=False, **origin)
    return [missing, *by_time([one for one in items if one[1] is not None], **origin)]


def _finite(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _origin(report: host.Report) -> dict[str, Any]:
    group, *path = report.source.split("/")
    return {
        "scopes": tuple("/".join(path[start:]) + "/" for start in range(len(path))),
        "reporting": Reporting.SEQUENCED if report.complete else Reporting.BY_EXCEPTION,
        "labels": dict(zip(("group", "node", "device"), (group, *path), strict=False)),
        "topic": host.data_topic(report.source),
    }
