"""What the rest of the product asks of tables: each unit's rows, in order of age.

`data` is a path, a folder, a list of paths, a mapping of columns or a DataFrame. Whatever was
skipped, merged or guessed on the way comes back as notes, for the user to read.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import Columns
from edge_agent.tables.columns.numbers import numbers_by_row
from edge_agent.tables.layout.date_and_time import expand_pairs
from edge_agent.tables.layout.tag_paths import split_by_unit
from edge_agent.tables.layout.tags import logged_rows, pivot_tags
from edge_agent.tables.layout.unit_columns import EACH_COLUMN, has_unit_columns, split_by_column
from edge_agent.tables.limits import enough_memory
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.reader import read_tables
from edge_agent.tables.rows.collect import collect_rows, file_unit
from edge_agent.tables.rows.ordering import Sorter
from edge_agent.tables.table import (
    Column,
    Integers,
    Table,
    compact,
    gather_notes,
    group_indices,
    natural_key,
)
from edge_agent.text import listed, quoted


@dataclass(frozen=True, kw_only=True, eq=False)
class History:
    name: str
    ages: Floats
    """Rising. For dates, hours since the unit's first row."""
    timestamps: Floats | None
    """Seconds since 1970, UTC."""
    values: Floats
    """Shape (rows, columns); NaN where missing."""
    places: Integers
    """Each row's position among the rows of all units, in the order of the files."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Histories:
    units: list[History]
    """In natural_key order of name, so that the order of rows cannot change a fit."""
    dated: bool
    unit: str | None
    time: str
    columns: tuple[str, ...]
    """These three are the names for a model to keep: as the file writes them, or `c3`."""
    notes: list[str]


@enough_memory()
def read_histories(
    data: Any,
    *,
    unit: str | None,
    time: str,
    columns: Sequence[str],
    read_options: ReadOptions,
    keep_first: bool = False,
) -> Histories:
    """Read units to learn from. Without `unit`, each file is one."""
    tables, notes = _open_tables(data, read_options, unit, time, columns)
    if unit is None and len(columns) == 1 and _are_wide(tables, time, columns[0]):
        unit = EACH_COLUMN
        tables = _split_wide(tables, time, columns)
    units = [_unit_column(table, unit) or file_unit(table) for table in tables]
    return _histories(tables, units, unit, time, columns, notes, keep_first=keep_first)


@enough_memory()
def read_assets(
    data: Any, columns: Columns, *, unit: str | None, asset: str | None, read_options: ReadOptions
) -> Histories:
    """Read assets for a model that was fitted with `columns`.

    A file without the unit column is one asset, named `asset` or else after the file. From a
    file with it, `asset` picks one. `unit` names another unit column, which must be there.
    """
    columns = replace(columns, unit=unit or columns.unit)
    if columns.dated is not None and read_options.time_as is None:
        read_options = replace(read_options, time_as="date" if columns.dated else "age")
    tables, notes = _open_tables(data, read_options, columns.unit, columns.time, columns.inputs)
    if not columns.inputs:
        columns = _with_only_column(columns, tables[0])
    own = [
        _unit_column(table, unit) if unit else columns.unit and table.find(columns.unit)
        for table in tables
    ]
    units = [
        column or table.unit or asset or file_unit(table)
        for column, table in zip(own, tables, strict=True)
    ]
    found = _histories(
        tables, units, columns.unit, columns.time, columns.inputs, notes, keep_first=True
    )
    if columns.dated is not None and found.dated != columns.dated:
        has, needs = ("dates", "ages") if found.dated else ("ages", "dates")
        raise UserError(
            f"{tables[0].source} has {has} in {quoted(found.time)}, but the model was fitted on "
            f"{needs}. Export {needs}, or fit a model on {has}."
        )
    return found if asset is None else _only(found, asset, tables[0].source)


@enough_memory()
def read_columns(
    data: Any, columns: Sequence[str], read_options: ReadOptions
) -> tuple[Floats, list[str]]:
    """Values of shape (rows, columns) from data without time, and notes."""
    tables, notes = _open_tables(data, read_options, None, None, columns)
    sensors = [[(table, table.require(name)) for table in tables] for name in columns]
    values = [np.concatenate(list(numbers_by_row(found))) for found in sensors]
    return np.column_stack(values), notes + gather_notes(tables)


@enough_memory()
def column_names(data: Any, read_options: ReadOptions) -> list[str]:
    """Every name that a column, or a tag, goes by."""
    tables, _ = read_tables(data, replace(read_options, sheet=read_options.sheet or "*"))
    views = [view for table in tables for view in (table, pivot_tags(table))]
    return list(dict.fromkeys(column.name for view in views for column in view.columns))


@enough_memory()
def has_column_a_unit(data: Any, time: str, read_options: ReadOptions) -> bool:
    """Whether the columns beside `time` look like one quantity, measured on several units."""
    return _are_wide(read_tables(data, read_options, [time])[0], time, None)


def _are_wide(tables: list[Table], time: str, reading: str | None) -> bool:
    return all(has_unit_columns(table, expand_pairs(table, [time]), reading) for table in tables)


def _split_wide(tables: list[Table], time: str, columns: Sequence[str]) -> list[Table]:
    return [part for t in tables for part in split_by_column(t, expand_pairs(t, [time]), columns)]


def _unit_column(table: Table, unit: str | None) -> Column | None:
    if unit == EACH_COLUMN:
        return table.find(unit)  # as `edge-agent export` writes it
    return table.require(unit) if unit else None


def _with_only_column(columns: Columns, table: Table) -> Columns:
    """A model without readings needs only a time, so a lone column is that under any name."""
    others = [c for c in table.columns if c is not (columns.unit and table.find(columns.unit))]
    if len(others) != 1 or table.find(columns.time):
        return columns
    table.note(f"{quoted(others[0].name)} is taken to mean {quoted(columns.time)}.")
    return replace(columns, time=others[0].name)


def _open_tables(
    data: Any, options: ReadOptions, unit: str | None, time: str | None, columns: Sequence[str]
) -> tuple[list[Table], list[str]]:
    """The tables of `data`, with a column for each tag and a table for each unit in the names."""
    keys = [name for name in (unit, time) if name]
    wanted = [*keys, *columns]

    def is_relevant(table: Table) -> bool:
        return any(table.find(name) for name in wanted) and (len(table.columns) > 1 or not keys)

    tables, notes = read_tables(data, options, wanted, is_relevant)
    tables = [pivot_tags(table, expand_pairs(table, keys), columns) for table in tables]
    if time is None:
        return tables, notes
    if not (unit and tables[0].find(unit)):
        tables = split_by_unit(tables, expand_pairs(tables[0], [time]), columns)
        if unit == EACH_COLUMN:
            tables = _split_wide(tables, time, columns)
    return [logged_rows(table, expand_pairs(table, keys), columns) for table in tables], notes


def _histories(
    tables: list[Table],
    units: list[Column | str],
    unit: str | None,
    time: str,
    columns: Sequence[str],
    notes: list[str],
    *,
    keep_first: bool,
) -> Histories:
    rows = collect_rows(tables, units, time, columns)
    sorter = Sorter(rows, keep_first, unit_named=any(isinstance(own, Column) for own in units))
    histories = []
    for name, own in zip(rows.names, group_indices(rows.unit), strict=True):
        times, values, places = sorter.sort(own)
        histories.append(
            History(
                name=name,
                ages=(times - times[0]) / 3600 if rows.dated else times,
                timestamps=times if rows.dated else None,
                values=values,
                places=places,
            )
        )
    first = tables[0]
    return Histories(
        units=sorted(histories, key=lambda history: natural_key(history.name)),
        dated=rows.dated,
        unit=unit and _kept_name(unit, first.find(unit)),
        time=_kept_name(time, first.find(time)) if first.find(time) else rows.clocks[0].name,
        columns=tuple(_kept_name(name, first.find(name)) for name in columns),
        notes=notes + gather_notes(tables) + sorter.notes(),
    )


def _kept_name(asked: str, column: Column | None) -> str:
    return column.name if column and compact(column.name) == compact(asked) else asked


def _only(found: Histories, asset: str, source: str) -> Histories:
    names = [history.name for history in found.units]
    if asset in names:
        return replace(found, units=[found.units[names.index(asset)]])
    if len(names) == 1:
        note = f"{source}: Its only unit, {quoted(names[0])}, is replayed as {quoted(asset)}."
        return replace(
            found, units=[replace(found.units[0], name=asset)], notes=[*found.notes, note]
        )
    raise UserError(
        f"{source} has no unit {quoted(asset)}.{did_you_mean(asset, names)} "
        f"Its units: {listed(names, 30)}. Leave out --asset to replay them all."
    )
