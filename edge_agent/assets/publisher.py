"""An asset's forecast messages, and their `seq` and `life`."""

import json
from dataclasses import dataclass, field
from typing import Any

from edge_agent.outputs.usage import USAGE_KEYS, Usage
from edge_agent.prognosis.forecast import Forecast
from edge_agent.store.database import Store

_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False, allow_nan=False).encode
_UNKNOWN_AFTER_A_RESET = (
    *("timestamp", "rul", "rul_mean", "rul_p05", "rul_p16", "rul_p84", "rul_p95"),
    *("beyond_horizon", "state", "state_p05", "state_p95", "failure_probability"),
)


@dataclass(slots=True)
class Publisher:
    asset: str
    seq: int = 0
    life: int = 1
    """One more at each replacement, told or noticed. A tracker counts only those that it saw."""
    payload: bytes = b""
    """The latest message. It is stored in the outbox."""
    usage: Usage = field(default_factory=Usage)

    def latest(self) -> dict[str, Any] | None:
        return json.loads(self.payload) if self.payload else None

    @property
    def status(self) -> str | None:
        return (self.latest() or {}).get("status")

    def publish(
        self, store: Store, forecast: Forecast, age: float, timestamp: float | None
    ) -> None:
        """Add the date at which recent use would wear the part out, and queue the message.

        `age` is the reading's, which unlike the part's goes on through a noticed replacement.
        """
        message = forecast.as_dict()
        if timestamp is not None:
            if self.usage.add(timestamp, age):
                store.put(f"usage/{self.asset}", self.usage.points.tolist())
            message |= self.usage.dates(forecast, timestamp, age)
        self._queue(store, message)

    def publish_stale(self, store: Store) -> None:
        if (latest := self.latest()) is not None and latest["status"] != "failed":
            latest.pop("event", None)
            self._queue(store, latest | {"status": "stale"})

    def publish_reset(self, store: Store) -> None:
        if (latest := self.latest()) is not None:
            latest = {k: v for k, v in latest.items() if k not in (*USAGE_KEYS, "event")}
            latest |= dict.fromkeys(_UNKNOWN_AFTER_A_RESET)
            self._queue(store, latest | {"time": 0.0, "status": "learning", "alarm": "none"})

    def clear_retained(self, store: Store) -> None:
        if self.payload:
            self.payload = b""
            store.outbox.add(self.asset, b"")

    def _queue(self, store: Store, message: dict[str, Any]) -> None:
        """Every new message gets its `seq` and `life` here."""
        message["seq"], message["life"] = self.seq + 1, self.life
        self.payload = _to_json(message).encode()
        self.seq += 1
        store.outbox.add(self.asset, self.payload)
