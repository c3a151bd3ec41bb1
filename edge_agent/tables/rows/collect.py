"""The rows of one or more tables, each with its unit, its time and its values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import LARGEST_VALUE
from edge_agent.tables.columns.dates import Times
from edge_agent.tables.columns.numbers import numbers_by_row
from edge_agent.tables.columns.times import read_times_together
from edge_agent.tables.layout.date_and_time import time_column
from edge_agent.tables.layout.labels import clean_name, read_labels
from edge_agent.tables.table import Column, Integers, Mask, Table, caseless
from edge_agent.text import counted, quoted


@dataclass(frozen=True, kw_only=True, eq=False)
class Rows:
    """In the order of the files. Rows without a unit or a time are gone."""

    names: list[str]
    unit: Integers
    """An index into `names`."""
    time: Floats
    fold: Floats | None
    """As `Times.fold`."""
    values: Floats
    dated: bool
    zoneless: bool
    tables: list[Table]
    clocks: list[Column]
    """Each table's time column."""
    starts: Integers
    """Where each table's rows begin."""
    row: Integers
    """The row within its table."""

    def table_of(self, index: int) -> int:
        return int(np.searchsorted(self.starts, index, "right")) - 1

    def place(self, index: int) -> str:
        table, clock = self.tables[at := self.table_of(index)], self.clocks[at]
        return f"{table.source}, {table.line(clock.lines[self.row[index]])}"


def collect_rows(
    tables: list[Table], units: list[Column | str], time: str, columns: Sequence[str]
) -> Rows:
    """`units` has, for each table, its unit column or the name of its only unit."""
    clocks = [time_column(table, time) for table in tables]
    sensors = [[(table, table.require(name)) for table in tables] for name in columns]
    times = read_times_together(tables, clocks)
    sources = {when.dated: table.source for table, when in zip(tables, times, strict=True)}
    if len(sources) > 1:
        raise UserError(
            f"{quoted(clocks[0].name)} holds dates in {sources[True]} and ages in "
            f"{sources[False]}. Export all files in the same way."
        )
    names: dict[str, int] = {}
    kept, unit = [], []
    for table, own, clock, when in zip(tables, units, clocks, times, strict=True):
        labels, codes = _units_of(table, own)
        kept.append(_usable(table, clock, when, np.array([bool(x) for x in labels])[codes]))
        used = np.bincount(codes := _only(codes, kept[-1]), minlength=len(labels))
        known = [names.setdefault(x, len(names)) if used[i] else -1 for i, x in enumerate(labels)]
        unit.append(np.array(known, np.int32)[codes])

    def joined(parts: Iterable[Any]) -> Any:
        rows = [_only(part, keep) for part, keep in zip(parts, kept, strict=True)]
        return rows[0] if len(rows) == 1 else np.concatenate(rows)

    starts = np.cumsum([0, *map(len, unit)])
    values = np.empty((starts[-1], len(columns)))
    for place, found in enumerate(sensors):
        values[:, place] = joined(numbers_by_row(found))
    folds = (np.zeros(len(when.values)) if when.fold is None else when.fold for when in times)
    if not names:
        raise UserError(
            f"{tables[0].source} has no row with a time in {quoted(time)} and a unit. "
            "Name other columns, or export the data again."
        )
    return Rows(
        names=list(names),
        unit=np.concatenate(unit),
        time=joined(when.values for when in times),
        fold=joined(folds) if any(when.fold is not None for when in times) else None,
        values=values,
        dated=times[0].dated,
        zoneless=any(when.zoneless for when in times),
        tables=tables,
        clocks=clocks,
        starts=starts,
        row=joined(np.arange(table.size, dtype=np.int32) for table in tables),
    )


def _only(values: Any, keep: Mask) -> Any:
    """No copy is made where none is needed: the array may take hundreds of megabytes."""
    return values if keep.all() else values[keep]


def _units_of(table: Table, unit: Column | str) -> tuple[list[str], Integers]:
    if isinstance(unit, str):
        return [unit], np.zeros(table.size, np.int8)
    if unit.rows is not None:
        raise UserError(
            f"{table.source}: {quoted(unit.name)} is a tag, and cannot name the unit. "
            "Name a column that every row has, or put each unit in a file of its own."
        )
    labels, codes = read_labels(table, unit)
    if "" in labels and labels[0]:
        named = codes != labels.index("")
        if (
            named.sum() == len(labels) - 1
        ):  # merged cells: each name is written once, above its rows
            table.note(f"Each name in {quoted(unit.name)} also holds for the rows below it.")
            codes = codes[named][np.cumsum(named) - 1]
    alike: dict[str, str] = {}
    for label in labels:
        if (other := alike.setdefault(caseless(label), label)) != label:
            table.note(
                f"{quoted(other)} and {quoted(label)} are read as two units. "
                "If they are one, spell them alike."
            )
    return labels, codes


def file_unit(table: Table) -> str:
    return table.unit or clean_name(table.stem)


def _usable(table: Table, clock: Column, times: Times, has_unit: Mask) -> Mask:
    timeless = np.isnan(times.values)
    if timeless.any():
        table.note(
            f"Skipped {counted(timeless.sum(), 'row')} without a time, "
            f"such as {table.quote(clock, timeless)}."
        )
    if (nameless := ~timeless & ~has_unit).any():
        table.note(
            f"Skipped {counted(nameless.sum(), 'row')} without a unit, "
            f"first at {table.line(clock.lines[nameless.argmax()])}."
        )
    impossible = ((times.values < 0) | (times.values > LARGEST_VALUE)) & has_unit
    if not times.dated and impossible.any():
        raise UserError(
            f"{table.source}: {table.quote(clock, impossible)} is not an age. "
            f"{quoted(clock.name)} must count up from 0 or more; if that value means no time, "
            "pass it with --missing."
        )
    return ~timeless & has_unit
