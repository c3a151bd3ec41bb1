"""Turn histories into rows of features, with the very code that the gateway runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from edge_agent.prognosis.features import STEADY, Features, FeatureSettings
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Indices, Specification
from training.data.fleet import Fleet, Unit
from training.data.smoothing import known_mean
from training.methods.particle.conditions import held
from training.methods.relevance import regimes_by_life

_SPANS = (0.03, 0.1, 0.25)  # in lives
_INSTANT = 0.002  # worth its noise only where there are few channels
_BASELINE_SPAN = 0.15
_UNITS_FOR_BASELINE = 20  # with fewer, a baseline only tells the nets which unit it is
_ROWS_A_UNIT = 250


@dataclass(frozen=True, eq=False)
class Examples:
    features: Floats
    owners: Indices
    ages: Floats
    whole: np.ndarray
    """Whether the features were accumulated from the unit's first row on."""


def feature_spec(fleet: Fleet, units: Sequence[Unit], channels: Sequence[int]) -> Specification:
    life, loads = fleet.typical_life, _loads(fleet)
    spans = list(_SPANS) + [_INSTANT] * (len(channels) <= 3)
    settings = {
        "loads": loads,
        "spans": [life * span for span in spans],
        "baseline_span": life * _BASELINE_SPAN * (len(units) >= _UNITS_FOR_BASELINE),
        "step": fleet.typical_step,
        "patience": max(life * _SPANS[1], 5 * fleet.typical_step),
    }
    count = len(channels) + len(loads)
    usual = known_mean(np.vstack([unit.conditions for unit in units]), 0.0)
    arrays = dict.fromkeys(("jumps", "fallback", "covariance"), np.zeros(count))
    parts = {"regimes": regimes_by_life(units, channels)}
    draft = Specification("features", settings, arrays | {"usual_conditions": usual}, parts=parts)

    config = FeatureSettings(draft)
    series = []
    for unit in units[:: 1 + len(units) // 40]:
        rows = zip(unit.readings, held(unit.conditions, usual), strict=True)
        series.append(np.array([config.channels(*row) for row in rows]))
    lag = max(round(config.spans[STEADY, 0] / config.step), 1)
    jumps = np.vstack([np.abs(values[lag:] - values[:-lag]) for values in series]).T
    largest = [np.quantile(v[v == v], 0.995) if (v == v).any() else 1e30 for v in jumps]
    middle = known_mean(np.vstack([values[: 1 + len(values) // 4] for values in series]), 0.0)
    gaps = np.nan_to_num(np.vstack(series) - middle)
    covariance = gaps.T @ gaps / len(gaps)
    arrays = {
        "jumps": np.maximum(2 * np.array(largest), 0.1),
        "fallback": middle,
        "covariance": covariance + np.diag(0.01 * np.diag(covariance) + 1e-30),
        "usual_conditions": usual,
    }
    return replace(draft, arrays=arrays)


def make_examples(
    spec: Specification, units: Sequence[Unit], random: np.random.Generator, *, dated: bool
) -> Examples:
    """Each unit is also followed from points in mid-life, where monitoring often begins.

    `dated`: the part's age is unknown, and counts from the start of monitoring.
    """
    config = FeatureSettings(spec)
    features, owners, ages, whole = [], [], [], []
    for index, unit in enumerate(units):
        count = len(unit.ages)
        entries = 4 if dated else 1
        starts = (np.arange(entries) + random.uniform(0.05, 0.9, entries)) / entries
        for first, sparser in (0, 1), *[(int(start * count), 4) for start in starts]:
            running = Features(config, Memory(b""))
            rows = zip(
                (unit.ages[first:] - dated * unit.ages[first]).tolist(),
                unit.readings[first:],
                unit.conditions[first:],
                strict=True,
            )
            every = slice(None, None, -sparser * (1 + count // _ROWS_A_UNIT))
            kept = np.array([running.update(*row).features for row in rows])[every][::-1]
            features.append(kept)
            ages.append(unit.ages[first:][every][::-1])
            owners += [index] * len(kept)
            whole += [sparser == 1] * len(kept)
    return Examples(np.vstack(features), np.array(owners), np.concatenate(ages), np.array(whole))


def _loads(fleet: Fleet) -> list[int]:
    """The conditions whose mean over a life correlates with its length."""
    if len(fleet.failures) < 5:
        return []
    # Over the same ages for all: a condition that drifts would otherwise seem to lengthen a life.
    shortest = min(unit.life for unit in fleet.failures)
    means = np.array([known_mean(u.conditions[u.ages <= shortest], 0.0) for u in fleet.failures])
    lives = np.log([unit.life for unit in fleet.failures])
    moving = [i for i, column in enumerate(means.T) if column.std() > 1e-9 * abs(column.mean())]
    return [
        i for i in moving if np.ptp(lives) and stats.pearsonr(means[:, i], lives).pvalue < 0.005
    ]
