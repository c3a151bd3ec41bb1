"""A column as time: ages, or dates."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.tables.cells.dates import HOUR, split_datetime
from edge_agent.tables.cells.kinds import kind_of, usual_kind
from edge_agent.tables.cells.numeric_dates import DATE_NAME, SERIAL, TIME_NAME, date_count_of
from edge_agent.tables.cells.typed import pack_array
from edge_agent.tables.columns.dates import (
    AmbiguousOrder,
    Times,
    check_readable,
    not_times,
    read_dates,
    split_cells,
)
from edge_agent.tables.columns.numbers import read_numbers
from edge_agent.tables.layout.date_and_time import as_day, date_and_time, join_date_and_time
from edge_agent.tables.table import Column, Table, WrongKind, caseless
from edge_agent.text import quoted


def read_times(table: Table, column: Column, usual_order: str | None = None) -> Times:
    """`usual_order` is that of the files beside this one, for when its own dates do not tell."""
    kind = usual_kind(column.sample)
    is_age = kind == "number" and table.options.time_as == "age"
    if not is_age and (pair := date_and_time(table, column)):
        day, clock = pair
        table.note(f"{quoted(day.name)} and {quoted(clock.name)} are read together as one time.")
        return read_dates(table, day, join_date_and_time(day, clock), usual_order)
    if kind == "clock":
        return _durations(table, column)
    if kind == "date":
        return read_dates(table, column, column.cells(), usual_order)
    try:
        return _numbers(table, column)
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


def _durations(table: Table, column: Column) -> Times:
    parts = split_cells(column.cells())
    known = (parts.clock >= 0) & (parts.day < 0)
    check_readable(table, column, ~known)
    hours = np.where(known, parts.clock / HOUR, math.nan)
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
    given, name = table.options.time_as, caseless(column.name)
    if given == "age" or np.isnan(values).all():
        return ages
    surely = given == "date" or bool(DATE_NAME.search(name))
    if surely and all(split_datetime(cell) for cell in column.sample):  # 20250331
        return read_dates(table, column, column.cells(), None)
    count = date_count_of(np.nanmin(values), np.nanmax(values))
    if count is None:
        if surely and all(split_datetime(as_day(cell)) for cell in column.sample):  # 20250331.0
            return read_dates(table, column, map(as_day, column.cells()), None)
        if given == "date":
            raise WrongKind(
                f"{table.source}: {quoted(column.name)} should hold dates, but has "
                f"{table.quote(column, values == np.nanmin(values))}. "
                "Give dates such as 2025-03-31 14:30, or Unix time."
            )
        return ages
    maybe = bool(TIME_NAME.fullmatch(name)) or name == f"c{column.position}"
    # 45000 is as likely an hour meter as a day in 2023, and 45000.604167 is not.
    if not (surely or (maybe and (count != SERIAL or _show_times_of_day(values)))):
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
    if count != SERIAL:
        return Times(values=seconds, dated=True)
    # A serial is often saved with five or six decimals, which is less than a second's worth.
    if np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05:
        seconds = np.round(seconds)
    local = (seconds * 1000).round().astype("datetime64[ms]")
    return read_dates(table, column, replace(column, load=partial(pack_array, local)).cells(), None)


def _show_times_of_day(serials: Floats) -> bool:
    """Whether the fractions are whole seconds of a day, and longer than an hour meter's."""
    known = serials[~np.isnan(serials)]
    long = np.abs(known - np.round(known, 3)) > 1e-7
    seconds = known[long] * 86400
    # With five decimals a serial is good to half a second, so only whole minutes show.
    on_the_second = np.abs(seconds - np.round(seconds)) < 0.05
    on_the_minute = np.abs(seconds - 60 * np.round(seconds / 60)) < 0.5
    return bool(long.sum() > 2 and (on_the_second.all() or on_the_minute.all()))
