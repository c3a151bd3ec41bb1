"""Lines of text, split into cells at the column separator."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import multimode
from typing import NamedTuple

from edge_agent.errors import UserError
from edge_agent.tables.cells.kinds import VALUES, kind_of
from edge_agent.tables.table import Row, Table

SAMPLE = 600
"""How many lines are looked at to find the separator and the header."""

_NOISE = re.compile("[\0\x1a\ufeff\u200b]|\x1b\\[[0-9;]*m")
_RULE = re.compile(r"```\w*|[-=+|: ]*(?:---|===)[-=+|: ]*")
_WORD = re.compile(r'"[^"]*"|\S+')
# Blanks may also be inside a cell: between a date and its time, or singly in aligned columns.
_BLANK_SEPARATED = (
    _WORD,
    re.compile(rf"\d+[-./]\w+[-./]\d+ \d\d?:\d\d\S*(?: [AP]M\b)?|{_WORD.pattern}"),
    re.compile(r'"[^"]*"|\S+(?: \S+)*'),
)


class _Fit(NamedTuple):
    """How well one way of splitting suits the first lines."""

    regular: int
    """The lines that get the usual number of cells, if that is several."""
    values: float
    """The share of those lines' cells that are numbers or dates."""
    clean: bool
    """No word has a comma in it."""


def split_lines(table: Table, text: Iterable[str]) -> Iterator[Row]:
    lines: Iterator[str] = map(_without_noise, text)
    head = list(islice(lines, SAMPLE))
    if _all_in_one_cell(head):
        table.note("Each line is one quoted cell. It is read as the row that it holds.")
        head, lines = [_unquoted(line) for line in head], map(_unquoted, lines)
    separator = table.options.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0].rstrip("\r\n"))):
        separator, head[0] = separator or declared[1], "\n"
    head = ["\n" if _RULE.fullmatch(line.strip()) else line for line in head]
    by_blanks = max(_BLANK_SEPARATED, key=lambda cell: _fit(_split_blanks(head, cell)).regular)
    separator = separator or _choose_separator(head, _fit(_split_blanks(head, by_blanks)))
    table.dialect["separator"] = separator
    if separator == " ":
        return _split_blanks(chain(head, lines), by_blanks)
    return _split_at(table, chain(head, lines), separator)


def _without_noise(line: str) -> str:
    is_plain = line.isascii() and "\0" not in line and "\x1a" not in line and "\x1b" not in line
    return line if is_plain else _NOISE.sub("", line)


def _all_in_one_cell(head: list[str]) -> bool:
    """Whether a spreadsheet has opened the file with the wrong separator, and saved it again."""
    filled = [line.strip() for line in head if line.strip()]
    if not filled or not all(re.fullmatch(r'"(?:[^"]|"")*"', line) for line in filled):
        return False
    has_names = re.search(r"[^\W\d]", filled[0]) is not None
    return has_names and any(all(mark in line for line in filled) for mark in ",;\t")


def _unquoted(line: str) -> str:
    return line.strip().removeprefix('"').removesuffix('"').replace('""', '"')


def _choose_separator(head: list[str], blanks: _Fit) -> str:
    fits = {}
    for separator in "\t;|,":
        try:
            fits[separator] = _fit(enumerate(csv.reader(head, delimiter=separator)))
        except csv.Error:
            fits[separator] = _Fit(0, 0.0, False)
    most = max(fit.regular for fit in fits.values())
    regular = [separator for separator, fit in fits.items() if fit.regular >= 0.8 * most]
    best = max(regular, key=lambda separator: (fits[separator].values, fits[separator].regular))
    if blanks.clean and blanks.values > fits[best].values:
        # "Pump 1<tab>5" splits well at blanks too, so they must do better than a real separator.
        needed = fits[best].regular if best == "," else 1.25 * fits[best].regular
        if blanks.regular and blanks.regular >= needed:
            return " "
    return best if most else ","


def _fit(rows: Iterable[Row]) -> _Fit:
    filled = [cells for _, cells in rows if any(cell.strip() for cell in cells)]
    width = max(multimode(map(len, filled[len(filled) // 2 :])), default=0)
    if width < 2:
        return _Fit(0, 0.0, False)
    regular = [cells for cells in filled if len(cells) == width]
    cells = [cell.strip() for row in regular[-min(10, len(regular) // 2 + 1) :] for cell in row]
    kinds = [(kind_of(cell), cell) for cell in cells if cell]
    clean = not any("," in cell and kind != "number" for kind, cell in kinds)
    return _Fit(len(regular), sum(kind in VALUES for kind, _ in kinds) / len(kinds), clean)


def _split_blanks(lines: Iterable[str], cell: re.Pattern[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        line = line.removeprefix("# ")
        if cell is _WORD and '"' not in line:
            yield number, line.split()
        else:
            yield number, [found.strip('"') for found in cell.findall(line)]


def _split_at(table: Table, lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_holds_rows(cell, separator) for cell in cells):
                raise _open_quote(table, number)
            yield number, [*map(str.strip, cells)]
            number = reader.line_num + 1
    except csv.Error:
        raise _open_quote(table, number) from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether a quoted cell of several lines holds rows of the table, and not a remark."""
    inner = re.split(r"\r\n|\r|\n", cell)[1:-1]
    rows = [line for line in inner if separator in line and re.search(r"\d", line)]
    return len(rows) > len(inner) / 2


def _open_quote(table: Table, line: int) -> UserError:
    return UserError(
        f"{table.source}: a cell at line {line} does not end. "
        'Remove its opening quote ("), or close it.'
    )
