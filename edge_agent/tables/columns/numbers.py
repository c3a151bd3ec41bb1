"""A column as numbers."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, compress

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.tables.cells.kinds import kind_of
from edge_agent.tables.cells.numbers import SWITCHES, is_missing, parse_number
from edge_agent.tables.cells.units import split_unit
from edge_agent.tables.columns.units import apply_suffixes, convert_between_tables, stated_unit
from edge_agent.tables.layout.decimal_mark import decimal_mark
from edge_agent.tables.table import Column, Table, WrongKind
from edge_agent.text import counted, listed, quoted

_FAULT_CODES = (-999.0, -999.9, -9999.0, -99999.0, -32768.0)


def read_numbers(table: Table, column: Column) -> tuple[Floats, str]:
    """One number for each cell, with NaN and a note where it holds none; and their unit, if any."""
    mark, unit = decimal_mark(table, column), stated_unit(column)
    numbers = chain.from_iterable(_convert(block, mark) for block in column.blocks)
    values = np.fromiter(numbers, float, len(column.lines))
    values[np.isinf(values)] = math.nan
    codes = [parse_number(word, mark) for word in table.options.missing]
    values[np.isin(values, [code for code in codes if code is not None])] = math.nan
    if np.isnan(values).any():
        unit = _read_suffixed(table, column, values, mark) or unit
        _read_words(table, column, values, mark)
    _warn_of_fault_codes(table, column, values)
    return values, unit


def read_numbers_together(found: Sequence[tuple[Table, Column]]) -> list[Floats]:
    """One sensor's numbers in each of several tables, all in one unit."""
    read = [(table, column, *read_numbers(table, column)) for table, column in found]
    convert_between_tables(read)
    return [values for _, _, values, _ in read]


def numbers_by_row(found: Sequence[tuple[Table, Column]]) -> Iterator[Floats]:
    """As `read_numbers_together`, with NaN for a table's rows in which a tag has no cell."""
    for (table, column), values in zip(found, read_numbers_together(found), strict=True):
        if column.rows is None:
            yield values
            continue
        spread = np.full(table.size, math.nan)
        spread[column.rows] = values
        if len(values) < table.size:
            table.note(f"{quoted(column.name)} was logged at {len(values)} of {table.size} times.")
        yield spread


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


def _read_suffixed(table: Table, column: Column, values: Floats, mark: str) -> str | None:
    """Fill in the numbers that have a suffix, and return their unit."""
    # 900W is a number beside 1.01kW, though a column of 1A and 2A holds names.
    any_letter = any(map(split_unit, column.sample))
    suffixes, codes = {"": 0}, np.zeros(len(values), np.int16)
    for index, cell in compress(enumerate(column.cells()), np.isnan(values).tobytes()):
        parts = (
            cell and cell not in table.options.missing and split_unit(cell, any_letter=any_letter)
        )
        if parts and (parts[1] in suffixes or len(suffixes) < 100):
            values[index] = _or_nan(parse_number(parts[0], mark))
            codes[index] = suffixes.setdefault(parts[1], len(suffixes))
    if len(suffixes) == 1:
        return None
    unit = None
    # Among words, a few cells such as "2 m" are words too.
    words = [cell for cell in column.sample if kind_of(cell) == "word"]
    if sum(not split_unit(cell, any_letter=True) for cell in words) <= len(column.sample) / 2:
        unit = apply_suffixes(table, column, values, list(suffixes), codes)
    if unit is None:
        values[codes > 0] = math.nan
    return unit


def _read_words(table: Table, column: Column, values: Floats, mark: str) -> None:
    """Fill in true and false. Say what is left missing, or refuse it."""
    gaps = np.isnan(values)
    words = Counter(compress(column.cells(), gaps.tobytes()))
    expected = {word.casefold() for word in table.options.missing}
    unknown = {
        word: count
        for word, count in words.items()
        if not (is_missing(word) or word.casefold() in expected)
        and parse_number(word, mark) is None
    }
    switches = {word: SWITCHES[word.casefold()] for word in unknown if word.casefold() in SWITCHES}
    others = int(np.count_nonzero(~gaps & (values != 0) & (values != 1)))
    if sum(words[word] for word in switches) > max(3 * others, sum(unknown.values()) / 2):
        table.note(f"In {quoted(column.name)}, true, on or running is 1, and the opposite 0.")
        values[gaps] = [switches.get(c, math.nan) for c in compress(column.cells(), gaps.tobytes())]
        for word in switches:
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


def _warn_of_fault_codes(table: Table, column: Column, values: Floats) -> None:
    coded = np.isin(values, _FAULT_CODES)
    if coded.any() and not (values[~coded] < values[coded].max() / 2).any():
        code = f"{values[coded][0]:g}"
        table.note(
            f"{quoted(column.name)} holds {code} at {table.line(column.lines[coded.argmax()])}, "
            f"which is read as a number. If it means no value, pass --missing={code}."
        )
