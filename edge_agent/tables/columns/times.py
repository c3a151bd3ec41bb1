"""A column as time: ages, or dates."""

import math
import re
from dataclasses import replace
from functools import partial

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.signals.units import DATE_NAME
from edge_agent.tables.cells.dates import SECOND, split_datetime
from edge_agent.tables.cells.durations import parse_duration
from edge_agent.tables.cells.kinds import Kind, kind_of, mostly, usual_kind
from edge_agent.tables.cells.numeric_dates import (
    SERIAL,
    TIME_NAME,
    YEAR_1990,
    YEAR_2100,
    DateCount,
    date_count_of,
)
from edge_agent.tables.cells.typed import pack_array
from edge_agent.tables.columns.dates import (
    AmbiguousOrder,
    Times,
    check_readable,
    not_times,
    read_dates,
)
from edge_agent.tables.columns.numbers import read_numbers
from edge_agent.tables.columns.units import MixedUnits
from edge_agent.tables.layout.date_and_time import as_day, date_and_time, join_date_and_time
from edge_agent.tables.table import Column, Mask, Table, WrongKind, caseless
from edge_agent.text import quoted


def read_times(table: Table, column: Column, usual_order: str | None = None) -> Times:
    """`usual_order` is that of the files beside this one, for when its own dates do not tell."""
    kind = usual_kind(column.sample)
    is_age = kind == "number" and table.options.time_as == "age"
    if not is_age and (pair := date_and_time(table, column)):
        day, clock = pair
        table.note(f"{quoted(day.name)} and {quoted(clock.name)} are read together as one time.")
        return read_dates(table, day, join_date_and_time(day, clock), usual_order, clock)
    if kind == "clock" or _has_durations(column, kind):
        return _durations(table, column)
    if kind == "date":
        return read_dates(table, column, column.cells(), usual_order)
    try:
        return _numbers(table, column)
    except MixedUnits:
        raise
    except WrongKind:
        words = (index for index, cell in enumerate(column.cells()) if kind_of(cell) == "word")
        raise not_times(table, column, next(words, 0)) from None


def read_times_together(tables: list[Table], columns: list[Column]) -> list[Times]:
    """A file whose dates do not tell the day from the month follows the files that do."""
    found: dict[int, Times] = {}
    for index, (table, column) in enumerate(zip(tables, columns, strict=True)):
        try:
            found[index] = read_times(table, column)
        except AmbiguousOrder:
            continue
    orders = {times.order for times in found.values()} - {None}
    usual = orders.pop() if len(orders) == 1 else None
    return [found.get(i) or read_times(tables[i], columns[i], usual) for i in range(len(tables))]


def may_be_dates(column: Column) -> bool:
    """Whether a column that nobody has called the time is worth reading with `read_times`."""
    name = caseless(column.name)
    if usual_kind(column.sample) == "number":
        return bool(DATE_NAME.search(name) or TIME_NAME.fullmatch(name))
    return usual_kind(column.sample) in ("date", "clock")


def _has_durations(column: Column, kind: Kind) -> bool:
    """Whether it has cells such as `2d`, or `5 h` beside `1 d 2 h`."""
    if kind == "date" or not mostly(parse_duration(cell) is not None for cell in column.sample):
        return False
    return any(kind_of(cell) != "number" for cell in column.sample if parse_duration(cell))


def _seconds(cell: str) -> float:
    if parts := split_datetime(cell):
        return math.nan if parts.day or parts.clock is None else parts.clock / SECOND
    seconds = parse_duration(cell)
    return math.nan if seconds is None else seconds


