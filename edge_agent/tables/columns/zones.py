"""From the time on a wall clock to UTC, and what daylight saving does to a log.

When the clocks go back, an hour's times occur twice. Only the order of a unit's rows tells the
two passes apart, so `to_utc` gives the first, and the distance to the second.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.tables.cells.dates import DAY, HOUR, SECOND
from edge_agent.tables.cells.zones import ZONE_IN_NAME, parse_zone
from edge_agent.tables.table import Column, Integers, Mask, Table
from edge_agent.text import quoted

_QUARTER = HOUR // 4
_TICK = timedelta(microseconds=1)


def column_zone(table: Table, columns: Sequence[Column]) -> tzinfo | None:
    """The zone of dates that name none: --time-zone, or else the one in the header."""
    texts = (text[:200] for column in columns for text in (column.name, column.units))
    stated = next((found[0] for text in texts if (found := ZONE_IN_NAME.search(text))), "")
    zone, name = parse_zone(stated), quoted(columns[0].name)
    if given := table.options.time_zone:
        if stated and zone != table.options.zone():
            table.note(f"{name} is read in --time-zone {given}, though its header says {stated}.")
        return table.options.zone()
    if stated and zone is None:
        table.note(
            f"The header of {name} says {stated}, which could be one of several zones. "
            "It is read as UTC; pass --time-zone, such as America/Chicago."
        )
    elif stated and zone != UTC:
        table.note(f"{name} is read in {stated}, as its header says.")
    return zone


def to_utc(local: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """Microseconds in UTC, and the seconds until the clock repeats each: below 0 if it skips it."""
    quarters, which = np.unique(local // _QUARTER, return_inverse=True)
    walls = [datetime(1970, 1, 1) + quarter * _QUARTER * _TICK for quarter in quarters.tolist()]
    first, second = (
        np.array([(zone.utcoffset(at.replace(fold=fold)) or 0 * _TICK) // _TICK for at in walls])
        for fold in (0, 1)
    )
    return local - first[which], ((first - second) // SECOND)[which]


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
