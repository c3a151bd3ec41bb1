"""Whether a cell is a number, a date, a time of day or a word. No numpy."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal

from edge_agent.tables.cells.dates import split_datetime
from edge_agent.tables.cells.durations import parse_duration
from edge_agent.tables.cells.numbers import is_missing, parse_number
from edge_agent.tables.cells.units import split_unit

Kind = Literal["missing", "number", "date", "clock", "word"]
VALUES: tuple[Kind, ...] = ("number", "date", "clock")
"""A clock is a time of day or a length of time."""

_DIGIT = re.compile(r"\d")


def kind_of(cell: str) -> Kind:
    if parse_number(cell) is not None:
        return "number"
    if is_missing(cell):
        return "missing"
    if not _DIGIT.search(cell):
        return "word"
    if parts := split_datetime(cell):
        return "date" if parts.day else "clock"
    if parse_duration(cell, fewest_terms=2) is not None:
        return "clock"
    return "number" if split_unit(cell) else "word"


def usual_kind(cells: Iterable[str]) -> Kind:
    """The kind of most of the cells that are not missing."""
    counts = Counter(map(kind_of, cells))
    del counts["missing"]
    return max(counts, key=lambda kind: (counts[kind], kind != "word"), default="missing")


def mostly(verdicts: Iterable[object]) -> bool:
    """Whether all are true, but for one in ten, or one of at least four. False if there is none."""
    every = list(map(bool, verdicts))
    return bool(every) and every.count(False) <= max(len(every) // 10, len(every) > 3)
