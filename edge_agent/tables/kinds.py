"""A first look at cells: are they numbers, dates, times of day or words?"""

from collections import Counter
from collections.abc import Iterable
from typing import Literal

from edge_agent.tables.date_spelling import parse_stamp
from edge_agent.tables.spelling import is_missing, parse_number, split_measure

Kind = Literal["missing", "number", "date", "clock", "word"]
VALUES: tuple[Kind, ...] = ("number", "date", "clock")


def kind_of(cell: str) -> Kind:
    if parse_number(cell) is not None:
        return "number"
    if is_missing(cell):
        return "missing"
    if stamp := parse_stamp(cell):
        return "date" if stamp.day else "clock"
    return "number" if split_measure(cell) else "word"


def usual_kind(cells: Iterable[str]) -> Kind:
    """The kind of most of the cells that are not missing."""
    counts = Counter(map(kind_of, cells))
    del counts["missing"]
    return max(counts, key=lambda kind: (counts[kind], kind != "word"), default="missing")
