"""A sheet with one column a unit: the same quantity, measured on several parts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.tables.cells.kinds import usual_kind
from edge_agent.tables.cells.numbers import is_missing, parse_number
from edge_agent.tables.layout.date_and_time import with_partners
from edge_agent.tables.table import Column, Table, caseless
from edge_agent.text import counted, listed, quoted

EACH_COLUMN = "*"
"""In place of the unit column's name. A model that was fitted on such a sheet keeps it."""


def has_unit_columns(table: Table, time: Sequence[str], reading: str | None) -> bool:
    """Whether the columns beside the time are units, and not sensors or facts about a unit.

    The times must not repeat, the columns must be alike in their names and values, and
    `reading` must not look like a mistyped name of one.
    """
    if not all(map(table.find, time)):
        return False
    clocks, columns = _named_and_numbers(table, time)
    names = [caseless(column.name) for column in columns]
    if len(columns) < 2 or (reading and (table.find(reading) or did_you_mean(reading, names))):
        return False
    moments = [cells for cells in zip(*(c.cells() for c in clocks), strict=True) if any(cells)]
    values = [[v for c in each.sample if (v := _number(c)) is not None] for each in columns]
    if len(set(moments)) < 0.9 * len(moments) or not all(values):
        return False
    numbered = all(any(map(str.isdigit, name)) or len(name) == 1 for name in names)
    one_stem = 1 in (len({name[:3] for name in names}), len({name[-3:] for name in names}))
    low, high = np.array([(min(each), max(each)) for each in values]).T
    # Parts of one kind pass through the same values as they wear, or nearly.
    overlap = np.median(high - low) > 0 and low.max() - high.min() <= np.median(high - low)
    return bool(overlap and (numbered or one_stem or len(columns) >= 4))


def split_by_column(table: Table, time: Sequence[str], wanted: Sequence[str]) -> list[Table]:
    """A table for each column of numbers, which gets the one name of `wanted` that is absent."""
    absent = [name for name in wanted if table.find(name) is None]
    if not absent:
        return [table]
    shared = [*time, *(name for name in wanted if name not in absent)]
    clocks, columns = _named_and_numbers(table, shared)
    if len(absent) > 1 or not columns:
        raise UserError(
            f"{table.source}: with --unit '*', each column of numbers is a unit, and --readings "
            f"names their one quantity. It has {counted(len(columns), 'such column')}, and lacks "
            f"{listed(map(quoted, absent))}."
        )
    table.note(
        f"Each column of numbers is read as one unit's {quoted(absent[0])}: "
        f"{listed((column.name for column in columns), 10)}. If they are the sensors of one unit, "
        "name them with --readings."
    )
    return [
        replace(table, columns=[*clocks, replace(column, name=absent[0])], unit=column.name).select(
            ~np.fromiter(map(is_missing, column.cells()), bool, table.size)
        )
        for column in columns
    ]


def _named_and_numbers(table: Table, names: Sequence[str]) -> tuple[list[Column], list[Column]]:
    """The named columns with their dates or times of day, and the other columns of numbers."""
    named = with_partners(table, [table.require(name) for name in names])
    others = [column for column in table.columns if column not in named and column.rows is None]
    numbers = [column for column in others if usual_kind(column.sample) == "number"]
    if table.dialect.get("header_row") != 0:  # a data frame's row numbers have no name
        numbers = [c for c in numbers if c.name not in ("", f"c{c.position}")]
    return [column for column in table.columns if column in named], numbers


def _number(cell: str) -> float | None:
    number = parse_number(cell)
    return parse_number(cell, ",") if number is None else number
