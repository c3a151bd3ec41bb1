"""When each unit failed, if it did."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.method import Floats
from training.data.fleet import Unit
from training.data.smoothing import denoised, trailing_outliers, white_noise


def by_last_row(units: Sequence[Unit], survivors: Sequence[str]) -> list[Unit]:
    names = [unit.name for unit in units]
    for name in survivors:
        if name not in names:
            raise UserError(
                f'--survivors names "{name}", which is not a unit.{did_you_mean(name, names)} '
                f"The units: {', '.join(names[:20])}{', ...' * (len(names) > 20)}."
            )
    return [replace(unit, failed=unit.name not in survivors) for unit in units]


def by_threshold(
    units: Sequence[Unit], threshold: float, column: str, *, exact: bool
) -> tuple[list[Unit], bool, list[str]]:
    """Return the units with their lives, whether the level rises, and notes for the user.

    `exact`: the level is the true state. Otherwise a brief dip past the threshold is no failure.
    """
    notes: list[str] = []
    if not exact:
        units, notes = _without_end_outliers(units, threshold)
    starts = [float(np.median(_measured(unit)[1][:3])) for unit in units]
    rising = threshold > float(np.median(starts))
    sign = 1.0 if rising else -1.0
    kept = []
    for unit, start in zip(units, starts, strict=True):
        ages, level = _measured(unit)
        gaps = sign * (threshold - (level if exact else denoised(level)))
        if gaps[0] <= 0 < sign * (threshold - start):
            gaps[0] = sign * (threshold - start)  # the first value is an outlier
        if gaps[0] <= 0:
            notes.append(f'Unit "{unit.name}" begins past the threshold, and is left out.')
            continue
        life = _crossing(ages, gaps, 0.0 if exact else white_noise(level))
        kept.append(replace(unit, life=life or float(ages[-1]), failed=life is not None))
    if not kept:
        raise UserError(
            f'Every unit begins at the threshold {threshold:g} of "{column}". '
            "Set --threshold to the value at which a part has failed."
        )
    return kept, rising, notes


def check_approach(units: Sequence[Unit], threshold: float, column: str) -> None:
    """Refuse a threshold so far beyond the data that every life would be a guess."""
    levels = [denoised(_measured(unit)[1]) for unit in units]
    if max(float(((v - v[0]) / (threshold - v[0])).max()) for v in levels) < 0.5:
        low, high = min(v.min() for v in levels), max(v.max() for v in levels)
        raise UserError(
            f'No unit gets even halfway to the threshold {threshold:g}: "{column}" runs from '
            f"{low:.4g} to {high:.4g}. Check --threshold and its unit. If no part has worn far "
            "yet, use --method trend, which needs no failures."
        )


class _Ends(NamedTuple):
    """The outliers at each end of a unit's level."""

    head: int
    """How many there are at the start."""
    tail: int
    jumps: bool
    """The tail begins past the threshold."""
    was_halfway: bool
    """The last valid value is more than halfway from the first to the threshold."""


def _ends(level: Floats, threshold: float) -> _Ends:
    head, tail = trailing_outliers(level[::-1]), trailing_outliers(level)
    progress = (level - level[head]) / ((threshold - level[head]) or 1.0)
    jumps = bool(tail and progress[-tail] >= 1)
    return _Ends(head, tail, jumps, was_halfway=bool(progress[-tail - 1] > 0.5))


def _without_end_outliers(units: Sequence[Unit], threshold: float) -> tuple[list[Unit], list[str]]:
    """Exports often begin or end on a stopped machine or a fault code, which no median removes.

    Such values become missing. But a last jump past the threshold is the failure itself if the
    unit was over halfway to it, or if most units end so. It is then cut back to the threshold.
    """
    every = [_ends(_measured(unit)[1], threshold) for unit in units]
    most_jump = 2 * sum(ends.jumps for ends in every) > len(units)
    cleaned, names = [], []
    for unit, ends in zip(units, every, strict=True):
        failed = ends.jumps and (ends.was_halfway or most_jump)
        level, rows = unit.level.copy(), np.flatnonzero(np.isfinite(unit.level))
        level[rows[: ends.head]] = np.nan
        level[rows[len(rows) - ends.tail :]] = threshold if failed else np.nan
        cleaned.append(_with_level(unit, level))
        if ends.head or (ends.tail and not failed):
            names.append(unit.name)
    note = (
        f"Outliers among the first or last values are taken as missing in: {', '.join(names[:20])}."
    )
    return cleaned, [note] if names else []


def _with_level(unit: Unit, level: Floats) -> Unit:
    if unit.state is None:
        return replace(unit, readings=np.column_stack([level, unit.readings[:, 1:]]))
    return replace(unit, state=level)


def _measured(unit: Unit) -> tuple[Floats, Floats]:
    known = np.isfinite(unit.level)
    return unit.ages[known], unit.level[known]


def _crossing(ages: Floats, gaps: Floats, noise: float) -> float | None:
    """The age at which the gap to the threshold closes."""
    if (past := np.flatnonzero(gaps <= 0)).size:
        at = past[0]
        return float(np.interp(0, -gaps[at - 1 : at + 1], ages[at - 1 : at + 1]))
    # A record that stops within its own noise of the threshold stopped because the part failed.
    if gaps[-1] <= min(2 * noise, gaps[0] / 20):
        return float(ages[-1])
    return None
