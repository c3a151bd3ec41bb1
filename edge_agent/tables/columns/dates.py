"""A column of dates: the order of day and month, and the zone."""

import math
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone
from itertools import compress, islice

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.tables.cells.dates import (
    DAY,
    HOUR,
    SECOND,
    UNAMBIGUOUS,
    possible_days,
    split_datetime,
)
from edge_agent.tables.cells.numbers import is_missing
from edge_agent.tables.cells.numeric_dates import YEAR_1990
from edge_agent.tables.cells.zones import parse_zone
from edge_agent.tables.columns.zones import column_zone, to_utc, when_clocks_change
from edge_agent.tables.options import DATE_ORDERS
from edge_agent.tables.table import Column, Integers, Mask, Table, WrongKind
from edge_agent.text import counted, quoted

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class AmbiguousOrder(UserError):
    """Nothing in the column tells the day from the month."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Times:
    values: Floats
    """Ages, or seconds since 1970 in UTC; NaN where a cell has none."""
    dated: bool
    fold: Floats | None = None
    """Seconds until the clock showed this time once more, where daylight saving ended."""
    order: str | None = None
    """The order of day and month, if there was a choice."""
    zoneless: bool = False
    """Neither the cells nor the user named a zone."""


@dataclass(frozen=True)
class _Parts:
    """A column's cells in parts. Dates and zones are indices into their different texts."""

    days: list[str]
    day: Integers
    """-1 where the cell has no date."""
    clock: Integers
    """-1 where the cell has no time of day."""
    zones: list[str]
    zone: Integers


def _split(cells: Iterable[str]) -> _Parts:
    days: dict[str, int] = {}
    zones: dict[str, int] = {"": 0}
    day_codes, clocks, zone_codes = array("i"), array("q"), array("i")
    # Dates and times of day both repeat, so most cells need only two look-ups.
    times: dict[str, tuple[int, int]] = {}
    for cell in cells:
        date, _, time = cell.partition(" " if " " in cell else "T")
        if date in days and time in times:
            day_code, (clock, zone_code) = days[date], times[time]
        else:
            day, since, zone = split_datetime(cell) or ("", None, "")
            day_code = days.setdefault(day, len(days)) if day else -1
            clock, zone_code = -1 if since is None else since, zones.setdefault(zone, len(zones))
            if day and day == date and len(times) < 100_000:
                times[time] = clock, zone_code
        day_codes.append(day_code)
        clocks.append(clock)
        zone_codes.append(zone_code)
    day_array, clock_array, zone_array = map(np.asarray, (day_codes, clocks, zone_codes))
    return _Parts(list(days), day_array, clock_array, list(zones), zone_array)


def read_dates(
    table: Table,
    column: Column,
    cells: Iterable[str],
    usual_order: str | None,
    clock: Column | None = None,
) -> Times:
    """`cells` are those of `column`, or those joined to the times of day in `clock`."""
    parts = _split(cells)
    known = parts.day >= 0
    check_readable(table, column, ~known)
    if not known.any():
        return Times(values=np.full(len(known), math.nan), dated=True)
    order = _choose_order(table, column, parts, usual_order)
    local = _wall_clock(parts, order or UNAMBIGUOUS)
    fold = np.zeros(len(local), np.int32)
    lacks_zone = bool((known & (parts.zone == 0)).any())
    default = column_zone(table, [column, clock or column]) if lacks_zone else None
    for code, name in enumerate(parts.zones):
        rows = known & (parts.zone == code)
        if not rows.any():
            continue
        zone = parse_zone(name) if name else default or UTC
        if zone is None and name.isalpha() and table.options.time_zone:
            zone = table.options.zone()
        if zone is None:
            raise UserError(
                f"{table.source}: the zone of {table.quote(column, rows)} is unknown, or "
                "could be one of several. Pass --time-zone, such as America/Chicago."
            )
        if isinstance(zone, timezone):
            local[rows] -= zone.utcoffset(None) // timedelta(microseconds=1)
        else:
            local[rows], fold[rows] = to_utc(local[rows], zone)
    if (fold < 0).any():
        raise UserError(
            f"{table.source}: {table.quote(column, fold < 0)} does not exist in that zone: "
            "the clocks skipped it. If the logger keeps one time all year, "
            "pass its offset, such as --time-zone +01:00."
        )
    seconds = local / SECOND
    seconds[~known] = math.nan
    del local
    _blank_unset_clocks(table, column, seconds)
    zoneless = lacks_zone and default is None
    if zoneless:
        _warn_of_zones(table, column, parts, seconds)
    # Dates with a month's name say nothing of the order in other files.
    order = None if all(map(_has_month_name, parts.days)) and order == "dmy" else order
    repeats = fold.astype(float) if fold.any() else None
    return Times(values=seconds, dated=True, fold=repeats, order=order, zoneless=zoneless)


def _wall_clock(parts: _Parts, order: str) -> Integers:
    readings = map(possible_days, parts.days)
    days = np.array(
        [reading.get(order, reading.get(UNAMBIGUOUS)) for reading in readings], np.int64
    )
    local: Integers = (days * DAY)[parts.day]
    local += np.maximum(parts.clock, 0)
    return local