def _durations(table: Table, column: Column) -> Times:
    cells = column.cells()
    # 1:03:00:05 has days first or a fraction last. Minutes would pass 23, and fractions 59.
    four = [
        re.fullmatch(r"(\d+):([01]?\d|2[0-3]):[0-5]\d:[0-5]\d(?:[.,]\d+)?", c)
        for c in column.sample
    ]
    if mostly(four) and all(len({found[i] for found in four if found}) > 1 for i in (1, 2)):
        table.note(f"{quoted(column.name)} is read as days, hours, minutes and seconds.")
        cells = (cell.replace(":", "d ", cell.count(":") == 3) for cell in cells)
    hours = np.fromiter(map(_seconds, cells), float, len(column.lines)) / 3600
    known = ~np.isnan(hours)
    check_readable(table, column, ~known)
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
    values, _ = read_numbers(table, column)
    ages = Times(values=values, dated=False)
    given, name = table.options.time_as, caseless(column.name)
    if np.isnan(values).all():
        return ages
    surely = given != "age" and (given == "date" or bool(DATE_NAME.search(name)))
    if surely and mostly(map(split_datetime, column.sample)):  # 20250331
        return read_dates(table, column, column.cells(), None)
    count, odd = _date_count(values)
    if count is None and surely and mostly(split_datetime(as_day(c)) for c in column.sample):
        return read_dates(table, column, map(as_day, column.cells()), None)  # 20250331.0
    if count is None and given == "date":
        raise WrongKind(
            f"{table.source}: {quoted(column.name)} should hold dates, but has "
            f"{table.quote(column, values == np.nanmin(values))}. "
            "Give dates such as 2025-03-31 14:30, or Unix time."
        )
    if count is None or given == "age":
        _skip_dates_among_ages(table, column, values)
        return ages
    maybe = bool(TIME_NAME.fullmatch(name)) or name == f"c{column.position}"
    # 45000 is as likely an hour meter as a day in 2023, and 45000.604167 is not.
    if not (surely or (maybe and (count != SERIAL or _show_times_of_day(values[~odd])))):
        if maybe or count != SERIAL:
            table.note(
                f"{quoted(column.name)} is read as ages. "
                f"If it holds {count.name}, pass --time-as date."
            )
        return ages
    if given is None:
        table.note(
            f"{quoted(column.name)} is read as {count.name}. If it holds ages, pass --time-as age."
        )
    seconds = np.round(count.seconds(values), 3) if count.before_1970 else count.seconds(values)
    if odd.any():
        _convert_odd_counts(table, column, values, seconds, odd)
    if count != SERIAL:
        return Times(values=seconds, dated=True)
    # A serial is often saved with five or six decimals, which is less than a second's worth.
    if np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05:
        seconds = np.round(seconds)
    local = (seconds * 1000).round().astype("datetime64[ms]")
    return read_dates(table, column, replace(column, load=partial(pack_array, local)).cells(), None)


def _date_count(values: Floats) -> tuple[DateCount | None, Mask]:
    """The way of counting dates that most values fit, and the values that do not."""
    count = date_count_of(np.nanquantile(values, 0.5, method="higher"))
    if count is None:
        return None, np.isnan(values)
    seconds = count.seconds(values)
    odd = (seconds < YEAR_1990) | (seconds >= YEAR_2100)
    if odd.any():
        low, high = np.nanmin(values[~odd]), np.nanmax(values[~odd])
        # A meter that counts up into the range of dates leaves no such gap.
        distance = np.maximum(low - values[odd], values[odd] - high).min()
        if distance <= max(high - low, low / 2) or 2 * odd.sum() >= np.isfinite(values).sum() + 1:
            return None, odd
    return count, odd


def _convert_odd_counts(
    table: Table, column: Column, values: Floats, seconds: Floats, odd: Mask
) -> None:
    """Unix time in another unit is converted. Other numbers come from a clock that was not set."""
    example = table.quote(column, odd)
    for index in np.flatnonzero(odd):
        own = date_count_of(values[index])
        seconds[index] = own.seconds(values[index]) if own and not own.before_1970 else math.nan
    # A number that is a date only by chance lies far from the rest.
    low, high = np.nanmin(seconds[~odd]), np.nanmax(seconds[~odd])
    reach = max(high - low, 365 * 86400)
    seconds[odd & ((seconds < low - reach) | (seconds > high + reach))] = math.nan
    if np.isfinite(seconds[odd]).any():
        table.note(
            f"{quoted(column.name)} mixes units of Unix time, as in {example}. All are read."
        )


def _skip_dates_among_ages(table: Table, column: Column, values: Floats) -> None:
    """A stray Unix time among hours would make a life of a hundred thousand years."""
    large = values >= YEAR_1990
    if 0 < large.sum() < np.isfinite(values).sum() / 4 and np.nanmax(values[~large]) < 1e6:
        table.note(f"{quoted(column.name)} holds ages, but {table.quote(column, large)} is none.")
        values[large] = math.nan


def _show_times_of_day(serials: Floats) -> bool:
    """Whether the fractions are whole seconds of a day, and longer than an hour meter's."""
    known = serials[~np.isnan(serials)]
    long = np.abs(known - np.round(known, 3)) > 1e-7
    seconds = known[long] * 86400
    # With five decimals a serial is good to half a second, so only whole minutes show.
    on_the_second = np.abs(seconds - np.round(seconds)) < 0.05
    on_the_minute = np.abs(seconds - 60 * np.round(seconds / 60)) < 0.5
    return bool(long.sum() > 2 and (mostly(on_the_second) or mostly(on_the_minute)))
