"""Turn histories into rows of features, with the very code that the gateway runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from edge_agent.prognosis.features import Features, FeatureSet
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Recipe
from training.fleet import Fleet, Unit
from training.methods.nets import Indices
from training.methods.particle.conditions import usual_conditions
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
    """Whether the row comes from a watch that began at the unit's first row."""


def feature_recipe(fleet: Fleet, units: Sequence[Unit], channels: Sequence[int]) -> Recipe:
    life, loads = fleet.typical_life, _loads(fleet)
    spans = [_INSTANT] * (len(channels) <= 3) + list(_SPANS)
    settings = {
        "loads": loads,
        "spans": [life * span for span in spans],
        "baseline_span": life * _BASELINE_SPAN * (len(units) >= _UNITS_FOR_BASELINE),
        "step": fleet.typical_step,
    }
    blank = np.zeros(len(channels) + len(loads))
    parts = {"regimes": regimes_by_life(units, channels)}
    draft = Recipe("features", settings, {"jumps": blank + 1e30, "fallback": blank}, parts=parts)

    kit, jumps, firsts = FeatureSet(draft), [], []
    for unit in units[:: 1 + len(units) // 40]:
        values = np.array(
            [kit.channels(*r) for r in zip(unit.readings, unit.conditions, strict=True)]
        )
        lag = max(round(kit.spans[0, 0] / kit.step), 1)
        jumps.append(np.abs(values[lag:] - values[:-lag]))
        firsts.append(values[: 1 + len(values) // 4])
    largest = [
        np.quantile(v[np.isfinite(v)], 0.995) if np.isfinite(v).any() else 1e30
        for v in np.vstack(jumps).T
    ]
    arrays = {
        "jumps": np.maximum(2 * np.array(largest), 0.1),
        "fallback": usual_conditions(np.vstack(firsts)),
    }
    return replace(draft, arrays=arrays)


def make_examples(recipe: Recipe, units: Sequence[Unit], random: np.random.Generator) -> Examples:
    """Each unit is also watched from some point in mid-life, as assets often are."""
    kit = FeatureSet(recipe)
    features, owners, ages, whole = [], [], [], []
    for index, unit in enumerate(units):
        count = len(unit.ages)
        for first, sparser in (0, 1), (int(random.uniform(0.05, 0.9) * count), 4):
            memory = Features(kit, Memory(b""))
            rows = zip(
                unit.ages[first:].tolist(),
                unit.readings[first:],
                unit.conditions[first:],
                strict=True,
            )
            every = slice(None, None, -sparser * (1 + count // _ROWS_A_UNIT))
            kept = np.array([memory.update(*row)[0] for row in rows])[every][::-1]
            features.append(kept)
            ages.append(unit.ages[first:][every][::-1])
            owners += [index] * len(kept)
            whole += [sparser == 1] * len(kept)
    return Examples(np.vstack(features), np.array(owners), np.concatenate(ages), np.array(whole))


def _loads(fleet: Fleet) -> list[int]:
    """The conditions whose mean over a life goes with its length."""
    if len(fleet.failures) < 5:
        return []
    means = np.array([usual_conditions(unit.alive().conditions) for unit in fleet.failures])
    lives = np.log([unit.life for unit in fleet.failures])
    moving = [i for i, column in enumerate(means.T) if column.std() > 1e-9 * abs(column.mean())]
    return [
        i for i in moving if np.ptp(lives) and stats.pearsonr(means[:, i], lives).pvalue < 0.005
    ]
