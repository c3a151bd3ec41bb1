"""What a Sparkplug B edge node says during one connection. No socket and no clock is touched."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from edge_agent.prognosis.reading import parse_timestamp
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import NAMESPACE, DataType, Metric, Payload

RESET, RESET_FAILED = "Device Control/Reset", "Device Control/Reset After Failure"
REPLY = "Device Control/Reply"

Publication = tuple[str, bytes]
ForecastKeys = Mapping[str, Any]
"""A forecast as its JSON payload has it."""

_RULS = ("rul", "rul_mean", "rul_p05", "rul_p16", "rul_p84", "rul_p95")
_UNITS = dict.fromkeys(("time", *_RULS, "lead_time"), "{}") | {"use_per_day": "{}/day"}
_ESTIMATES = (*_RULS, "beyond_horizon", "state", "state_p05", "state_p95", "failure_probability")
METRICS = {
    **dict.fromkeys(("schema", "seq"), DataType.INT64),
    **dict.fromkeys(("asset", "model", "timestamp", "time_unit", "status"), DataType.STRING),
    **dict.fromkeys(("time", *_ESTIMATES, "lead_time", "use_per_day"), DataType.DOUBLE),
    "alarm": DataType.STRING,
    "expected_date": DataType.DATETIME,
}
"""One for each key of a forecast."""


@dataclass
class _Device:
    time_unit: str
    current: int
    """The `seq` of the forecast that hosts show. Any up to it is history."""
    stamped: int
    """The time of its newest live metrics."""
    sent: int = 0


class NodeSession:
    """Times are milliseconds since 1970. Publish what the methods return, in that order."""

    def __init__(self, group: str, node: str, number: int, *, commands: bool) -> None:
        """`number` is the session's `bdSeq`."""
        self._group, self._node, self._commands = group, node, commands
        self.number = number
        self._seq = 0
        self._devices: dict[str, _Device] = {}

    def topic(self, kind: str, *device: str) -> str:
        return "/".join([NAMESPACE, self._group, kind, self._node, *device])

    @property
    def devices(self) -> dict[str, str]:
        """Those that are born, and their time units."""
        return {name: device.time_unit for name, device in self._devices.items()}

    def has(self, device: str) -> bool:
        return device in self._devices

    def death(self, now: int) -> Publication:
        metric = Metric("bdSeq", DataType.INT64, self.number, now)
        return self.topic("NDEATH"), codec.encode(Payload(now, (metric,)))

    def birth(self, now: int) -> Publication:
        """Also for a rebirth. Every device must then be born again."""
        self._seq, self._devices = 0, {}
        metrics = [
            Metric("bdSeq", DataType.INT64, self.number, now),
            Metric(codec.REBIRTH, DataType.BOOLEAN, False, now),
        ]
        return self._numbered(self.topic("NBIRTH"), metrics, now)

    def device_birth(
        self, name: str, unit: str, latest: ForecastKeys | None, now: int
    ) -> Publication:
        forecast = latest or {"schema": 1, "asset": name, "time_unit": unit, "status": "learning"}
        self._devices[name] = _Device(unit, forecast.get("seq", 0), now)
        metrics = _metrics(forecast, now, unit=unit)
        if self._commands:
            metrics += _controls("", now)
        return self._numbered(self.topic("DBIRTH", name), metrics, now)

    def device_death(self, name: str, now: int) -> Publication:
        del self._devices[name]
        return self._numbered(self.topic("DDEATH", name), [], now)

    def data(self, name: str, forecast: ForecastKeys, now: int) -> Publication | None:
        """None for a repeat, or if the device is not born."""
        device = self._devices.get(name)
        if device is None or forecast["seq"] <= device.sent:
            return None
        device.sent = forecast["seq"]
        historical = forecast["seq"] <= device.current
        at = _milliseconds(forecast["timestamp"]) or now
        if not historical:
            # Hosts drop a live value that is older than the one they have.
            at = now if forecast["status"] == "stale" else min(max(at, device.stamped + 1), now)
            device.current, device.stamped = forecast["seq"], at
        metrics = _metrics(forecast, at, historical=historical)
        return self._numbered(self.topic("DDATA", name), metrics, now)

    def reply(self, name: str, text: str, now: int) -> Publication:
        return self._numbered(self.topic("DDATA", name), _controls(text, now), now)

    def _numbered(self, topic: str, metrics: list[Metric], now: int) -> Publication:
        seq, self._seq = self._seq, (self._seq + 1) % 256
        return topic, codec.encode(Payload(now, tuple(metrics), seq))


def _metrics(
    forecast: ForecastKeys, at: int, *, unit: str | None = None, historical: bool = False
) -> list[Metric]:
    metrics = []
    for name, datatype in METRICS.items():
        value = forecast.get(name)
        if datatype == DataType.DATETIME:
            value = _milliseconds(value)
        stale = forecast["status"] == "stale" and name in (*_ESTIMATES, "expected_date")
        quality = codec.BAD if value is None else codec.STALE if stale else codec.GOOD
        properties: dict[str, codec.Scalar] = {"Quality": quality}
        if unit and name in _UNITS:
            properties["engUnit"] = _UNITS[name].format(unit)
        metrics.append(Metric(name, datatype, value, at, None, historical, properties))
    return metrics


def _controls(reply: str, now: int) -> list[Metric]:
    buttons = [Metric(name, DataType.BOOLEAN, False, now) for name in (RESET, RESET_FAILED)]
    return [*buttons, Metric(REPLY, DataType.STRING, reply, now)]


def _milliseconds(date: str | None) -> int | None:
    return None if date is None else round(parse_timestamp("timestamp", date) * 1000)
