"""A column as names: of units, or of tags."""

import re
import unicodedata

import numpy as np

from edge_agent.tables.cells.numbers import is_missing, parse_number
from edge_agent.tables.layout.decimal_mark import decimal_mark
from edge_agent.tables.table import Column, Integers, Table
from edge_agent.tables.writing import original_text


def read_labels(table: Table, column: Column) -> tuple[list[str], Integers]:
    """The different names in order of appearance, and each cell's index among them."""
    cells, codes = column.distinct
    names = _whole_numbers(table, column, cells) or [clean_name(cell) for cell in cells]
    merged: dict[str, int] = {}
    indices = np.array([merged.setdefault(name, len(merged)) for name in names], np.int32)
    return list(merged), indices[codes]


def clean_name(cell: str) -> str:
    if kept_as_text := re.fullmatch(r'="([^"]*)"', cell):  # how exports protect leading zeros
        return kept_as_text[1]
    return unicodedata.normalize("NFC", original_text(cell.replace("\0", "\n")))


def _whole_numbers(table: Table, column: Column, cells: list[str]) -> list[str] | None:
    """Unit 7 stays "7" when a program has saved it as 7.0 or 7e+00. 007 and 7.1 stay as written."""
    formatted = [cell for cell in cells if not cell.isdigit() and not is_missing(cell)]
    if not formatted or any(parse_number(cell) is None for cell in formatted):
        return None
    if not all(re.search(r"[.,]|[eE][+-]", cell) for cell in formatted):
        return None
    mark = table.options.decimal or "."
    if any(re.fullmatch(r"\d+[.,]\d{3}", cell) for cell in formatted) and "," not in "".join(
        formatted
    ):
        mark = decimal_mark(table, column)
    numbers = {cell: parse_number(cell, mark) or 0.0 for cell in formatted}
    if not all(number.is_integer() and abs(number) < 2**53 for number in numbers.values()):
        return None
    return [str(int(numbers[cell])) if cell in numbers else cell for cell in cells]
