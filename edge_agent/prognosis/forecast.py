"""What a tracker returns. Its fields are the keys of the MQTT payload."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from edge_agent.prognosis.method import LEVELS, MASSES, MEDIAN, P05, P16, P84, P95, Estimate

Status = Literal["ok", "learning", "suspect", "stale", "failed"]
Alarm = Literal["none", "warning", "critical"]
Event = Literal["replacement", "repair", "resumed", "suspected_replacement"]
ALARMS: tuple[Alarm, ...] = get_args(Alarm)
_LEVELS: list[float] = LEVELS.tolist()
_PUBLISHED = np.array([P05, P16, MEDIAN, P84, P95])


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
        """The payload, ready for `json.dumps`."""
        return dict(vars(self))


class LifeSummary(NamedTuple):
    p05: float | None = None
    p16: float | None = None
    median: float | None = None
    p84: float | None = None
    p95: float | None = None
    mean: float | None = None
    beyond_horizon: float | None = None
    within_lead: float | None = None


_FAILED = LifeSummary(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, within_lead=1.0)


def summarise(estimate: Estimate, lead: float, horizon: float) -> LifeSummary:
    if estimate.life is None:
        return _FAILED if estimate.status == "failed" else LifeSummary()
    life = estimate.life.tolist()
    capped = estimate.life if life[-1] <= horizon else np.minimum(estimate.life, horizon)
    p05, p16, median, p84, p95 = capped.take(_PUBLISHED).tolist()
    mean = min(float(MASSES.dot(capped)), horizon)
    return LifeSummary(
        p05, p16, median, p84, p95, mean, 1 - _within(life, horizon), _within(life, lead)
    )


def _within(life: list[float], time: float) -> float:
    """The probability of failure by `time`, from the quantiles of the life."""
    above = bisect_right(life, time)
    if not 0 < above < len(life):
        return float(bool(above))
    part = (time - life[above - 1]) / (life[above] - life[above - 1])
    return _LEVELS[above - 1] + part * (_LEVELS[above] - _LEVELS[above - 1])
