"""Scores over a fleet. Every unit weighs the same, however many rows it has."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.scores import LEVELS, Comparison, Scores, Track, compare, score

FEWEST_FAILURES, ENOUGH_FAILURES = 3, 5
"""To compare two models at all, and to tell their difference from chance."""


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
