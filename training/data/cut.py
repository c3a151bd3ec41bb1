"""Cut each machine's record into lives: where its log says, and where its readings do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from edge_agent.lives.events import Event
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.renewal.wear import WearIndex
from edge_agent.text import listed
from training.data import cautions
from training.data.life import Began, Ended, Record
from training.data.reconcile import Work, differences, reconcile
from training.data.returns import Return, find_returns
from training.data.wear import extent

_PATTERN = 3  # returns that are believed whatever their size
_CYCLES = 8  # returns from which a slow trend beneath them can be told


@dataclass(frozen=True, kw_only=True, eq=False)
class Span:
    """The rows of a record between two pieces of work."""

    record: Record
    rows: slice
    start: float
    end: float
    start_age: float
    end_age: float
    """These two are the machine's."""
    began: Began | None
    """None for a first life whose beginning nothing tells."""
    ended: Ended
    logged: bool = False


class Cut(NamedTuple):
    spans: list[Span]
    notes: list[str]
    cycle: float | None = None
    """The time between cleanings, where those make a sawtooth on a slow trend."""


def cut(
    records: Sequence[Record],
    wears: Sequence[Floats],
    events: Mapping[str, Sequence[Event]],
    *,
    dated: bool,
    split: bool,
) -> Cut:
    """`wears` are each record's rough index of wear. `split`: look for work that no log has."""
    found = find_returns([each.ages for each in records], wears) if split else [[] for _ in records]
    if cycle := _sawtooth(records, found):
        found = [[] for _ in records]
    noticed = _classified(records, found)
    notes = []
    if any(found) and not _is_convincing(found, noticed, wears):
        names = listed(record.name for record, own in zip(records, noticed, strict=True) if own)
        notes.append(
            f"The wear falls back in {names}, but not clearly enough to be taken for a repair. "
            "If it was one, name it in a log with --events and --repair."
        )
        noticed = [[] for _ in records]
    told = [events.get(record.name, []) for record in records]
    work = reconcile(records, wears, told, noticed, dated=dated)
    spans = [
        span for record, own in zip(records, work, strict=True) for span in _spans(record, own)
    ]
    notes += differences(records, work)
    if split and not cycle:
        jobs = [len(own.logged) + len(own.unlogged) for own in work]
        notes += cautions.level_changes(records, wears, jobs)
    return Cut(spans, notes, cycle)


def _is_convincing(
    found: Sequence[list[Return]], noticed: Sequence[list[Event]], wears: Sequence[Floats]
) -> bool:
    """One or two returns may be quirks of a sensor, unless one takes back most of a life's wear."""
    low, high = extent(wears)
    pairs = [p for p in zip(chain(*found), chain(*noticed), strict=True) if p[0].borne_out]
    return len(pairs) >= _PATTERN or any(
        event.kind == "replacement" and each.fall > (high - low) / 2 for each, event in pairs
    )


def _sawtooth(records: Sequence[Record], found: Sequence[list[Return]]) -> float | None:
    """The time between returns, if in most machines they restore less and less all through."""
    cycles = []
    for record, returns in zip(records, found, strict=True):
        if len(returns) >= _CYCLES:
            quarters = [np.median(q) for q in np.array_split([each.after for each in returns], 4)]
            fall = np.median([each.fall for each in returns])
            if (np.diff(quarters) > 0).all() and quarters[-1] - quarters[0] > fall / 2:
                cycles.append(np.median(np.diff(record.times[[each.row for each in returns]])))
    return float(np.median(cycles)) if 2 * len(cycles) > len(records) else None


def _classified(records: Sequence[Record], found: Sequence[list[Return]]) -> list[list[Event]]:
    """A return to the level that the machines' best returns reach is a replacement."""
    lows = np.array([min(each.after for each in returns) for returns in found if returns] or [0.0])
    new = min(float(np.median(lows)), 0.0)
    index = WearIndex(spread=(1.48 * float(np.median(np.abs(lows - np.median(lows)))),))
    classified = []
    for record, returns in zip(records, found, strict=True):
        events, ages = [], record.ages
        pace = sum(each.fall for each in returns) / max(np.ptp(ages), 1e-300)
        for row, before, after, _ in returns:
            # The new part may have been wearing since just after the last row of the old one.
            unseen = 2 * pace * (ages[row] - ages[row - 1])
            is_new = index.is_new(after - new - unseen, before - new)
            time = float(record.times[row])
            events.append(Event(time, "replacement" if is_new else "repair", time, time))
        classified.append(events)
    return classified


def _spans(record: Record, work: Work) -> list[Span]:
    times, ages = record.times, record.ages
    span = Span(
        record=record,
        rows=slice(0, len(times)),
        start=float(times[0]),
        end=float(times[-1]),
        start_age=float(ages[0]),
        end_age=float(ages[-1]),
        began=None,
        ended="running",
    )
    spans, step = [], float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    for event in sorted([*work.logged, *work.unlogged]):
        began: Began = "repaired" if event.kind == "repair" or event in work.denied else "new"
        row, age = (
            int(np.searchsorted(times, event.time)),
            float(np.interp(event.time, times, ages)),
        )
        if event.time <= times[0]:
            # The age is known from work before the first row only if no stop can have intervened.
            if not len(record.stops) and ages[-1] > ages[0]:
                age -= (times[0] - event.time) * np.ptp(ages) / np.ptp(times)
                span = replace(span, start=event.time, start_age=age, began=began)
            elif times[0] - event.time <= step:
                span = replace(span, began=began)
        elif event.time <= times[-1] or event.earliest <= times[-1] + 2 * step:
            ended = replace(span, rows=slice(span.rows.start, row), end=event.time, end_age=age)
            spans.append(replace(ended, ended=event.kind, logged=event in work.logged))
            if row == len(times):  # the record stops because of this work
                return spans
            span = replace(
                span, rows=slice(row, len(times)), start=event.time, start_age=age, began=began
            )
    return [*spans, span]
