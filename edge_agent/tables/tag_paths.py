"""Names such as `Pump7.Vib`, which say both the unit and the sensor.

Asked for `Vib`, a table that has `Pump7.Vib` and `Pump8.Vib` becomes two tables, one a unit.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.tables.halves import date_and_clock
from edge_agent.tables.spelling import is_missing
from edge_agent.tables.table import Column, Integers, Table
from edge_agent.text import counted, listed, quoted

Owners = dict[str, dict[str, Column]]
"""For each unit that a table's names mention, its columns by the names that were asked for."""


def owner(path: str, name: str) -> str | None:
    """What stands before `name` in `path`. A mere underscore or blank counts after a number."""
    if name.casefold() not in path.casefold():
        return None
    found = re.fullmatch(
        rf"(?:(.+?)[./\\:]+|(.*\d.*)[ _-]+){re.escape(name)}(?: ?[(\[].*[)\]])?",
        path,
        re.IGNORECASE,
    )
    return found and (found[1] or found[2])


def by_unit(tables: list[Table], time: Sequence[str], wanted: Sequence[str]) -> list[Table]:
    """A table for each unit that the names mention. `time` names one column, or two halves."""
    owners = [_owners(table, [*time, *wanted]) for table in tables]
    # With one unit's tags in each file, the path may be just the server's: the file is the unit.
    several = any(len(own) > 1 for own in owners)
    parts = []
    for table, own in zip(tables, owners, strict=True):
        shared = [column for name in (*time, *wanted) if (column := table.find(name))]
        shared += [half for column in shared for half in date_and_clock(table, column) or ()]
        shared = [column for column in table.columns if column in shared]
        for unit, columns in own.items():
            renamed = [replace(column, name=name) for name, column in columns.items()]
            part = replace(table, columns=[*shared, *renamed], unit=unit if several else None)
            sensors = [column for column in renamed if column.name in wanted] or renamed
            if len(rows := np.unique(np.concatenate([*map(_filled, sensors)]))):
                parts.append(part.only(rows))
            else:
                table.note(f"{quoted(unit)} has no values, and is left out.")
        if not own:
            parts.append(table)
    return parts or tables


def _owners(table: Table, names: Sequence[str]) -> Owners:
    absent = [name for name in names if table.find(name) is None]
    found: Owners = {}
    for name in absent:
        for column in table.columns:
            if unit := owner(column.name, name):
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


def _filled(column: Column) -> Integers:
    """The table's rows in which the unit was there to be measured."""
    if column.rows is not None:
        return column.rows
    cells, codes = column.distinct
    return np.flatnonzero(np.array([not is_missing(cell) for cell in cells])[codes])
