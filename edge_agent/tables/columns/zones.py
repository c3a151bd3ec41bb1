"""From the time on a wall clock to UTC, and what daylight saving does to a log.

When the clocks go back, an hour's times occur twice. Only the order of a unit's rows tells the
two passes apart, so `to_utc` gives the first, and the distance to the second.
"""

from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.tables.cells.dates import DAY, HOUR
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.table import Integers, Mask

_QUARTER = HOUR // 4
_TICK = timedelta(microseconds=1)
# CST, IST, BST and the like are left out: each names several zones.
_HOURS_AHEAD = {
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "EST": -5, "EDT": -4, "MST": -7},
    **{"MDT": -6, "PST": -8, "PDT": -7},
}


def zone_named(name: str, options: ReadOptions) -> tzinfo | None:
    """The zone that a cell names, or else the user's. None if neither says enough."""
    if name in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[name]))
    if name.isalpha() and name.upper() not in ("UTC", "GMT", "Z"):
        return options.zone() if options.time_zone else None
    try:
        return ReadOptions(time_zone=name).zone() if name else options.zone()
    except UserError:
        return None


def to_utc(local: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """Microseconds in UTC, and the time until the clock repeats each: below 0 if it skips it."""
    if isinstance(zone, timezone):
        return local - zone.utcoffset(None) // _TICK, np.zeros_like(local)
    quarters, which = np.unique(local // _QUARTER, return_inverse=True)
    walls = [datetime(1970, 1, 1) + quarter * _QUARTER * _TICK for quarter in quarters.tolist()]
    first, second = (
        np.array([(zone.utcoffset(at.replace(fold=fold)) or 0 * _TICK) // _TICK for at in walls])
        for fold in (0, 1)
    )
    return local - first[which], (first - second)[which]


def second_pass(seconds: Floats, doubled: Mask, values: Floats) -> Mask:
    """Which of one unit's rows, in the file's order, were logged after the clocks went back."""
    later = np.zeros(len(seconds), bool)
    steps = np.diff(seconds)
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    others = seconds[~doubled]
    has_copies = len(np.unique(others)) < len(others)
    candidates = np.flatnonzero(doubled)[::direction]
    nights = np.round((seconds[candidates] - seconds[candidates].min()) / (30 * 86400))
    for night in np.unique(nights):
        rows = candidates[nights == night]
        backward = np.flatnonzero(np.diff(seconds[rows]) < 0)
        if len(backward) == 1:
            later[rows[backward[0] + 1 :]] = True
            continue
        first_at: dict[float, int] = {}
        for row in rows.tolist():
            first = first_at.setdefault(seconds[row], row)
            is_copy = has_copies and np.array_equal(values[first], values[row], equal_nan=True)
            later[row] = first != row and not is_copy
    return later


def when_clocks_change(seconds: Floats) -> Mask:
    """Whether wall-clock times fall on a Sunday night in a month in which clocks are changed."""
    days, clock = np.divmod((seconds * 1e6).astype(np.int64), DAY)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    suspect: Mask = (days % 7 == 3) & (clock >= HOUR) & (clock <= 4 * HOUR)
    return suspect & np.isin(months, (3, 4, 10, 11))
