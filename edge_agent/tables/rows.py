"""The rows of one or more tables, each with its unit, its time and its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import LARGEST_VALUE
from edge_agent.tables.halves import date_and_clock
from edge_agent.tables.labels import clean_name, read_labels
from edge_agent.tables.numbers import numbers_by_row
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.sources import read_tables
from edge_agent.tables.table import Column, Integers, Table, folded
from edge_agent.tables.tag_paths import by_unit
from edge_agent.tables.tags import logged, widen
from edge_agent.tables.times import Times, UnclearOrder, read_times
from edge_agent.text import counted, quoted


@dataclass(frozen=True, kw_only=True, eq=False)
class Rows:
    """In the order of the files. Rows without a unit or a time are gone."""

    names: list[str]
    unit: Integers
    """An index into `names`."""
    time: Floats
    again: Floats
    """As `Times.again`; 0 for most."""
    values: Floats
    dated: bool
    zoneless: bool
    tagged: bool
    """Each value came in a row of its own, with a time of its own."""
    tables: list[Table]
    table: Integers
    """An index into `tables`."""
    row: Integers
    """The row within that table."""
    line: Integers

    def place(self, index: int) -> str:
        table = self.tables[self.table[index]]
        return f"{table.source}, {table.line(self.line[index])}"


def open_tables(
    data: Any, read_options: ReadOptions, unit: str | None, time: str | None, columns: Sequence[str]
) -> tuple[list[Table], list[str]]:
    """The tables of `data`, with a column for each tag where they have one tag a row."""
    keys = [name for name in (unit, time) if name]
    wanted = [*keys, *columns]

    def belongs(table: Table) -> bool:
        return any(table.find(name) for name in wanted) and (len(table.columns) > 1 or not keys)

    tables, notes = read_tables(data, read_options, wanted, belongs)
    tables = [widen(table, _halves(table, keys), columns) for table in tables]
    if time is None:
        return tables, notes
    if not (unit and tables[0].find(unit)):
        tables = by_unit(tables, _halves(tables[0], [time]), columns)
    return [logged(table, _halves(table, keys), columns) for table in tables], notes


def _halves(table: Table, names: Sequence[str]) -> list[str]:
    """`Date,Time` stands for two columns, unless one column has that name."""
    found: list[str] = []
    for name in names:
        parts = re.split(r"\s*[,+ ]\s*", name)
        is_pair = len(parts) == 2 and not table.find(name) and all(map(table.find, parts))
        found += parts if is_pair else [name]
    return found


def time_column(table: Table, name: str) -> Column:
    halves = [table.require(half) for half in _halves(table, [name])]
    if len(halves) == 2 and set(date_and_clock(table, halves[0]) or ()) != set(halves):
        raise UserError(
            f"{table.source}: {quoted(name)} names two columns, which are not a date and a time "
            "of day. Name one column with --time."
        )
    return halves[0]


def collect_rows(
    tables: list[Table], units: list[Column | str], time: str, columns: Sequence[str]
) -> Rows:
    """`units` has, for each table, its unit column or the name of its only unit."""
    clocks = [time_column(table, time) for table in tables]
    sensors = [[table.require(name) for name in columns] for table in tables]
    times = _read_all_times(tables, clocks)
    names: dict[str, int] = {}
    parts = []
    for index, table in enumerate(tables):
        labels, codes = _units_of(table, units[index])
        when, clock = times[index], clocks[index]
        row = _usable(table, clock, when, np.array([bool(label) for label in labels])[codes])
        used = set(np.unique(codes[row]).tolist())
        known = [names.setdefault(x, len(names)) if i in used else -1 for i, x in enumerate(labels)]
        values = np.empty((len(row), len(columns)))
        for place, column in enumerate(sensors[index]):
            values[:, place] = numbers_by_row(table, column)[row]
        again = np.zeros(len(row)) if when.again is None else when.again[row]
        unit, origin = np.array(known)[codes[row]], np.full(len(row), index)
        parts.append((unit, when.values[row], again, values, origin, row, clock.lines[row]))
    joined = parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))
    if not names:
        raise UserError(
            f"{tables[0].source} has no row with a time in {quoted(time)} and a unit. "
            "Name other columns, or export the data again."
        )
    return Rows(
        names=list(names),
        dated=times[0].dated,
        zoneless=any(when.zoneless for when in times),
        tagged=any("tag_column" in table.how for table in tables),
        tables=tables,
        **dict(
            zip(("unit", "time", "again", "values", "table", "row", "line"), joined, strict=True)
        ),
    )


def read_times_together(tables: list[Table], columns: list[Column]) -> list[Times]:
    """A file whose dates do not tell the day from the month follows the files that do."""
    found: dict[int, Times] = {}
    for index, (table, column) in enumerate(zip(tables, columns, strict=True)):
        try:
            found[index] = read_times(table, column)
        except UnclearOrder:
            continue
    orders = {times.order for times in found.values()} - {None}
    usual = orders.pop() if len(orders) == 1 else None
    return [found.get(i) or read_times(tables[i], columns[i], usual) for i in range(len(tables))]


def _read_all_times(tables: list[Table], columns: list[Column]) -> list[Times]:
    times = read_times_together(tables, columns)
    sources = {when.dated: table.source for table, when in zip(tables, times, strict=True)}
    if len(sources) > 1:
        raise UserError(
            f"{quoted(columns[0].name)} holds dates in {sources[True]} and ages in "
            f"{sources[False]}. Export all files in the same way."
        )
    return times


def _units_of(table: Table, unit: Column | str) -> tuple[list[str], Integers]:
    if isinstance(unit, str):
        return [unit], np.zeros(table.size, np.int64)
    if unit.rows is not None:
        raise UserError(
            f"{table.source}: {quoted(unit.name)} is a tag, and cannot name the unit. "
            "Name a column that every row has, or put each unit in a file of its own."
        )
    labels, codes = read_labels(table, unit)
    if "" in labels and labels[0]:
        named = codes != labels.index("")
        if named.sum() == len(labels) - 1:  # merged cells: each name stands once, above its rows
            table.note(f"Each name in {quoted(unit.name)} also holds for the rows below it.")
            codes = codes[named][np.cumsum(named) - 1]
    alike: dict[str, str] = {}
    for label in labels:
        if (other := alike.setdefault(folded(label), label)) != label:
            table.note(
                f"{quoted(other)} and {quoted(label)} are read as two units. "
                "If they are one, spell them alike."
            )
    return labels, codes


def file_unit(table: Table) -> str:
    return table.unit or clean_name(table.stem)


def _usable(table: Table, clock: Column, times: Times, has_unit: Any) -> Integers:
    timeless = np.isnan(times.values)
    if timeless.any():
        table.note(
            f"Skipped {counted(timeless.sum(), 'row')} without a time, "
            f"such as {table.quote(clock, int(timeless.argmax()))}."
        )
    if (nameless := ~timeless & ~has_unit).any():
        table.note(
            f"Skipped {counted(nameless.sum(), 'row')} without a unit, "
            f"first at {table.line(clock.lines[nameless.argmax()])}."
        )
    impossible = ((times.values < 0) | (times.values > LARGEST_VALUE)) & has_unit
    if not times.dated and impossible.any():
        raise UserError(
            f"{table.source}: {table.quote(clock, int(impossible.argmax()))} is no age. "
            f"{quoted(clock.name)} must count up from 0 or more; if that value means no time, "
            "pass it with --missing."
        )
    return np.flatnonzero(~timeless & has_unit)
