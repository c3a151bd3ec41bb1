"""A column as numbers."""

import math
import re
from collections import Counter
from contextlib import suppress
from itertools import chain, compress

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.tables.cells.numbers import is_missing, parse_number, split_unit
from edge_agent.tables.layout.decimal_mark import decimal_mark
from edge_agent.tables.table import Column, Table, WrongKind
from edge_agent.text import counted, listed, quoted

_SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_FAULT_CODES = (-999.0, -999.9, -9999.0, -99999.0, -32768.0)


def read_numbers(table: Table, column: Column) -> Floats:
    """One number for each of the column's cells; NaN, and a note, where a cell holds none."""
    mark = decimal_mark(table, column)
    numbers = chain.from_iterable(_convert(block, mark) for block in column.blocks)
    values = np.fromiter(numbers, float, len(column.lines))
    values[np.isinf(values)] = math.nan
    codes = [parse_number(word, mark) for word in table.options.missing]
    values[np.isin(values, [code for code in codes if code is not None])] = math.nan
    if np.isnan(values).any():
        _read_other_cells(table, column, values, mark)
    _warn_of_fault_codes(table, column, values)
    return values


def numbers_by_row(table: Table, column: Column) -> Floats:
    """As `read_numbers`, with NaN for the table's rows in which a tag has no cell."""
    if column.rows is None:
        return read_numbers(table, column)
    values = np.full(table.size, math.nan)
    values[column.rows] = read_numbers(table, column)
    if len(column.rows) < table.size:
        table.note(f"{quoted(column.name)} was logged at {len(column.rows)} of {table.size} times.")
    return values


def _convert(block: str, mark: str) -> list[float]:
    cells = block.split("\n")
    if "_" in block or (mark == "," and "." in block):  # float() would read 1_2 as 12
        return [_or_nan(parse_number(cell, mark)) for cell in cells]
    plains = cells if mark == "." else block.replace(mark, ".").split("\n")
    with suppress(ValueError):
        return [*map(float, plains)]
    values = []
    for cell, plain in zip(cells, plains, strict=True):
        try:
            values.append(float(plain or "nan"))
        except ValueError:
            values.append(_or_nan(parse_number(cell, mark)))
    return values


def _or_nan(number: float | None) -> float:
    return math.nan if number is None else number


def _read_other_cells(table: Table, column: Column, values: Floats, mark: str) -> None:
    """Fill in switches and numbers that carry a unit. Say what is left missing, or refuse it."""
    gaps = np.isnan(values)
    words = Counter(compress(column.cells(), gaps.tobytes()))
    expected = {word.casefold() for word in table.options.missing}
    unknown = {
        word: count
        for word, count in words.items()
        if not (is_missing(word) or word.casefold() in expected)
        and parse_number(word, mark) is None
    }
    if known := _word_values(table, column, unknown, mark, int((~gaps).sum())):
        values[gaps] = np.array([known.get(cell, math.nan) for cell in column.cells()])[gaps]
        for word in known:
            del words[word], unknown[word]
    readable = int(np.isfinite(values).sum())
    garbled = sum(count for word, count in unknown.items() if re.search(r"\d", word))
    if sum(unknown.values()) > readable or garbled > max(2, readable / 10):
        first = next(index for index, cell in enumerate(column.cells()) if cell in unknown)
        raise WrongKind(
            f"{table.source}: {quoted(column.name)} must hold numbers, but has "
            f"{table.quote(column, first)}. Name another column or correct the file; "
            "if that means no value, pass it with --missing."
        )
    if not readable:
        table.note(f"{quoted(column.name)} has no values.")
    elif words:
        counts = [
            f"{count} {quoted(word) if word else 'empty'}" for word, count in words.most_common()
        ]
        first_line = table.line(column.lines[np.isnan(values).argmax()])
        table.note(
            f"{quoted(column.name)} lacks {counted(words.total(), 'value')} "
            f"({listed(counts)}), first at {first_line}."
        )


def _word_values(
    table: Table, column: Column, words: dict[str, int], mark: str, readable: int
) -> dict[str, float]:
    if words and not readable and all(word.casefold() in _SWITCH for word in words):
        table.note(f"In {quoted(column.name)}, true or on is read as 1, and false or off as 0.")
        return {word: _SWITCH[word.casefold()] for word in words}
    measures = {word: parts for word in words if (parts := split_unit(word))}
    units = {unit for _, unit in measures.values()}
    if len(units) != 1 or sum(words[word] for word in measures) < readable:
        return {}
    table.note(f"In {quoted(column.name)}, the {quoted(units.pop())} after numbers is left off.")
    return {word: parse_number(number, mark) or 0.0 for word, (number, _) in measures.items()}


def _warn_of_fault_codes(table: Table, column: Column, values: Floats) -> None:
    coded = np.isin(values, _FAULT_CODES)
    if coded.any() and not (values[~coded] < values[coded].max() / 2).any():
        code = f"{values[coded][0]:g}"
        table.note(
            f"{quoted(column.name)} holds {code} at {table.line(column.lines[coded.argmax()])}, "
            f"which is read as a number. If it means no value, pass --missing={code}."
        )
