"""A column as time: ages, or dates."""

import math
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.tables.date_spelling import DAY, EVIDENT, HOUR, SECOND, days_meant, parse_stamp
from edge_agent.tables.epochs import (
    DATE_NAME,
    SERIAL,
    TIME_NAME,
    YEAR_1990,
    epoch_of,
    show_times_of_day,
)
from edge_agent.tables.halves import as_day, date_and_clock, joined
from edge_agent.tables.kinds import usual_kind
from edge_agent.tables.numbers import read_numbers
from edge_agent.tables.options import DATE_ORDERS
from edge_agent.tables.spelling import is_missing
from edge_agent.tables.table import Column, Integers, Table, WrongKind, folded
from edge_agent.tables.zones import to_utc, when_clocks_change, zone_named
from edge_agent.text import counted, quoted

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class UnclearOrder(UserError):
    """Nothing in the column tells the day from the month."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Times:
    values: Floats
    """Ages, or seconds since 1970 in UTC; NaN where a cell has none."""
    dated: bool
    again: Floats | None = None
    """Seconds until the clock showed this time once more, where daylight saving ended."""
    order: str | None = None
    """The order of day and month, if there was a choice."""
    zoneless: bool = False
    """Neither the cells nor the user named a zone."""


@dataclass(frozen=True)
class _Stamps:
    """A column's cells in parts. Dates and zones are indices into their different spellings."""

    days: list[str]
    day: Integers
    """-1 where the cell has no date."""
    clock: Integers
    """-1 where the cell has no time of day."""
    zones: list[str]
    zone: Integers


def read_times(table: Table, column: Column, usual_order: str | None = None) -> Times:
    """`usual_order` is that of the files beside this one, for when its own dates do not tell."""
    kind = usual_kind(column.sample())
    is_age = kind == "number" and table.read_options.time_as == "age"
    if not is_age and (pair := date_and_clock(table, column)):
        day, clock = pair
        table.note(f"{quoted(day.name)} and {quoted(clock.name)} are read together as one time.")
        return _dates(table, day, joined(day, clock), usual_order)
    if kind == "clock":
        return _durations(table, column)
    if kind == "date":
        return _dates(table, column, column.cells(), usual_order)
    try:
        return _numbers(table, column)
    except WrongKind:
        raise _not_times(table, column, _first_unreadable(column)) from None


def may_be_dates(column: Column) -> bool:
    """Whether a column that nobody has called the time is worth reading with `read_times`."""
    name = folded(column.name)
    if usual_kind(column.sample()) == "number":
        return bool(DATE_NAME.search(name) or TIME_NAME.fullmatch(name))
    return usual_kind(column.sample()) in ("date", "clock")


def _split(cells: Iterable[str]) -> _Stamps:
    days: dict[str, int] = {}
    zones: dict[str, int] = {"": 0}
    parts = array("q")
    for cell in cells:
        day, clock, zone = parse_stamp(cell) or ("", None, "")
        parts.append(days.setdefault(day, len(days)) if day else -1)
        parts.append(-1 if clock is None else clock)
        parts.append(zones.setdefault(zone, len(zones)))
    day_codes, clocks, zone_codes = np.frombuffer(parts, np.int64).reshape(-1, 3).T
    return _Stamps(list(days), day_codes, clocks, list(zones), zone_codes)


def _dates(table: Table, column: Column, cells: Iterable[str], usual_order: str | None) -> Times:
    stamps = _split(cells)
    known = stamps.day >= 0
    _check_readable(table, column, np.flatnonzero(~known))
    if not known.any():
        return Times(values=np.full(len(known), math.nan), dated=True)
    order = _choose_order(table, column, stamps, usual_order)
    local = _wall_clock(stamps, order or EVIDENT)
    again = np.zeros_like(local)
    for code, name in enumerate(stamps.zones):
        rows = np.flatnonzero(known & (stamps.zone == code))
        if not len(rows):
            continue
        zone = zone_named(name, table.read_options)
        if zone is None:
            raise UserError(
                f"{table.source}: the zone of {table.quote(column, rows[0])} is unknown, or "
                "could be one of several. Pass --time-zone, such as America/Chicago."
            )
        local[rows], again[rows] = to_utc(local[rows], zone)
    if (again < 0).any():
        raise UserError(
            f"{table.source}: {table.quote(column, int(again.argmin()))} never was in that zone: "
            "the clocks skipped it. If the logger keeps one time all year, "
            "pass its offset, such as --time-zone +01:00."
        )
    seconds = np.where(known, local / SECOND, math.nan)
    _blank_unset_clocks(table, column, seconds)
    zoneless = table.read_options.time_zone is None and bool((stamps.zone[known] == 0).any())
    if zoneless:
        _warn_of_zones(table, column, stamps, seconds)
    repeats = again / SECOND if again.any() else None
    return Times(values=seconds, dated=True, again=repeats, order=order, zoneless=zoneless)


