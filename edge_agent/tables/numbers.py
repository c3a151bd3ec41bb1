"""A column as numbers.

Most cells show their own decimal mark. One like 1,234 does not, so the rest of its column
decides, then the rest of the file, and else the user.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import compress

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.tables.kinds import usual_kind
from edge_agent.tables.spelling import is_missing, parse_number, split_measure
from edge_agent.tables.table import BLOCK, Column, Table, WrongKind
from edge_agent.text import counted, listed, quoted

_SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_FAULT_CODES = (-999.0, -999.9, -9999.0, -99999.0, -32768.0)


def _whole_cell(number: str) -> re.Pattern[str]:
    return re.compile(rf"^[-+\u2212(]?(?:{number})(?:[-)%]| ?[^\W\d][^\d\n]*)?$", re.MULTILINE)


_DOUBTFUL = {mark: _whole_cell(rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
_PROOF = {
    mark: _whole_cell(
        rf"(?:0|\d{{4,}})?[{mark}]\d+|\d+[{mark}](?:\d\d?|\d{{4,}}|\d+[eE][+-]?\d+)"
        rf"|\d{{1,3}}(?:[{other} '\xa0\u202f]\d{{3}})+[{mark}]\d+"
    )
    for mark, other in (".,", ",.")
}
# 1,234,567 proves the point without having one.
_GROUPS = {".": re.compile(r",\d{3},\d{3}\b"), ",": re.compile(r"\.\d{3}\.\d{3}\b")}
_HUNDREDS = _whole_cell(r"[1-9]\d\d")


def read_numbers(table: Table, column: Column) -> Floats:
    """One number for each of the column's cells; NaN, and a note, where a cell holds none."""
    mark = decimal_mark(table, column)
    values = np.empty(len(column.lines))
    for index, block in enumerate(column.blocks):
        values[index * BLOCK : (index + 1) * BLOCK] = _convert(block, mark)
    values[np.isinf(values)] = math.nan
    codes = [parse_number(word, mark) for word in table.read_options.missing]
    values[np.isin(values, [code for code in codes if code is not None])] = math.nan
    if np.isnan(values).any():
        _account_for_gaps(table, column, values, mark)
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


def decimal_mark(table: Table, column: Column) -> str:
    if column.typed:
        return "."
    if table.read_options.decimal:
        return table.read_options.decimal
    own = _proven_marks(column.blocks)
    firsts = {mark: _first(_DOUBTFUL[mark], column, mark) for mark in ".," if mark != own}
    doubts = {mark: index for mark, index in firsts.items() if index >= 0}
    if not doubts:
        return own[:1] or "."
    proven = own or _proven_marks(
        other.blocks[0]
        for other in table.columns
        if not other.typed and usual_kind(other.sample()[:20]) == "number"
    )
    if len(proven) != 1:
        example = table.quote(column, max(doubts.values()))
        # 1.250 is a decimal as a rule, but not for certain when 750 stands beside it.
        if "," not in doubts and not own and _first(_HUNDREDS, column) < 0:
            return "."
        raise UserError(
            f"{table.source}: in {quoted(column.name)}, {example} could be a decimal or "
            'thousands. Pass --decimal "," or --decimal ".".'
        )
    for mark, index in doubts.items():
        if mark != proven:
            table.note(
                f'In {quoted(column.name)}, "{mark}" is read as a thousands mark, as in '
                f'{table.quote(column, index)}. If it is not, pass --decimal "{mark}".'
            )
    return proven


def _proven_marks(blocks: Iterable[str]) -> str:
    found: set[str] = set()
    for block in blocks:
        for mark in {".", ","} - found:
            if (mark in block and _PROOF[mark].search(block)) or _GROUPS[mark].search(block):
                found.add(mark)
    return "".join(sorted(found))


def _first(pattern: re.Pattern[str], column: Column, containing: str = "") -> int:
    for index, block in enumerate(column.blocks):
        if containing in block and (found := pattern.search(block)):
            return index * BLOCK + block.count("\n", 0, found.start())
    return -1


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


def _account_for_gaps(table: Table, column: Column, values: Floats, mark: str) -> None:
    """Fill in switches and numbers that carry a unit. Say what is left missing, or refuse it."""
    gaps = np.isnan(values)
    words = Counter(compress(column.cells(), gaps.tolist()))
    expected = {word.casefold() for word in table.read_options.missing}
    strange = {
        word: count
        for word, count in words.items()
        if not (is_missing(word) or word.casefold() in expected)
        and parse_number(word, mark) is None
    }
    if meanings := _meanings(table, column, strange, mark, int((~gaps).sum())):
        values[gaps] = np.array([meanings.get(cell, math.nan) for cell in column.cells()])[gaps]
        for word in meanings:
            del words[word], strange[word]
    readable = int(np.isfinite(values).sum())
    garbled = sum(count for word, count in strange.items() if re.search(r"\d", word))
    if sum(strange.values()) > readable or garbled > max(2, readable / 10):
        first = next(index for index, cell in enumerate(column.cells()) if cell in strange)
        raise WrongKind(
            f"{table.source}: {quoted(column.name)} must hold numbers, but has "
            f"{table.quote(column, first)}. Name another column or correct the file; "
            "if that means no value, pass it with --missing."
        )
    if not readable:
        table.note(f"{quoted(column.name)} has no values.")
    elif words:
        spellings = [
            f"{count} {quoted(word) if word else 'empty'}" for word, count in words.most_common()
        ]
        first_line = table.line(column.lines[np.isnan(values).argmax()])
        table.note(
            f"{quoted(column.name)} lacks {counted(words.total(), 'value')} "
            f"({listed(spellings)}), first at {first_line}."
        )


def _meanings(
    table: Table, column: Column, words: dict[str, int], mark: str, readable: int
) -> dict[str, float]:
    if words and not readable and all(word.casefold() in _SWITCH for word in words):
        table.note(f"In {quoted(column.name)}, true or on is read as 1, and false or off as 0.")
        return {word: _SWITCH[word.casefold()] for word in words}
    measures = {word: parts for word in words if (parts := split_measure(word))}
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
