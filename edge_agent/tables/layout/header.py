"""Which row holds the column names, among titles, units and data.

The later rows show which columns hold numbers or dates. A header has words in those columns.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from statistics import multimode

from edge_agent.errors import UserError
from edge_agent.tables.cells.delimited import SAMPLE, longest_run
from edge_agent.tables.cells.durations import parse_duration
from edge_agent.tables.cells.kinds import VALUES, Kind, kind_of, usual_kind
from edge_agent.tables.cells.numbers import parse_number
from edge_agent.tables.cells.units import is_unit_of_measure
from edge_agent.tables.limits import PREAMBLE_LINES, check_size
from edge_agent.tables.table import Row, Table, caseless

CELLS = 1_000_000
"""How many cells are held as separate strings at a time."""


@dataclass(frozen=True)
class Heading:
    header: int | None
    """The index of the row of names."""
    start: int
    """The index of the first row of data."""
    width: int
    """How many cells a row of data has."""
    begins_with_name: bool
    """The first cell of a row of data is a word, such as its unit's name."""


class _Shape:
    """What the rows of data look like."""

    def __init__(self, rows: Sequence[Row]) -> None:
        firsts = Counter(next(filter(None, cells)) for _, cells in rows)
        run = longest_run(
            begins_with_value(cells)
            or (firsts[next(filter(None, cells))] > 2 and first_value(cells) is not None)
            for _, cells in rows
        )
        # The later half of the rows is data, unless a preamble or a footer is long.
        self.start = run.start if 2 < len(run) < 0.75 * len(rows) else 0
        data = rows[run.start : run.stop] if self.start else rows
        later = [cells for _, cells in data[len(data) // 2 :]]
        self.width = max(multimode(map(len, later)))
        typical = [cells for cells in later if len(cells) == self.width][-40:]
        columns = list(zip(*typical, strict=True))
        self.used = sum(any(column) for column in columns)
        kinds = enumerate(map(usual_kind, columns))
        self.begins_with_name = usual_kind(columns[0]) == "word"
        self.kinds: dict[int, Kind] = {i: kind for i, kind in kinds if kind in VALUES}

    def compare(self, cells: list[str]) -> tuple[int, int]:
        """In how many columns of numbers or dates the row has one too, and something else."""
        found = [
            (kind if kind == "clock" and parse_duration(cells[i]) else kind_of(cells[i]), kind)
            for i, kind in self.kinds.items()
            if i < len(cells)
        ]
        agree = sum(own == kind for own, kind in found)
        return agree, sum(own != "missing" for own, _ in found) - agree

    def is_data(self, cells: list[str]) -> bool:
        agree, differ = self.compare(cells)
        if not self.kinds or agree > differ:
            return True
        first = min(self.kinds)  # the time, as a rule: it is there even when every sensor failed
        return first < len(cells) and kind_of(cells[first]) == self.kinds[first]

    def is_wide(self, cells: list[str]) -> bool:
        return _filled(cells) >= max(min(2, self.used), self.used / 2)


def read_head(table: Table, rows: Iterator[Row]) -> list[Row]:
    """The first rows: enough with values to show the table's shape, after any preamble."""
    head, values, cells = [], 0, 0
    for row in islice(rows, PREAMBLE_LINES):
        check_size(table.source, columns=len(row[1]))
        head.append(row)
        values, cells = values + (first_value(row[1]) is not None), cells + len(row[1])
        has_data = len(head) >= SAMPLE and values > SAMPLE / 2
        if cells > CELLS or (has_data and (begins_with_value(row[1]) or len(head) > 4 * SAMPLE)):
            break
    return head


def first_value(cells: list[str]) -> int | None:
    """The index of the first number or date."""
    return next((i for i, cell in enumerate(cells) if cell and kind_of(cell) in VALUES), None)


def begins_with_value(cells: list[str]) -> bool:
    return kind_of(next(filter(None, cells))) in VALUES


def is_header(cells: list[str], below: list[str], above: Sequence[str] = ()) -> bool:
    """Whether a row could name the cells `below` it, and is no remark, units row or data."""
    names = {cell for cell in cells if cell}
    if (
        len(names) < 2
        or _filled(cells) < _filled(below) - (not cells[0])
        or re.match(r"#\w", cells[0])
    ):
        return False
    if any(cell and cell in others for cell, *others in zip_longest(cells, below, above)):
        return False
    words = sum(kind_of(name) == "word" for name in names)
    is_units = all(map(is_unit_of_measure, names)) or _symbols(names) > len(names) / 2
    return words > max(1, 0.7 * len(names)) and not is_units


def _symbols(names: set[str]) -> int:
    """How many are units of measure that would hardly be a name."""
    return sum(is_unit_of_measure(name) and (len(name) < 4 or not name.isalpha()) for name in names)


def find_heading(table: Table, rows: Sequence[Row], wanted: Sequence[str]) -> Heading:
    """`rows` are the first that are not empty. `wanted` are names that the user expects."""
    shape = _Shape(rows)
    header: int | None = None
    if line := table.options.header_row:
        header = next((i for i, (number, _) in enumerate(rows) if number == line), None)
        if header is None:
            raise UserError(
                f"{table.source} has no column names at {table.line(line)}. "
                "Give --header-row the number that an editor shows, or 0 if there is no header."
            )
    elif line is None:
        header = _find_header(table, rows, shape, {caseless(name) for name in wanted})
    below = range(0 if header is None else header + 1, len(rows))
    data = (
        i
        for i in below
        if shape.is_data(rows[i][1]) and (header is not None or len(rows[i][1]) >= shape.width)
    )
    return Heading(header, next(data, below.start), shape.width, shape.begins_with_name)


def _find_header(table: Table, rows: Sequence[Row], shape: _Shape, wanted: set[str]) -> int | None:
    def hits(index: int) -> int:
        return len(wanted.intersection(map(caseless, rows[index][1])))

    wide = [i for i, (_, cells) in enumerate(rows) if shape.is_wide(cells)]
    if not shape.kinds:
        return max(wide, key=lambda i: (hits(i), _filled(rows[i][1])), default=0)
    wide = wide[: max(len(wide) // 2 + 4, sum(i <= shape.start for i in wide))]
    compared = {i: shape.compare(rows[i][1]) for i in wide}
    candidates = [i for i in wide if compared[i][1] and not compared[i][0] and i < len(rows) - 1]
    if not any(hits(i) or _filled(rows[i][1]) >= shape.used - 1 for i in candidates):
        full = next((i for i in wide if _filled(rows[i][1]) >= shape.used - 1), None)
        if full is not None and _names_with_numbers(rows[full:], shape):
            table.note(
                f"The column names are taken from {table.line(rows[full][0])}. "
                "If that is data, pass --header-row 0."
            )
            return full

    def score(index: int) -> tuple[int, ...]:
        number, cells = rows[index]
        names = {cell for cell in cells if cell}
        symbols = _symbols(names)
        ends_title = index + 1 in candidates and rows[index + 1][0] > number + 1
        return (
            hits(index),
            not all(map(is_unit_of_measure, names)) and symbols <= len(names) / 2,
            not re.match(r"#\w", cells[0]),
            min(len(names), shape.used),
            not (cells[0].endswith(":") or ends_title),
            -symbols if shape.used == 2 else 0,
            # Details of the export come in pairs, above the names. Descriptions come below them.
            index if shape.used == 2 or len(candidates) > 8 else -index,
        )

    best = max(candidates, key=score, default=None)
    if best is None:
        return None
    return next(i for i in candidates if rows[i][1] == rows[best][1])


def _names_with_numbers(rows: Sequence[Row], shape: _Shape) -> bool:
    """Whether the first row is a header such as `time,100,200`, or a data frame's `,0,1,2`."""
    cells = rows[0][1]
    later = [row for _, row in rows[1:40]]
    for i, column in enumerate(zip_longest(cells, *later, fillvalue="")):
        differs = [kind_of(cell) not in (shape.kinds.get(i), "missing") for cell in column]
        if i in shape.kinds and differs[0] and not any(differs[2:]):
            return True
    numbers = [parse_number(cell) for cell in cells if cell]
    if numbers != list(range(len(numbers))):
        return False
    if not cells[0]:
        return all(row[0] for row in later)
    fractions = sum("." in "".join(row[1:]) for row in later) > len(later) / 2
    return len(numbers) > 2 and fractions and "." not in "".join(cells)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))
