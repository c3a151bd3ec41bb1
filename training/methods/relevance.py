"""Which readings follow the wear, in the same way from unit to unit."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from edge_agent.prognosis.method import Specification
from training.data.fleet import Unit
from training.data.smoothing import known_mean
from training.methods.regimes import fit_regimes, moving_channels, standardised

_STAGES = 6


def relevant_channels(units: Sequence[Unit]) -> dict[int, float]:
    """For each reading that passes, the share of its variation that the stage of life explains.

    A reading passes if an F-test finds that its means differ between stages of life. A unit's own
    offset is taken out first, and a unit counts once a stage however many rows it has.
    """
    units = [unit.alive() for unit in units]
    channels = moving_channels(np.vstack([unit.readings for unit in units]))
    if not channels:
        return {}
    regimes = regimes_by_life(units, channels)
    means = np.full((len(units), _STAGES, len(channels)), np.nan)
    scatter = np.zeros(len(channels))
    for table, unit in zip(means, units, strict=True):
        every = slice(None, None, 1 + len(unit.ages) // 400)
        values = np.clip(standardised(regimes, unit.readings[every], unit.conditions[every]), -6, 6)
        stages = np.minimum(unit.ages[every] / unit.life * _STAGES, _STAGES - 1).astype(int)
        for stage in np.unique(stages):
            table[stage] = known_mean(values[stages == stage])
        table -= known_mean(table)
        scatter += known_mean(np.square(values - known_mean(values)), 0.0) / len(units)
    profile = known_mean(means)
    cells = np.isfinite(means).sum(axis=0)
    between = np.nansum(cells * np.square(profile), axis=0)
    within = np.nansum(np.square(means - profile), axis=(0, 1))
    freedom = cells.sum(axis=0) - np.isfinite(means).any(axis=1).sum(axis=0) - (_STAGES - 1)
    ratio = between / (_STAGES - 1) / np.maximum(within / np.maximum(freedom, 1), 1e-12)
    p_values = stats.f.sf(ratio, _STAGES - 1, np.maximum(freedom, 1))
    explained = np.minimum(between / np.maximum(cells.sum(axis=0) * scatter, 1e-12), 1.0)
    # With one unit there is no test, so a large effect is required instead.
    passed = np.where(freedom > 0, (p_values < 0.005) & (explained > 0.01), explained > 0.3)
    return {channels[index]: float(explained[index]) for index in np.flatnonzero(passed)}


def regimes_by_life(units: Sequence[Unit], channels: Sequence[int]) -> Specification:
    return fit_regimes(
        np.vstack([unit.readings for unit in units]),
        np.vstack([unit.conditions for unit in units]),
        np.concatenate([unit.ages / unit.life for unit in units]),
        channels,
    )
