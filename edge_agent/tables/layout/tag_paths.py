"""Names such as `Pump7.Vib`, which say both the unit and the sensor.

Asked for `Vib`, a table that has `Pump7.Vib` and `Pump8.Vib` becomes two tables, one a unit.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.tables.cells.numbers import is_missing
from edge_agent.tables.layout.date_and_time import with_partners
from edge_agent.tables.table import Column, Mask, Table
from edge_agent.text import counted, listed, quoted

ByUnit = dict[str, dict[str, Column]]
"""For each unit that a table's names mention, its columns by the names that were asked for."""


def unit_in_path(path: str, name: str) -> str | None:
    """What comes before `name` in `path`. A mere underscore or blank counts after a number."""
    if len(path) > 500 or name.casefold() not in path.casefold():
        return None
    found = re.fullmatch(
        rf"(?:(.+?)[./\\:]+|(.*\d.*)[ _-]+){re.escape(name)}(?: ?[(\[].*[)\]])?",
        path,
        re.IGNORECASE,
    )
    return found and (found[1] or found[2])


def split_by_unit(tables: list[Table], time: Sequence[str], wanted: Sequence[str]) -> list[Table]:
    """A table for each unit that the names mention. `time` names one column, or a pair."""
    grouped = [_columns_by_unit(table, [*time, *wanted]) for table in tables]
    # With one unit's tags in each file, the path may be just the server's: the file is the unit.
    several = any(len(own) > 1 for own in grouped)
    parts = []
    for table, own in zip(tables, grouped, strict=True):
        shared = with_partners(table, [*filter(None, map(table.find, (*time, *wanted)))])
        shared = [column for column in table.columns if column in shared]
        for unit, columns in own.items():
            renamed = [replace(column, name=name) for name, column in columns.items()]
            part = replace(table, columns=[*shared, *renamed], unit=unit if several else None)
            sensors = [column for column in renamed if column.name in wanted] or renamed
            if (rows := np.any([_measured(table, column) for column in sensors], 0)).any():
                parts.append(part.select(rows))
            else:
                table.note(f"{quoted(unit)} has no values, and is left out.")
        if not own:
            parts.append(table)
    return parts or tables


def _columns_by_unit(table: Table, names: Sequence[str]) -> ByUnit:
    absent = [name for name in names if table.find(name) is None]
    found: ByUnit = {}
    for name in absent:
        for column in table.columns:
            if unit := unit_in_path(column.name, name):
                found.setdefault(unit, {})[name] = column
    complete = {unit: own for unit, own in found.items() if len(own) == len(set(absent))}
    if not complete:
        return {}
    example = quoted(next(iter(complete.values()))[absent[-1]].name)
    if len(complete) == 1:
        table.note(f"{quoted(absent[-1])} is taken to mean {example}.")
    else:
        table.note(
            f"Names such as {example} are read as {counted(len(complete), 'unit')}: "
            f"{listed(complete)}."
        )
    if lacking := [unit for unit in found if unit not in complete]:
        table.note(f"Left out, for lack of some of {listed(absent)}: {listed(lacking)}.")
    return complete


def _measured(table: Table, column: Column) -> Mask:
    """The table's rows in which the unit was there to be measured."""
    if column.rows is not None:
        return np.bincount(column.rows, minlength=table.size) > 0
    return ~np.fromiter(map(is_missing, column.cells()), bool, table.size)