def _choose_order(table: Table, column: Column, parts: _Parts, usual: str | None) -> str | None:
    ambiguous_days = [text for text in parts.days if UNAMBIGUOUS not in possible_days(text)]
    if not ambiguous_days:
        return None

    def example(text: str) -> str:
        return table.quote(column, parts.day == parts.days.index(text))

    unfit = {
        order: next((text for text in ambiguous_days if order not in possible_days(text)), None)
        for order in DATE_ORDERS
    }
    if given := table.options.date_order:
        if text := unfit[given]:
            raise UserError(
                f"{table.source}: {example(text)} is not a date with the {_ORDER_NAMES[given]}. "
                "Correct it, or pass another --date-order."
            )
        return given
    orders = [order for order in DATE_ORDERS if unfit[order] is None]
    if not orders:
        raise UserError(
            f"{table.source}: {quoted(column.name)} mixes orders of day and month: it has "
            f"{example(unfit['mdy'] or '')} and {example(unfit['dmy'] or '')}. "
            "Export it again with dates like 2025-03-31."
        )
    if all(_has_month_name(text) for text in ambiguous_days) and "dmy" in orders:
        # 25-Mar-14 has the day first, unless that has the year change more often than the day.
        orders = _conventional([order for order in orders if order != "mdy"], ambiguous_days)
    if len(orders) == 1:
        return orders[0]
    orders = _conventional(orders, ambiguous_days)
    if len({tuple(possible_days(text)[order] for text in ambiguous_days) for order in orders}) > 1:
        orders = [usual] if usual in orders else _continuous(orders, parts)
        if len(orders) > 1:
            ambiguous = next(
                t for t in ambiguous_days if len({possible_days(t)[o] for o in orders}) > 1
            )
            raise AmbiguousOrder(
                f"{table.source}: in {quoted(column.name)}, {example(ambiguous)} could have the "
                f"{' or the '.join(_ORDER_NAMES[order] for order in orders)}. "
                f"Pass {' or '.join(f'--date-order {order}' for order in orders)}."
            )
    elif len(orders) > 1:  # 05/05/2024 is the same day either way, and says nothing of other files
        return orders[0]
    table.note(
        f"Dates in {quoted(column.name)} are read with the {_ORDER_NAMES[orders[0]]}, "
        "as fits them best. If that is wrong, pass --date-order."
    )
    return orders[0]


def _has_month_name(day: str) -> bool:
    return len(re.findall(r"\d+", day)) == 2


def _conventional(orders: list[str], days: list[str]) -> list[str]:
    """Dates with points do not put the month first, and a year changes less often than a day."""
    fields = [re.findall(r"\d+", text) for text in days]
    if len({field[0] for field in fields}) >= len({field[-1] for field in fields}):
        orders = [order for order in orders if order != "ymd"]
    if "dmy" in orders and all(text.count(".") >= 2 for text in days):
        orders = [order for order in orders if order != "mdy"]
    return orders


def _continuous(orders: list[str], parts: _Parts) -> list[str]:
    """Narrow to the order in which a log that is kept around the clock runs on past midnight."""
    fitting = []
    for order in orders:
        moments = np.unique(_wall_clock(parts, order)[parts.day >= 0])
        steps, midnight = np.diff(moments), np.diff(moments // DAY) > 0
        if midnight.all() or not midnight.any():
            return orders
        usual_step = np.median(steps[~midnight])
        if usual_step <= 8 * HOUR and (steps[midnight] <= 1.5 * usual_step).mean() >= 0.5:
            fitting.append(order)
    return fitting if len(fitting) == 1 else orders


def check_readable(table: Table, column: Column, unread: Mask) -> None:
    """A few cells that are no dates count as missing. Many mean a format that is not known."""
    cells = compress(enumerate(column.cells()), unread.tobytes()) if unread.any() else ()
    odd = (i for i, cell in cells if not is_missing(cell) and cell not in table.options.missing)
    allowed = max(2, min(len(unread) // 10, 5000))
    if len(first := list(islice(odd, allowed + 1))) > allowed:
        raise not_times(table, column, first[0])


def not_times(table: Table, column: Column, index: int) -> WrongKind:
    return WrongKind(
        f"{table.source}: {quoted(column.name)} must hold ages or dates, but has "
        f"{table.quote(column, index)}. Name a column of numbers, or of dates such as "
        "2025-03-31 14:30."
    )


def _blank_unset_clocks(table: Table, column: Column, seconds: Floats) -> None:
    unset = seconds < 365 * 86400
    if unset.any() and np.nanmedian(seconds) > YEAR_1990:
        table.note(
            f"{counted(unset.sum(), 'date')} in {quoted(column.name)}, such as "
            f"{table.quote(column, unset)}, came from a clock that was not set."
        )
        seconds[unset] = math.nan


def _warn_of_zones(table: Table, column: Column, parts: _Parts, seconds: Floats) -> None:
    if len(parts.zones) > 1:
        table.note(
            f"Only some dates in {quoted(column.name)} name a zone. "
            "The others are taken as UTC; if they are not, pass --time-zone."
        )
        return
    moments = np.sort(seconds)
    steps = np.diff(moments)
    if np.count_nonzero(steps > 0) > 2:
        jumps = moments[1:][steps == np.median(steps[steps > 0], overwrite_input=True) + 3600]
        if len(jumps := jumps[when_clocks_change(jumps)]):
            after = table.quote(column, seconds == jumps[0])
            table.note(
                f"An hour is missing before {after}, as when daylight saving begins. "
                "If these are local times, pass --time-zone."
            )
