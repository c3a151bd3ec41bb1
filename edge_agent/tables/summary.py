"""What was read from some data, and how: the answer of `edge-train inspect`."""

from typing import Any

import numpy as np

from edge_agent.tables.cells.kinds import usual_kind
from edge_agent.tables.columns.numbers import read_numbers_together
from edge_agent.tables.columns.times import may_be_dates, read_times_together
from edge_agent.tables.columns.units import MixedUnits
from edge_agent.tables.columns.zones import when_clocks_change
from edge_agent.tables.layout.labels import read_labels
from edge_agent.tables.layout.tags import pivot_tags
from edge_agent.tables.limits import enough_memory
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.reader import read_tables
from edge_agent.tables.table import Column, Table, WrongKind, gather_notes, hash_rows, match_columns
from edge_agent.text import counted, iso_time

Found = list[tuple[Table, Column]]
"""The columns of one name, in all the tables that have it."""


@enough_memory()
def summarise(data: Any, read_options: ReadOptions) -> dict[str, Any]:
    """Plain JSON values. Files are stacked, and their columns matched by name."""
    tables, notes = read_tables(data, read_options, is_relevant=_has_values)
    tables = [pivot_tags(table) for table in tables]
    rows = sum(table.size for table in tables)
    for table in tables:
        _note_copies(table)
    columns = [_describe(found, rows) for found in match_columns(tables)]
    return {
        "schema": 1,
        "rows": rows,
        "columns": columns,
        "files": [{"path": table.source, "rows": table.size, **table.dialect} for table in tables],
        "notes": notes + gather_notes(tables),
    }


def _has_values(table: Table) -> bool:
    return any(usual_kind(column.sample) != "word" for column in table.columns)


def _describe(found: Found, rows: int) -> dict[str, Any]:
    first = found[0][1]
    earlier = [len(table.notes) for table, _ in found]
    try:
        facts = _measured(found, rows)
    except WrongKind as error:
        for (table, _), count in zip(found, earlier, strict=True):
            del table.notes[count:]
        if isinstance(error, MixedUnits):
            found[0][0].note(str(error).removeprefix(f"{found[0][0].source}: "))
        facts = _words(found, rows)
    return {"name": first.name, **facts, "position": first.position, "units": first.units or None}


def _measured(found: Found, rows: int) -> dict[str, Any]:
    if any(may_be_dates(column) for _, column in found):
        times = read_times_together([table for table, _ in found], [column for _, column in found])
        parts, dated = [when.values for when in times], all(when.dated for when in times)
        for (table, column), when in zip(found, times, strict=True):
            _note_clock_change(table, column, when.values if when.zoneless else when.values[:0])
    else:
        parts, dated = read_numbers_together(found), False
    values = np.concatenate(parts)
    values = values[~np.isnan(values)]
    show = iso_time if dated else float
    return {
        "kind": "time" if dated else "number",
        "missing": rows - len(values),
        "min": show(values.min()) if len(values) else None,
        "max": show(values.max()) if len(values) else None,
    }


def _words(found: Found, rows: int) -> dict[str, Any]:
    different: set[str] = set()
    for table, column in found:
        labels, codes = read_labels(table, column)
        different.update(filter(None, labels))
        rows -= int(np.array([bool(label) for label in labels])[codes].sum())
    return {"kind": "text", "missing": rows, "min": None, "max": None, "distinct": len(different)}


def _note_copies(table: Table) -> None:
    if len(table.columns) > 1 and "tag_column" not in table.dialect:
        copies = np.sum(np.diff(np.sort(hash_rows(table.columns, table.size))) == 0)
        if copies:
            table.note(f"It has {counted(copies, 'row')} equal to an earlier one; a fit uses one.")


def _note_clock_change(table: Table, column: Column, seconds: Any) -> None:
    known = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[known])
    back = known[1:][(steps <= 0) & (steps > -3600)]
    if len(back) and when_clocks_change(seconds[back]).all():
        table.note(
            f"The clock goes back at {table.quote(column, back[0])}, as when daylight saving ends. "
            "If these are local times, pass --time-zone."
        )
