"""An asset as a Sparkplug B device. Times are milliseconds since 1970."""

from collections.abc import Mapping
from typing import Any

from edge_agent.outputs.commands import Command
from edge_agent.prognosis.reading import parse_timestamp
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import DataType, Metric

_RESET, _RESET_FAILED = "Device Control/Reset", "Device Control/Reset After Failure"
_REPLY = "Device Control/Reply"

_RULS = ("rul", "rul_mean", "rul_p05", "rul_p16", "rul_p84", "rul_p95")
_UNITS = dict.fromkeys(("time", *_RULS, "lead_time"), "{}") | {"use_per_day": "{}/day"}
_ESTIMATES = (*_RULS, "beyond_horizon", "state", "state_p05", "state_p95", "failure_probability")
METRICS = {
    **dict.fromkeys(("schema", "seq", "life"), DataType.INT64),
    **dict.fromkeys(("asset", "model", "timestamp", "time_unit", "status"), DataType.STRING),
    **dict.fromkeys(("time", *_ESTIMATES, "lead_time", "use_per_day"), DataType.DOUBLE),
    **dict.fromkeys(("alarm", "event"), DataType.STRING),
    "expected_date": DataType.DATETIME,
}
"""One for each key of a forecast."""


class Device:
    """One asset, from a birth to the next. A forecast is given as its JSON payload has it."""

    def __init__(self, name: str, time_unit: str) -> None:
        self.name, self.time_unit = name, time_unit
        self._live_seq = self._live_at = self._sent_seq = 0

    def birth(self, latest: Mapping[str, Any] | None, now: int) -> list[Metric]:
        unit = self.time_unit
        latest = latest or {
            "schema": 1,
            "asset": self.name,
            "time_unit": unit,
            "status": "learning",
            "life": 1,
        }
        self._live_seq, self._live_at = latest.get("seq", 0), now
        return _metrics(latest, now, unit=unit)

    def data(self, forecast: Mapping[str, Any], now: int) -> list[Metric]:
        """No metrics for a repeat. A forecast no newer than the one hosts show is historical."""
        if forecast["seq"] <= self._sent_seq:
            return []
        self._sent_seq = forecast["seq"]
        historical = forecast["seq"] <= self._live_seq
        at = _milliseconds(forecast["timestamp"]) or now
        if not historical:
            # Hosts drop a live value that is older than the one they have.
            at = now if forecast["status"] == "stale" else min(max(at, self._live_at + 1), now)
            self._live_seq, self._live_at = forecast["seq"], at
        return _metrics(forecast, at, historical=historical)


def control_metrics(reply: str, now: int) -> list[Metric]:
    buttons = [Metric(name, DataType.BOOLEAN, False, now) for name in (_RESET, _RESET_FAILED)]
    return [*buttons, Metric(_REPLY, DataType.STRING, reply, now)]


def device_command(payload: codec.Payload, now: int) -> Command | None:
    """The reset that a DCMD asks for. Its timestamp, which a repeat keeps, serves as its id."""
    set_true = {metric.name for metric in payload.metrics if metric.value is True}
    if set_true.isdisjoint((_RESET, _RESET_FAILED)):
        return None
    return Command(f"sparkplug-{payload.timestamp or now}", _RESET_FAILED in set_true)


def _metrics(
    forecast: Mapping[str, Any], at: int, *, unit: str | None = None, historical: bool = False
) -> list[Metric]:
    metrics = []
    for name, datatype in METRICS.items():
        value = forecast.get(name)
        if datatype == DataType.DATETIME:
            value = _milliseconds(value)
        stale = forecast["status"] == "stale" and name in (*_ESTIMATES, "expected_date")
        unknown = value is None and name != "event"  # most readings show no event
        quality = codec.BAD if unknown else codec.STALE if stale else codec.GOOD
        properties: dict[str, codec.Scalar] = {"Quality": quality}
        if unit and name in _UNITS:
            properties["engUnit"] = _UNITS[name].format(unit)
        metrics.append(Metric(name, datatype, value, at, None, historical, properties))
    return metrics


def _milliseconds(date: str | None) -> int | None:
    return None if date is None else round(parse_timestamp("timestamp", date) * 1000)
