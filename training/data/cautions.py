"""Warnings about data that would otherwise give a wrong model without a word."""

from collections.abc import Sequence

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.text import listed
from training.data.fleet import Fleet
from training.data.life import Record
from training.data.returns import Flags, abrupt_steps
from training.data.smoothing import denoised
from training.data.wear import corrected

_MANY_ROWS, _MANY_STOPS = 0.03, 3
_MANY_STEPS = 8  # each way, in one machine


def has_standstills(stopped: Sequence[Flags]) -> bool:
    stops = max(int(np.count_nonzero(np.diff(rows, prepend=True) & rows)) for rows in stopped)
    return stops >= _MANY_STOPS and np.concatenate(stopped).mean() > _MANY_ROWS


def standstills(records: Sequence[Record], stopped: Sequence[Flags], column: str) -> str:
    names = listed(each.name for each, rows in zip(records, stopped, strict=True) if rows.any())
    return (
        f'{np.concatenate(stopped).mean():.0%} of the rows look like a standstill: "{column}" '
        f"drops to about zero in {names}. They are taken as missing, but their time still counts "
        "as age. Name what tells that the machine runs, as in --running 'speed > 100'."
    )


def level_changes(
    records: Sequence[Record], wears: Sequence[Floats], jobs: Sequence[int]
) -> list[str]:
    """Wear falls only at each machine's `jobs`. An idling machine's reading falls more often."""
    names = [
        record.name
        for record, steps, own in zip(records, map(abrupt_steps, wears), jobs, strict=True)
        if min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0) - own) >= _MANY_STEPS
    ]
    if not names:
        return []
    return [
        f"The reading often jumps up and down in {listed(names)}, which can hide replacements and "
        "give wrong lives. If the machine idles, give --running, as in --running 'speed > 100'. "
        "If its load changes, name that column in --conditions."
    ]


def sawtooth(column: str, window: str | float | None) -> str:
    advice = (
        f"So the model takes means over --window {window}, which you may change."
        if window
        else "Make --window span several cleanings, or the forecast follows the sawtooth."
    )
    return (
        f'"{column}" is a sawtooth on a slow trend: frequent cleanings restore less '
        f"and less. They are not taken for repairs, because the trend decides the life. {advice}"
    )


def failures_at_the_end(fleet: Fleet) -> list[str]:
    """Without a threshold or a log, a unit's last row is taken for its failure."""
    ends = np.array(
        [life.end for life in fleet.lives if life.ended == "failure" and not life.logged]
    )
    if fleet.threshold is not None or len(ends) < 2 or len(fleet.lives) > len(fleet.records):
        return []
    lengths = [life.end - life.start for life in fleet.lives]
    near = np.median(lengths) / (5 if fleet.columns.dated else 200)
    together = int((ends >= max(life.end for life in fleet.lives) - near).sum())
    if together < max(2, len(ends) * (0.5 if fleet.columns.dated else 0.8)):
        return []
    return [
        f"{together} of {len(ends)} units count as failed only because the export ends there, so "
        "the model would learn when the export ends. Say what a failure is, with --threshold or "
        "with --events and --failure, or name the units that were still running with --survivors."
    ]


def returns_from_the_threshold(fleet: Fleet, column: str) -> list[str]:
    if fleet.threshold is None:
        return []
    names, sign = [], 1 if fleet.rising else -1
    units = fleet.failures
    levels = [unit.level for unit in units]
    if units and fleet.is_direct and len(fleet.lives) > len(fleet.records):
        # Their failures were judged at the usual conditions.
        levels = corrected(levels, [unit.conditions for unit in units])[1]
    for unit, level in zip(units, levels, strict=True):
        known = np.isfinite(level)
        gaps = sign * (fleet.threshold - denoised(level[known]))
        later = gaps[unit.ages[known] > unit.life]
        if np.count_nonzero(later > gaps.max(initial=0) / 4) >= max(5, len(gaps) / 50):
            names.append(unit.name)
    if not names:
        return []
    return [
        f'"{column}" passes the threshold and then returns in {listed(names, 10)}. Each counts as '
        "failed at its first crossing. If the part was replaced or repaired, give the log with "
        "--events, or leave --split at auto. If that was a fault code, give it to --missing. "
        "If it was a high load, name that column in --conditions."
    ]