def _wall_clock(stamps: _Stamps, order: str) -> Integers:
    meanings = map(days_meant, stamps.days)
    days = np.array([meant.get(order, meant.get(EVIDENT)) for meant in meanings], np.int64)
    return days[stamps.day] * DAY + np.maximum(stamps.clock, 0)


def _choose_order(table: Table, column: Column, stamps: _Stamps, usual: str | None) -> str | None:
    open_days = [text for text in stamps.days if EVIDENT not in days_meant(text)]
    if not open_days:
        return None

    def example(text: str) -> str:
        return table.quote(column, int((stamps.day == stamps.days.index(text)).argmax()))

    misfits = {
        order: next((text for text in open_days if order not in days_meant(text)), None)
        for order in DATE_ORDERS
    }
    if given := table.read_options.date_order:
        if misfit := misfits[given]:
            raise UserError(
                f"{table.source}: {example(misfit)} is not a date with the {_ORDER_NAMES[given]}. "
                "Correct it, or pass another --date-order."
            )
        return given
    orders = [order for order in DATE_ORDERS if misfits[order] is None]
    if not orders:
        raise UserError(
            f"{table.source}: {quoted(column.name)} mixes orders of day and month: it has "
            f"{example(misfits['mdy'] or '')} and {example(misfits['dmy'] or '')}. "
            "Export it again with dates like 2025-03-31."
        )
    if len(orders) == 1:
        return orders[0]
    orders = _customary(orders, open_days)
    if len({tuple(days_meant(text)[order] for text in open_days) for order in orders}) > 1:
        orders = [usual] if usual in orders else _unbroken(orders, stamps)
        if len(orders) > 1:
            doubtful = next(t for t in open_days if len({days_meant(t)[o] for o in orders}) > 1)
            raise UnclearOrder(
                f"{table.source}: in {quoted(column.name)}, {example(doubtful)} could have the "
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


def _customary(orders: list[str], days: list[str]) -> list[str]:
    """Nobody puts the month first with points, and a year changes more seldom than a day."""
    fields = [re.findall(r"\d+", text) for text in days]
    if len({field[0] for field in fields}) >= len({field[2] for field in fields}):
        orders = [order for order in orders if order != "ymd"]
    if "dmy" in orders and all(text.count(".") >= 2 for text in days):
        orders = [order for order in orders if order != "mdy"]
    return orders


def _unbroken(orders: list[str], stamps: _Stamps) -> list[str]:
    """Narrow to the order in which a log that is kept around the clock runs on past midnight."""
    fitting = []
    for order in orders:
        moments = np.unique(_wall_clock(stamps, order)[stamps.day >= 0])
        steps, midnight = np.diff(moments), np.diff(moments // DAY) > 0
        if midnight.all() or not midnight.any():
            return orders
        usual_step = np.median(steps[~midnight])
        if usual_step <= 8 * HOUR and (steps[midnight] <= 1.5 * usual_step).mean() >= 0.5:
            fitting.append(order)
    return fitting if len(fitting) == 1 else orders


def _check_readable(table: Table, column: Column, blank: Integers) -> None:
    """A few cells that are no dates count as missing. Many mean a spelling that we do not know."""
    if len(blank):
        rows = set(blank.tolist())
        odd = [i for i, cell in enumerate(column.cells()) if i in rows and not is_missing(cell)]
        odd = [i for i in odd[:10_000] if column.cell(i) not in table.read_options.missing]
        if len(odd) > max(2, min(len(column.lines) / 10, 5000)):
            raise _not_times(table, column, odd[0])


def _first_unreadable(column: Column) -> int:
    words = (i for i, cell in enumerate(column.cells()) if usual_kind([cell]) == "word")
    return next(words, 0)


def _not_times(table: Table, column: Column, index: int) -> WrongKind:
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
            f"{table.quote(column, int(unset.argmax()))}, came from a clock that was not set."
        )
        seconds[unset] = math.nan


def _warn_of_zones(table: Table, column: Column, stamps: _Stamps, seconds: Floats) -> None:
    if len(stamps.zones) > 1:
        table.note(
            f"Only some dates in {quoted(column.name)} name a zone. "
            "The others are taken as UTC; if they are not, pass --time-zone."
        )
        return
    moments = np.unique(seconds[np.isfinite(seconds)])
    steps = np.diff(moments)
    if len(steps) > 2:
        jumps = moments[1:][(steps == np.median(steps) + 3600) & when_clocks_change(moments[1:])]
        if len(jumps):
            after = table.quote(column, int((seconds == jumps[0]).argmax()))
            table.note(
                f"An hour is missing before {after}, as when daylight saving begins. "
                "If these are local times, pass --time-zone."
            )


def _durations(table: Table, column: Column) -> Times:
    stamps = _split(column.cells())
    known = (stamps.clock >= 0) & (stamps.day < 0)
    _check_readable(table, column, np.flatnonzero(~known))
    hours = np.where(known, stamps.clock / HOUR, math.nan)
    steps = np.diff(hours[known])
    wraps = np.flatnonzero(known)[1:][(steps < -12) & (hours[known][:-1] > 20)]
    if len(wraps) and np.nanmax(hours) <= 24:
        raise WrongKind(
            f"{table.source}: {table.quote(column, wraps[0])} is past midnight, but the file has "
            "no date to go with it. Export the date as well."
        )
    table.note(f"{quoted(column.name)} has times without dates. They are read as hours of age.")
    return Times(values=hours, dated=False)


def _numbers(table: Table, column: Column) -> Times:
    """Numbers are ages, unless the user, or both the column's name and its values, say dates."""
    values = read_numbers(table, column)
    ages = Times(values=values, dated=False)
    wish, name = table.read_options.time_as, folded(column.name)
    if wish == "age" or np.isnan(values).all():
        return ages
    surely = wish == "date" or bool(DATE_NAME.search(name))
    if surely and all(parse_stamp(cell) for cell in column.sample()):  # 20250331
        return _dates(table, column, column.cells(), None)
    epoch = epoch_of(values)
    if epoch is None:
        if surely and all(parse_stamp(as_day(cell)) for cell in column.sample()):  # 20250331.0
            return _dates(table, column, map(as_day, column.cells()), None)
        if wish == "date":
            raise _no_dates(table, column, int(np.nanargmin(values)))
        return ages
    maybe = bool(TIME_NAME.fullmatch(name)) or name == f"c{column.position}"
    # 45000 is as likely an hour meter as a day in 2023, and 45000.604167 is not.
    if not (surely or (maybe and (epoch != SERIAL or show_times_of_day(values)))):
        if maybe or epoch != SERIAL:
            table.note(
                f"{quoted(column.name)} is read as ages. "
                f"If it holds {epoch.name}, pass --time-as date."
            )
        return ages
    if wish is None:
        table.note(
            f"{quoted(column.name)} is read as {epoch.name}. If it holds ages, pass --time-as age."
        )
    seconds = epoch.seconds(values)
    return (
        _serials(table, column, seconds) if epoch == SERIAL else Times(values=seconds, dated=True)
    )


def _serials(table: Table, column: Column, seconds: Floats) -> Times:
    # A serial is often saved with five or six decimals, which is less than a second's worth.
    if np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05:
        seconds = np.round(seconds)
    moments = (seconds * 1000).round().astype("datetime64[ms]")
    cells = ("" if text == "NaT" else text for text in np.datetime_as_string(moments).tolist())
    return _dates(table, column, cells, None)


def _no_dates(table: Table, column: Column, index: int) -> WrongKind:
    return WrongKind(
        f"{table.source}: {quoted(column.name)} should hold dates, but has "
        f"{table.quote(column, index)}. Give dates such as 2025-03-31 14:30, or Unix time."
    )
