"""How good forecasts were. Every unit weighs the same, however many rows it has.

Errors are shares of the unit's life, so that fleets and time units can be compared.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from edge_agent.prognosis.method import Floats
from training.evaluation.folds import LEVELS, Track

START = 0.1
"""Forecasts count from this share of life: before it, no method has anything to go on."""
HORIZON_BAND = 0.1
"""A share of the life."""
ALPHA = 0.2
"""A share of the true remaining life."""
_MISS_PENALTY = 2 / (1 - 0.9)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The forecasts that count, beside the truth, for one unit."""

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


def average(scores: Sequence[Scores]) -> Scores:
    return Scores(*np.mean([astuple(each) for each in scores], axis=0).tolist())


def calibration(units: Sequence[Comparison], horizon: float | None) -> Floats:
    """How often the truth fell below each quantile. For honest forecasts that is `LEVELS`.

    A quantile that stops at the horizon promises nothing and is left out. NaN if all are.
    """
    below, stated = np.zeros((2, len(LEVELS)))
    for unit in units:
        short = unit.quantiles < (horizon or np.inf)
        below += (short & (unit.truth[:, None] <= unit.quantiles)).mean(axis=0)
        stated += short.mean(axis=0)
    return np.where(stated > 0, below / np.maximum(stated, 1e-12), np.nan)


def error_by_stage(units: Sequence[Comparison]) -> tuple[Floats, Floats]:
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


def ratio_range(ours: Sequence[float], theirs: Sequence[float]) -> tuple[float, float]:
    """Where the ratio of the means lies, 90% of the time, in other draws of as many units."""
    random, pairs = np.random.default_rng(0), np.column_stack([ours, theirs])
    sums = np.array([random.choice(pairs, len(pairs)).sum(axis=0) for _ in range(2000)])
    low, high = np.quantile(sums[:, 0] / np.maximum(sums[:, 1], 1e-12), [0.05, 0.95])
    return float(low), float(high)
