"""How wear grows through a life in this fleet, and so how old a part was at its first reading."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.renewal.detector import ReturnDetector
from edge_agent.prognosis.renewal.wear import SMALLEST_RETURN, WearIndex
from training.data.fleet import Fleet, Unit
from training.data.smoothing import denoised
from training.data.wear import corrected, noise_of

_STEPS = np.linspace(0, 1, 21)
_INFORMATIVE = 4.0  # the range from new to worn out, in standard deviations about the mean curve
_UNTRIED_SPREAD = 0.1  # of the wear at one share of life, before any two lives can be compared
_LIFE_SPREAD = 0.25  # the least standard deviation of log life that a first age is weighed with
_MOST_TRIAL_ROWS = 40_000
NEVER = 1e9
"""A `smallest_return` that no reading reaches."""


def fit_wear_index(fleet: Fleet) -> WearIndex:
    """The index on the reading that best shows the wear. Without a curve, none does."""
    units = [unit.alive() for unit in fleet.units]
    count = 1 if fleet.is_direct else len(fleet.columns.readings)
    threshold = fleet.threshold if fleet.is_direct else None
    found = [index for column in range(count) if (index := _index(units, column, threshold))]
    whole = [unit.life for unit in units if unit.failed and unit.began == "new"]
    if not found:
        exposure = sum(unit.life - unit.ages[0] for unit in units) / max(len(fleet.failures), 1)
        return WearIndex(smallest_return=NEVER, life=float(np.median(whole or [exposure])))
    index = min(found, key=lambda each: np.mean(each.spread))
    if whole:
        return replace(index, life=float(np.median(whole)))
    gains = [np.diff(_ends(index, unit)).item() for unit in units]
    lengths = [np.ptp(unit.ages) for unit in units]
    return replace(index, life=float(sum(lengths) / max(sum(gains), 0.01)))


def _index(units: Sequence[Unit], column: int, threshold: float | None) -> WearIndex | None:
    readings = [unit.readings[:, column] for unit in units]
    index, levels = corrected(readings, [unit.conditions for unit in units])
    known = [
        (u, level) for u, level in zip(units, levels, strict=True) if np.isfinite(level).sum() > 2
    ]
    if not known:
        return None
    whole = [_at_steps(u, level) for u, level in known if u.failed and u.began == "new"]
    starts = [_at_steps(u, level)[0] for u, level in known if u.began == "new"]
    ends = [_at_steps(u, level)[-1] for u, level in known if u.failed]
    if not starts and threshold is not None:
        # No part was seen new, as where parts are only ever repaired. The least worn must serve.
        firsts = [_at_steps(u, level)[0] for u, level in known]
        sign = np.sign(threshold - np.median(firsts))
        starts = [min(firsts, key=lambda first: sign * first)]
    if not starts or (threshold is None and not ends):
        return None
    new = float(np.median(starts))
    worn = float(np.median(ends)) if threshold is None else threshold
    if worn == new:
        return None
    curves = (np.array(whole) - new) / (worn - new) if whole else _STEPS[None]
    # The spread of a new part's level is better known from all lives than from the whole ones.
    spread = _spread(curves)
    spread[0] = _spread((np.array(starts)[:, None] - new) / (worn - new)).item()
    spread = np.maximum(np.hypot(spread, noise_of(levels) / (worn - new)), 0.02)
    spread[1:] = np.hypot(spread[1:], _UNTRIED_SPREAD / len(curves))
    if spread.mean() * _INFORMATIVE > 1:
        return None
    curve, spreads = (tuple(each.round(5).tolist()) for each in (np.median(curves, axis=0), spread))
    return replace(index, reading=column, new=new, worn=worn, curve=curve, spread=spreads)


def _spread(rows: Floats) -> Floats:
    """Each column's standard deviation, robust to a few odd rows."""
    spread: Floats = np.quantile(np.abs(rows - np.median(rows, axis=0)), 0.8, axis=0) / 1.28
    return spread


def _at_steps(unit: Unit, level: Floats) -> Floats:
    known = np.isfinite(level)
    smooth = denoised(level[known])
    if len(smooth) > 30:  # the running median leaves each end as it is
        smooth[0], smooth[-1] = np.median(smooth[:3]), np.median(smooth[-3:])
    return np.interp(_STEPS * unit.life, unit.ages[known], smooth)


def _ends(index: WearIndex, unit: Unit) -> Floats:
    """The wear at a unit's first readings and at its last."""
    wear = index.of(unit.readings, unit.conditions) if index.curve else np.zeros(0)
    wear = wear[np.isfinite(wear)]
    count = int(np.clip(len(wear) // 10, 1, 5))
    return np.median([wear[:count], wear[-count:]], axis=1) if len(wear) else np.full(2, np.nan)


def first_wear(index: WearIndex, unit: Unit) -> float:
    return float(_ends(index, unit.alive())[0])


def with_virtual_ages(index: WearIndex, unit: Unit, spread: float) -> Unit:
    """Shift a unit's ages so that the first is the likeliest, given its wear and the fleet's lives.

    `spread` is the fleet's standard deviation of log life.
    """
    assert index.life is not None
    alive = unit.alive()
    seen, typical = max(unit.life - unit.ages[0], index.life / 1e6), index.life
    first = np.linspace(0, 0.99, 100)[:, None]  # the share of life used at the first row
    if unit.failed:
        lives, weight = seen / (1 - first), -np.log1p(-first)
    else:
        lives = np.broadcast_to(np.geomspace(seen, 6 * max(seen, typical), 80), (100, 80))
        weight = np.where(first + seen / lives <= 1, 0.0, -np.inf)
    weight = weight - 2.5 * np.log1p((np.log(lives / typical) / max(spread, _LIFE_SPREAD)) ** 2 / 4)
    shares = first + 0 * lives, first + (alive.ages[-1] - unit.ages[0]) / lives
    for wear, share in zip(_ends(index, alive).tolist(), shares, strict=True):
        if not np.isnan(wear):
            weight = weight + index.log_likelihood(wear, share)
    weight = np.exp(weight - weight.max())
    shift = float((weight * first * lives).sum() / weight.sum()) - unit.ages[0]
    ages, life = unit.ages + shift, float(unit.life + shift)
    return replace(unit, ages=ages, life=life, age_from_wear=bool(index.curve))


def without_false_returns(index: WearIndex, units: Sequence[Unit], allowed: float) -> WearIndex:
    """Raise `smallest_return` until the detector acts within only the `allowed` share of lives."""
    if not index.curve:
        return index
    rows = sum(len(unit.ages) for unit in units)
    units = [unit.alive() for unit in units[:: 1 + rows // _MOST_TRIAL_ROWS]]
    for smallest in SMALLEST_RETURN, 0.25, 0.4, 0.6:
        trial = replace(index, smallest_return=smallest)
        if sum(_finds_return(trial, unit) for unit in units) <= allowed * len(units):
            return trial
    return replace(index, smallest_return=NEVER)


def _finds_return(index: WearIndex, unit: Unit) -> bool:
    detector, end = ReturnDetector(index, Memory(b"")), _MOST_TRIAL_ROWS
    rows = zip(unit.readings[:end].tolist(), unit.conditions[:end].tolist(), strict=True)
    return any(detector.update(*row) in ("replacement", "repair") for row in rows)
