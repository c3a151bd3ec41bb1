"""A date in one column and the time of day in another."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from edge_agent.errors import UserError
from edge_agent.signals.units import DATE_NAME
from edge_agent.tables.cells.dates import DAY, split_datetime
from edge_agent.tables.cells.kinds import mostly, usual_kind
from edge_agent.tables.cells.numbers import is_missing, parse_number
from edge_agent.tables.cells.numeric_dates import SERIAL_ZERO, SERIALS
from edge_agent.tables.table import Column, Table, caseless
from edge_agent.text import quoted

_CLOCK_NAME = re.compile(r"(?:utc|local)? ?_?(?:time|(?:uhr)?zeit|heure|hora|ora|tijd)|hh:?mm:?ss")
_DIGITS = re.compile(r"([01]?\d|2[0-3])[.-]?([0-5]\d)[.-]?([0-5]\d)")


def date_and_time(table: Table, column: Column) -> tuple[Column, Column] | None:
    """The date column and the time-of-day column that belong together, if `column` is either."""
    if (own := _role(column)) is None:
        return None
    place = table.columns.index(column)
    toward = 1 if own == "day" else -1
    nearby = [
        table.columns[i] for i in (place + toward, place - toward) if 0 <= i < len(table.columns)
    ]
    partners = [other for other in nearby if _role(other) not in (own, None)]
    if not partners:
        roles = [(other, role) for other in table.columns if (role := _role(other))]
        partners = [other for other, role in roles if role != own and len(roles) == 2]
    if not partners:
        return None
    return (column, partners[0]) if own == "day" else (partners[0], column)


def join_date_and_time(day: Column, clock: Column) -> Iterator[str]:
    """Each row's date and time of day as one cell."""
    days, codes = day.distinct
    dates = [as_day(cell) for cell in days]
    rewrite = _as_clock if _is_bare_clock(clock) else str
    for code, cell in zip(codes.data, clock.cells(), strict=True):
        yield f"{dates[code]} {rewrite(cell)}" if dates[code] and cell else ""


def _role(column: Column) -> str | None:
    if column.rows is not None:
        return None
    if _is_bare_clock(column):
        return "clock"
    if DATE_NAME.search(caseless(column.name)):
        sample = [as_day(cell) for cell in _values(column)]
    elif column.typed or usual_kind(sample := _values(column)[:20]) not in ("date", "clock"):
        return None
    else:
        sample = _values(column)
    parsed = [parts for cell in sample if (parts := split_datetime(cell))]
    if len(parsed) <= len(sample) / 2:
        return None
    if mostly(parts.day and not parts.clock for parts in parsed):
        return "day"
    return (
        "clock" if mostly(not parts.day and (parts.clock or 0) <= DAY for parts in parsed) else None
    )


def _values(column: Column) -> list[str]:
    return [cell for cell in column.sample if not is_missing(cell)]


def _is_bare_clock(column: Column) -> bool:
    """Whether it has 143000, 14.30.00 or a spreadsheet's 0.604167, under a name like Time."""
    if not _CLOCK_NAME.fullmatch(caseless(column.name)) or not (sample := _values(column)):
        return False
    fractions = [_fraction(cell) is not None for cell in sample]
    # A rising age may pass 1 in its last rows, and is no time of day.
    if mostly(fractions) and fractions[-1]:
        return True
    # A program that took 003000 for a number has dropped its zeros.
    fitting = [cell for cell in sample if _DIGITS.fullmatch(cell.zfill(6))]
    allowed = len(sample) // 100 + (len(sample) > 10)
    return len(sample) - len(fitting) <= allowed and max(map(len, fitting), default=0) > 5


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
    parts = split_datetime(cell) if ":" in cell else None
    return parts.day if parts and parts.day and not parts.clock else cell


def with_partners(table: Table, columns: list[Column]) -> list[Column]:
    """`columns`, and the date or the time of day that goes with any of them."""
    return [*columns, *(each for c in columns for each in date_and_time(table, c) or ())]


def expand_pairs(table: Table, names: Sequence[str]) -> list[str]:
    """`Date,Time` stands for two columns, unless one column has that name."""
    found: list[str] = []
    for name in names:
        parts = re.split(r"\s*[,+ ]\s*", name)
        is_pair = len(parts) == 2 and not table.find(name) and all(map(table.find, parts))
        found += parts if is_pair else [name]
    return found


def time_column(table: Table, name: str) -> Column:
    columns = [table.require(part) for part in expand_pairs(table, [name])]
    if len(columns) == 2 and set(date_and_time(table, columns[0]) or ()) != set(columns):
        raise UserError(
            f"{table.source}: {quoted(name)} names two columns, which are not a date and a time "
            "of day. Name one column with --time."
        )
    return columns[0]
