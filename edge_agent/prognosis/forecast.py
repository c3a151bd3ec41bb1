"""What a tracker returns. Its fields are the keys of the MQTT payload."""

from dataclasses import dataclass
from typing import Literal, get_args

Status = Literal["ok", "learning", "suspect", "stale", "failed"]
Alarm = Literal["none", "warning", "critical"]
Event = Literal["replacement", "repair", "resumed", "suspected_replacement"]
ALARMS: tuple[Alarm, ...] = get_args(Alarm)


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """An asset's remaining useful life (RUL) after one reading. No number is NaN or infinite.

    RULs are in `time_unit`, assume that the part has not failed yet, and stop at the model's
    horizon. They are None while `status` is "learning" and 0 when it is "failed".
    """

    schema: int = 1
    asset: str
    model: str
    seq: int
    timestamp: str | None
    time: float
    time_unit: str
    status: Status
    rul: float | None
    rul_mean: float | None
    rul_p05: float | None
    rul_p16: float | None
    rul_p84: float | None
    rul_p95: float | None
    beyond_horizon: float | None
    state: float | None
    state_p05: float | None
    state_p95: float | None
    failure_probability: float | None
    lead_time: float
    alarm: Alarm
    life: int = 1
    """One more after each replacement."""
    event: Event | None = None
    """What this reading showed to have happened. "resumed" takes the last event back."""

    def as_dict(self) -> dict[str, object]:
        """The payload, ready for `json.dumps`. It has `event` only if there was one."""
        payload = dict(vars(self))
        if self.event is None:
            del payload["event"]
        return payload
