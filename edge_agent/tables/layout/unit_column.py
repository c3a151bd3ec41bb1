"""A column that gives each value's unit of measure, as in `1.01,kW`."""

import re
import unicodedata
from collections import Counter

import numpy as np

from edge_agent.tables.cells.kinds import mostly
from edge_agent.tables.cells.units import parse_unit
from edge_agent.tables.table import Column, Integers, Table, compact


def find_unit_column(table: Table, value: Column) -> Column | None:
    pattern = rf"(?:{re.escape(compact(value.name))}\W?|eng\w*)?(?:units?|uom|eu|einheit)"
    for column in table.columns:
        if re.fullmatch(pattern, compact(column.name)) and mostly(map(_is_unit, column.sample)):
            return column if max(map(len, column.sample)) > 1 else None  # A, B and C are machines
    return None


def _is_unit(cell: str) -> bool:
    return not cell.isdigit() and parse_unit(unicodedata.normalize("NFKC", cell)) is not None


def with_changing_units(value: Column, units: Column, tags: Integers) -> Column:
    """`value`, with the unit written after each number of a tag whose unit changes."""
    names, codes = units.distinct
    pairs = np.unique(tags.astype(np.int64) * len(names) + codes).tolist()
    counts = Counter(pair // len(names) for pair in pairs if _is_unit(names[pair % len(names)]))
    if max(counts.values(), default=0) < 2:
        return value
    return value.with_cells(
        f"{cell} {names[code]}".strip() if counts[tag] > 1 and cell[-1:].isdigit() else cell
        for cell, code, tag in zip(value.cells(), codes.data, tags.data, strict=True)
    )
