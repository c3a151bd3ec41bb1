"""Scores of forecasts against the true remaining life. They need only numpy.

Every unit weighs the same, however many rows it has. Errors are shares of the unit's life, so
that fleets and time units can be compared.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from edge_agent.prognosis.method import Floats

LEVELS = (0.05, 0.16, 0.5, 0.84, 0.95)
QUANTILE_KEYS = ("rul_p05", "rul_p16", "rul", "rul_p84", "rul_p95")
"""The quantiles that a payload has: their levels, and their keys."""
FEWEST_FAILURES, ENOUGH_FAILURES = 3, 5
"""To compare two models at all, and to tell their difference from chance."""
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


class FleetScores:
    """One model's scores on the units that failed, by their names."""

    def __init__(self, comparisons: Mapping[str, Comparison]) -> None:
        self.comparisons = comparisons
        self.units = {name: score(each) for name, each in comparisons.items()}
        self.errors: Floats = np.array([each.error for each in self.units.values()])

    @property
    def mean(self) -> Scores:
        return Scores(*np.mean([astuple(each) for each in self.units.values()], axis=0).tolist())


def calibration(units: Iterable[Comparison], horizon: float | None) -> Floats:
    """How often the truth fell below each quantile. For calibrated forecasts that is `LEVELS`.

    A quantile that stops at the horizon promises nothing and is left out. NaN if all are.
    """
    below, stated = np.zeros((2, len(LEVELS)))
    for unit in units:
        short = unit.quantiles < (horizon or np.inf)
        below += (short & (unit.truth[:, None] <= unit.quantiles)).mean(axis=0)
        stated += short.mean(axis=0)
    return np.where(stated > 0, below / np.maximum(stated, 1e-12), np.nan)


def error_by_stage(units: Iterable[Comparison]) -> tuple[Floats, Floats]:
    """The middle of each tenth of life in which there were forecasts, and their mean error."""
    stages: dict[int, list[float]] = {}
    for unit in units:
        tenths = np.maximum((unit.used * 10).astype(int), 1)
        for tenth in np.unique(tenths).tolist():
            stages.setdefault(tenth, []).append(float(unit.errors[tenths == tenth].mean()))
    order = sorted(stages)
    return (np.array(order) + 0.5) / 10, np.array([np.mean(stages[tenth]) for tenth in order])


def outlived(track: Track, last_age: float, horizon: float | None) -> float | None:
    """The share of its 90% intervals that a unit still running has already outlived."""
    unit = compare(track, last_age, horizon)
    return None if unit is None else float((unit.truth > unit.quantiles[:, -1]).mean())


def ratio_range(errors: Floats, reference: Floats) -> tuple[float, float] | None:
    """A 90% bootstrap interval, over units, for the ratio of the means. None if too few."""
    if len(errors) < ENOUGH_FAILURES:
        return None
    random, pairs = np.random.default_rng(0), np.column_stack([errors, reference])
    sums = np.array([random.choice(pairs, len(pairs)).sum(axis=0) for _ in range(2000)])
    low, high = np.quantile(sums[:, 0] / np.maximum(sums[:, 1], 1e-12), [0.05, 0.95])
    return float(low), float(high)
