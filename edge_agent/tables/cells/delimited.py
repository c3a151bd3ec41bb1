"""Lines of text, split into cells at the column separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import multimode
from typing import NamedTuple

from edge_agent.errors import UserError
from edge_agent.tables.cells.kinds import VALUES, kind_of
from edge_agent.tables.limits import CELL_CHARACTERS, LINE_BYTES, PREAMBLE_LINES, long_cell
from edge_agent.tables.table import Row, Table

SAMPLE = 600
"""How many lines are looked at to find the separator and the header."""

_NOISE = re.compile("[\0\x1a\ufeff\u200b]|\x1b\\[[0-9;]*m")
_RULE = re.compile(r"```\w*|(?=.*(?:---|===))[-=+|: ]*")
_FIRST_CELL = re.compile(r"[^\t;|,:=]*")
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
    head = _read_lines(lines, SAMPLE)
    if len(head) == SAMPLE and len(_data_lines(head)) < SAMPLE / 6:
        head += _read_lines(lines, PREAMBLE_LINES)
    if _all_in_one_cell(head):
        table.note("Each line is one quoted cell. It is read as the row that it holds.")
        head, lines = [_unquoted(line) for line in head], map(_unquoted, lines)
    separator = table.options.delimiter
    if head and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0].rstrip("\r\n"))):
        separator, head[0] = separator or declared[1], "\n"
    head = ["\n" if _RULE.fullmatch(line.strip()) else line for line in head]
    sample = _without_preamble(head, table.options.header_row)
    by_blanks = max(_BLANK_SEPARATED, key=lambda cell: _fit(_split_blanks(sample, cell)).regular)
    separator = separator or _choose_separator(sample, _fit(_split_blanks(sample, by_blanks)))
    table.dialect["separator"] = separator
    if separator == " ":
        return _split_blanks(_without_long_cells(table, chain(head, lines)), by_blanks)
    return _split_at(table, chain(head, lines), separator)


def _read_lines(lines: Iterator[str], most: int) -> list[str]:
    """Fewer if they are very long."""
    found, size = [], 0
    for line in islice(lines, most):
        found.append(line)
        if (size := size + len(line)) > 2 * LINE_BYTES:
            break
    return found


def _without_preamble(head: list[str], header_row: int | None) -> list[str]:
    """The lines that decide the separator. A preamble may have another, and outnumber the data."""
    if header_row and header_row < len(head):
        return head[header_row - 1 :][:SAMPLE]
    data = _data_lines(head)
    if len(data) > 2 and data.start > 3 and len(data) < 0.8 * len(head):
        return head[data.start - 1 : data.stop][:SAMPLE]
    return head[:SAMPLE]


def _data_lines(lines: list[str]) -> range:
    """The longest run of lines that begin with a number, or with a name that is repeated."""
    firsts = [_FIRST_CELL.findall(line.lstrip(' \t;|,"')[:200])[0] for line in lines]
    counts = Counter(firsts)
    return longest_run(
        re.match(r"[-+.]?\d", first)
        or (counts[first] > 2 and re.match(r"\w.*\d", line.lstrip(' \t;|,"')))
        for first, line in zip(firsts, lines, strict=True)
    )


def longest_run(flags: Iterable[object]) -> range:
    """The indices of the longest run of true values; of equal runs, the last."""
    runs = re.finditer("1+", "".join("1" if flag else "0" for flag in flags))
    return max(reversed([range(*run.span()) for run in runs]), key=len, default=range(0))


def _without_long_cells(table: Table, lines: Iterable[str]) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if len(line) > CELL_CHARACTERS and max(map(len, line.split()), default=0) > CELL_CHARACTERS:
            raise long_cell(table.source, f"line {number}")
        yield line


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
    cells = [
        cell.strip() for row in regular[-min(10, len(regular) // 2 + 1) :] for cell in row[:500]
    ]
    kinds = [(kind_of(cell), cell) for cell in cells if cell]
    clean = not any("," in cell and kind != "number" for kind, cell in kinds)
    return _Fit(len(regular), sum(kind in VALUES for kind, _ in kinds) / max(len(kinds), 1), clean)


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
        if reader.line_num == number:
            raise long_cell(table.source, f"line {number}") from None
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
