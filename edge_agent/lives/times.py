"""Which columns of a log hold its times, and the span of time that each row states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, tzinfo

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.tables.cells.kinds import usual_kind
from edge_agent.tables.columns.dates import Times
from edge_agent.tables.columns.times import may_be_dates, read_times_together
from edge_agent.tables.layout.date_and_time import date_and_time, expand_pairs
from edge_agent.tables.table import Column, Table, WrongKind, caseless
from edge_agent.text import listed, quoted

_START = re.compile(r"start|begin|(?<![a-z])(?:from|von)|open|report|creat|rais|d[eé]but|inicio")
_END = re.compile(r"(?<![a-z])(?:end|to$|bis|fin)|end$|stop|clos|complet|done")


@dataclass(frozen=True, kw_only=True, eq=False)
class Spans:
    """For each row; NaN where it has no time."""

    time: Floats
    earliest: Floats
    latest: Floats
    dated: bool


def date_columns(table: Table) -> list[Column]:
    """The columns of dates. A time of day in a column of its own goes with its date."""
    found = []
    for column in table.columns:
        pair = date_and_time(table, column)
        if (pair and pair[1] is column) or not may_be_dates(column):
            continue
        kind = usual_kind(column.sample)
        if kind == "date" or (kind == "number" and _are_dates(table, column)):
            found.append(column)
    return found


def _are_dates(table: Table, column: Column) -> bool:
    try:
        return read_times_together([replace(table, notes=[])], [column])[0].dated
    except WrongKind:
        return False


def time_columns(table: Table, named: str | None, meter: str | None) -> list[Column]:
    """One column, or a start and an end. `meter` is the data's time column if it holds ages."""
    if named is not None:
        columns = [table.require(name) for name in expand_pairs(table, [named])]
        is_one_time = set(date_and_time(table, columns[0]) or ()) == set(columns)
        return columns[:1] if is_one_time else columns
    own = table.find(meter) if meter and not re.fullmatch(r"c\d+", meter) else None
    dates = date_columns(table)
    if own and not (dates and "" in own.distinct[0]):
        return [own]
    if len(dates) == 1 or (len(dates) == 2 and table.dialect.get("header_row") == 0):
        return dates
    ends = [column for column in dates if _END.search(_words(column))]
    starts = [column for column in dates if _START.search(_words(column))]
    if len(dates) == 2 and len(starts) == len(ends) == 1 and starts != ends:
        return [*starts, *ends]
    if dates:
        raise UserError(
            f"{table.source} has dates in {listed((quoted(c.name) for c in dates), 12)}. Name the "
            "column that says when the work was done with --event-time, or two as START,END."
        )
    nor = f", and none named {quoted(meter)}" if meter else ""
    raise UserError(
        f"{table.source} has no column of dates{nor}. Name its column of times with --event-time. "
        f"Its columns: {listed((column.name for column in table.columns), 30)}."
    )


def _words(column: Column) -> str:
    return caseless(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name))


def read_spans(tables: Sequence[Table], columns: Sequence[Sequence[Column]]) -> list[Spans]:
    """All columns are read together, so that they share one order of day and month."""
    pairs = [(table, column) for table, own in zip(tables, columns, strict=True) for column in own]
    times = iter(read_times_together([t for t, _ in pairs], [c for _, c in pairs]))
    return [
        _spans(table, own, [next(times) for _ in own])
        for table, own in zip(tables, columns, strict=True)
    ]


def _spans(table: Table, columns: Sequence[Column], times: Sequence[Times]) -> Spans:
    if times[0].dated != times[-1].dated:
        raise UserError(
            f"{table.source}: only one of {quoted(columns[0].name)} and {quoted(columns[1].name)} "
            "holds dates. Give --event-time one column, or a start and an end."
        )
    firsts = [own.values for own in times]
    lasts = [
        _ends_of_days(table, column, own.values, len(columns) == 2) if own.dated else own.values
        for column, own in zip(columns, times, strict=True)
    ]
    middles = [(first + last) / 2 for first, last in zip(firsts, lasts, strict=True)]
    return Spans(
        time=np.fmax(middles[0], middles[-1]),
        earliest=np.fmin(firsts[0], firsts[-1]),
        latest=np.fmax(lasts[0], lasts[-1]),
        dated=times[0].dated,
    )


def _ends_of_days(table: Table, column: Column, seconds: Floats, in_range: bool) -> Floats:
    """`seconds`, but the next midnight where a row gives only a day.

    Spreadsheets and databases write a day as its midnight, so a column of midnights gives days.
    """
    zone, ends = table.options.zone(), seconds.copy()
    known = np.flatnonzero(~np.isnan(seconds))
    ends[known] = [_end_if_midnight(moment, zone) for moment in seconds[known].tolist()]
    if not in_range and (ends[known] > seconds[known]).all():
        return ends
    return np.where([":" in cell for cell in column.cells()], seconds, ends)


def _end_if_midnight(seconds: float, zone: tzinfo) -> float:
    local = datetime.fromtimestamp(seconds, zone)
    return (local + timedelta(days=1)).timestamp() if local.time() == time() else seconds
