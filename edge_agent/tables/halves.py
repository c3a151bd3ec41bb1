"""A date in one column and the time of day in another."""

import re
from collections.abc import Iterator
from datetime import date, timedelta

from edge_agent.tables.date_spelling import DAY, parse_stamp
from edge_agent.tables.epochs import DATE_NAME, SERIAL_ZERO, SERIALS
from edge_agent.tables.kinds import usual_kind
from edge_agent.tables.spelling import is_missing, parse_number
from edge_agent.tables.table import Column, Table, folded

_CLOCK_NAME = re.compile(r"(?:utc|local)? ?_?(?:time|(?:uhr)?zeit|heure|hora|ora|tijd)|hh:?mm:?ss")
_DIGITS = re.compile(r"([01]?\d|2[0-3])[.-]?([0-5]\d)[.-]?([0-5]\d)")


def date_and_clock(table: Table, column: Column) -> tuple[Column, Column] | None:
    """The date column and the time-of-day column that belong together, if `column` is either."""
    if (own := _half(column)) is None:
        return None
    place = table.columns.index(column)
    toward = 1 if own == "day" else -1
    nearby = [
        table.columns[i] for i in (place + toward, place - toward) if 0 <= i < len(table.columns)
    ]
    partners = [other for other in nearby if _half(other) not in (own, None)]
    if not partners:
        halves = [(other, half) for other in table.columns if (half := _half(other))]
        partners = [other for other, half in halves if half != own and len(halves) == 2]
    if not partners:
        return None
    return (column, partners[0]) if own == "day" else (partners[0], column)


def joined(day: Column, clock: Column) -> Iterator[str]:
    """Each row's date and time of day as one cell."""
    days, codes = day.distinct
    spelled = [as_day(cell) for cell in days]
    respell = _as_clock if _is_bare_clock(clock) else str
    for code, cell in zip(codes.tolist(), clock.cells(), strict=True):
        yield f"{spelled[code]} {respell(cell)}" if spelled[code] and cell else ""


def _half(column: Column) -> str | None:
    if column.rows is not None:
        return None
    if _is_bare_clock(column):
        return "clock"
    if DATE_NAME.search(folded(column.name)):
        sample = [as_day(cell) for cell in _values(column)]
    elif column.typed or usual_kind(sample := _values(column)[:20]) not in ("date", "clock"):
        return None
    else:
        sample = _values(column)
    stamps = [stamp for cell in sample if (stamp := parse_stamp(cell))]
    if len(stamps) <= len(sample) / 2:
        return None
    if all(stamp.day and not stamp.clock for stamp in stamps):
        return "day"
    return "clock" if all(not stamp.day and (stamp.clock or 0) <= DAY for stamp in stamps) else None


def _values(column: Column) -> list[str]:
    return [cell for cell in column.sample() if not is_missing(cell)]


def _is_bare_clock(column: Column) -> bool:
    """Whether it has 143000, 14.30.00 or a spreadsheet's 0.604167, under a name like Time."""
    if not _CLOCK_NAME.fullmatch(folded(column.name)) or not (sample := _values(column)):
        return False
    if all(_fraction(cell) is not None for cell in sample):
        return True
    # A program that took 003000 for a number has dropped its zeros.
    return max(map(len, sample)) > 5 and all(_DIGITS.fullmatch(cell.zfill(6)) for cell in sample)


def _fraction(cell: str) -> float | None:
    number = parse_number(cell)
    return number if number is not None and 0 <= number < 1 else None


def _as_clock(cell: str) -> str:
    if (fraction := _fraction(cell)) is not None:
        seconds = round(fraction * 86400)
        return f"{seconds // 3600}:{seconds // 60 % 60}:{seconds % 60}"
    digits = _DIGITS.fullmatch(cell.zfill(6))
    return ":".join(digits.groups()) if digits else cell


def as_day(cell: str) -> str:
    """The date alone, from a serial number, from 20250331.0, or from a date at midnight."""
    for mark in ".,":
        number = parse_number(cell, mark)
        if number is not None and number.is_integer():
            if int(number) not in SERIALS:
                return f"{number:.0f}"
            return (date(1970, 1, 1) + timedelta(number - SERIAL_ZERO)).isoformat()
    stamp = parse_stamp(cell) if ":" in cell else None
    return stamp.day if stamp and stamp.day and not stamp.clock else cell
