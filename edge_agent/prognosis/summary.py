"""From the quantiles of a remaining life to the figures that a forecast publishes."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from edge_agent.prognosis.method import LEVELS, MASSES, MEDIAN, P05, P16, P84, P95, Estimate

_LEVELS: list[float] = LEVELS.tolist()
_PUBLISHED = np.array([P05, P16, MEDIAN, P84, P95])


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
