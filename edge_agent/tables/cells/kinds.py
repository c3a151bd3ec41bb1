"""Whether a cell is a number, a date, a time of day or a word. No numpy."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal

from edge_agent.tables.cells.dates import split_datetime
from edge_agent.tables.cells.numbers import is_missing, parse_number, split_unit

Kind = Literal["missing", "number", "date", "clock", "word"]
VALUES: tuple[Kind, ...] = ("number", "date", "clock")


def kind_of(cell: str) -> Kind:
    if parse_number(cell) is not None:
        return "number"
    if is_missing(cell):
        return "missing"
    if stamp := split_datetime(cell):
        return "date" if stamp.day else "clock"
    return "number" if split_unit(cell) else "word"


def usual_kind(cells: Iterable[str]) -> Kind:
    """The kind of most of the cells that are not missing."""
    counts = Counter(map(kind_of, cells))
    del counts["missing"]
    return max(counts, key=lambda kind: (counts[kind], kind != "word"), default="missing")
