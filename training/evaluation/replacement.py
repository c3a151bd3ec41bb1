"""The failures that a rule for replacing parts would have missed, and the life it would waste."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from training.data.fleet import Unit


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The cost of one rule for replacing parts."""

    missed: int
    """Units that failed before the rule replaced them."""
    life_thrown_away: float
    """As a share of all life. A unit that was still running counts up to its last row."""
    median_notice: float | None
    """From the replacement to the failure that it prevented. None if it prevented none."""
    shortest_notice: float | None
    replaced_running: int
    """Units replaced that went on running to the end of the data."""
    interval: float | None = None
    """The age at which a fixed rule replaces."""


def replace_at(units: Sequence[Unit], ages: Sequence[float], interval: float | None = None) -> Cost:
    lives, failed = np.array([u.life for u in units]), np.array([u.failed for u in units])
    left = lives - np.array(ages)
    notices = left[failed & (left >= 0)]
    return Cost(
        missed=int((failed & (left < 0)).sum()),
        life_thrown_away=float(np.maximum(left, 0).sum() / lives.sum()),
        median_notice=float(np.median(notices)) if len(notices) else None,
        shortest_notice=float(notices.min()) if len(notices) else None,
        replaced_running=int((~failed & (left >= 0)).sum()),
        interval=interval,
    )


def fixed_intervals(units: Sequence[Unit]) -> list[Cost]:
    """The intervals worth considering, the shortest first: one just before each failure."""
    lives = sorted({unit.life for unit in units if unit.failed})
    return [replace_at(units, [life] * len(units), life) for life in lives]


def best_interval(intervals: Sequence[Cost], missed: int) -> Cost:
    """The longest interval that misses no more failures, chosen with hindsight."""
    return [cost for cost in intervals if cost.missed <= missed][-1]
