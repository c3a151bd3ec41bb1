"""Scores of one unit's forecasts against its true remaining life.

Errors are shares of the unit's life, so that fleets and time units can be compared.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_agent.prognosis.method import Floats

LEVELS = (0.05, 0.16, 0.5, 0.84, 0.95)
QUANTILE_KEYS = ("rul_p05", "rul_p16", "rul", "rul_p84", "rul_p95")
"""The quantiles that a payload has: their levels, and their keys."""
START = 0.1
"""Forecasts are scored from this share of life: before it, the readings show little wear."""
HORIZON_BAND = 0.1
"""A share of the life."""
ALPHA = 0.2
"""A share of the true remaining life."""
_MISS_PENALTY = 2 / (1 - 0.9)


@dataclass(frozen=True, kw_only=True, eq=False)
class Track:
    """One model's forecasts for one unit, at each reading before the unit failed."""

    ages: Floats
    quantiles: Floats
    """Shape (rows, 5), at `LEVELS`. NaN while the tracker was learning."""
    alarms: NDArray[np.int8]
    """0 none, 1 warning, 2 critical."""

    def first_alarm(self, level: int) -> float:
        """The age at which the alarm first reached `level`; infinite if it never did."""
        raised = np.flatnonzero(self.alarms >= level)
        return float(self.ages[raised[0]]) if len(raised) else math.inf


@dataclass(frozen=True, eq=False)
class Comparison:
    """One unit's scored forecasts, beside the truth."""

    used: Floats
    """The share of the life that had passed."""
    truth: Floats
    quantiles: Floats
    """A forecast that was withheld counts as a claim of failure now."""
    learning: float
    life: float

    @property
    def errors(self) -> Floats:
        return np.abs(self.quantiles[:, 2] - self.truth) / self.life


@dataclass(frozen=True)
class Scores:
    error: float
    """The distance from the median to the truth."""
    interval_score: float
    """The 90% interval's width, and 20 times the distance by which it missed (Winkler)."""
    coverage: float
    """How often the 90% interval held the truth."""
    prognostic_horizon: float
    """The last share of life through which the median stayed within `HORIZON_BAND`."""
    alpha_lambda: float
    """How often the median was within `ALPHA` of the truth."""
    learning: float
    """How often the tracker was still learning."""


def compare(track: Track, life: float, horizon: float | None) -> Comparison | None:
    """None if the unit has no reading between `START` and its failure."""
    counts = track.ages >= START * life
    if not counts.any():
        return None
    ages, quantiles = track.ages[counts], track.quantiles[counts]
    truth = np.minimum(life - ages, horizon or np.inf)
    learning = float(np.isnan(quantiles[:, 2]).mean())
    return Comparison(ages / life, truth, np.nan_to_num(quantiles), learning, life)


def score(unit: Comparison) -> Scores:
    low, high = unit.quantiles[:, 0], unit.quantiles[:, -1]
    miss = np.maximum(low - unit.truth, 0) + np.maximum(unit.truth - high, 0)
    outside = np.flatnonzero(unit.errors > HORIZON_BAND)
    settled = unit.used[outside[-1] + 1 :] if len(outside) else unit.used
    return Scores(
        error=float(unit.errors.mean()),
        interval_score=float((high - low + _MISS_PENALTY * miss).mean() / unit.life),
        coverage=float((miss == 0).mean()),
        prognostic_horizon=float(1 - settled[0]) if len(settled) else 0.0,
        alpha_lambda=float((unit.errors * unit.life <= ALPHA * unit.truth).mean()),
        learning=unit.learning,
    )
