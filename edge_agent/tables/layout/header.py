"""Which row holds the column names, among titles, units and data.

The later rows show which columns hold numbers or dates. A header has words in those columns.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from statistics import multimode

from edge_agent.errors import UserError
from edge_agent.tables.cells.kinds import VALUES, Kind, kind_of, usual_kind
from edge_agent.tables.cells.numbers import is_unit_of_measure, parse_number
from edge_agent.tables.table import Row, Table, caseless


@dataclass(frozen=True)
class Heading:
    header: int | None
    """The index of the row of names."""
    start: int
    """The index of the first row of data."""
    width: int
    """How many cells a row of data has."""


class _Shape:
    """What the rows of data look like."""

    def __init__(self, rows: Sequence[Row]) -> None:
        later = [cells for _, cells in rows[len(rows) // 2 :]]
        self.width = max(multimode(map(len, later)))
        typical = [cells for cells in later if len(cells) == self.width][-40:]
        columns = list(zip(*typical, strict=True))
        self.used = sum(any(column) for column in columns)
        kinds = enumerate(map(usual_kind, columns))
        self.kinds: dict[int, Kind] = {i: kind for i, kind in kinds if kind in VALUES}

    def compare(self, cells: list[str]) -> tuple[int, int]:
        """In how many columns of numbers or dates the row has one too, and something else."""
        found = [(kind_of(cells[i]), kind) for i, kind in self.kinds.items() if i < len(cells)]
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
    return Heading(header, next(data, below.start), shape.width)


def _find_header(table: Table, rows: Sequence[Row], shape: _Shape, wanted: set[str]) -> int | None:
    def hits(index: int) -> int:
        return len(wanted.intersection(map(caseless, rows[index][1])))

    wide = [i for i, (_, cells) in enumerate(rows) if shape.is_wide(cells)]
    if not shape.kinds:
        return max(wide, key=lambda i: (hits(i), _filled(rows[i][1])), default=0)
    wide = wide[: len(wide) // 2 + 4]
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
        symbols = sum(is_unit_of_measure(n) and (len(n) < 4 or not n.isalpha()) for n in names)
        ends_title = index + 1 in candidates and rows[index + 1][0] > number + 1
        return (
            hits(index),
            not all(map(is_unit_of_measure, names)) and symbols <= len(names) / 2,
            not re.match(r"#\w", cells[0]),
            min(len(names), shape.used),
            not (cells[0].endswith(":") or ends_title),
            -symbols if shape.used == 2 else 0,
            # Details of the export come in pairs, above the names. Descriptions come below them.
            index if shape.used == 2 else -index,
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
