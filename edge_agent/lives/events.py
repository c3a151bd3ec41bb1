"""Each machine's failures, replacements and repairs, as a maintenance log states them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from edge_agent.errors import UserError
from edge_agent.lives.log import Entry, read_log
from edge_agent.lives.meter import read_meters
from edge_agent.lives.options import KINDS, EventOptions, Kind
from edge_agent.lives.patterns import tally
from edge_agent.tables.histories import Histories
from edge_agent.tables.options import ReadOptions
from edge_agent.text import counted, iso_time, listed, quoted

ONE_JOB = 25 * 3600
"""Dated entries this many seconds apart can be one job: a day, even when the clocks change."""
SHORT = 0.03
"""A time between events below this share of the usual one is hardly a life."""


class Event(NamedTuple):
    time: float
    """Seconds since 1970 or an age: the moment, the middle of the day, or the end of the range."""
    kind: Kind
    earliest: float
    latest: float
    """The span that the entry states: a whole day, a range, or just the moment."""


def events_for(
    histories: Histories, data: Any, options: EventOptions, read_options: ReadOptions
) -> tuple[dict[str, list[Event]], list[str]]:
    """Each history's events in order of time, on its own time axis, and notes for the user.

    Events before the first reading and after the last are included. `data` is what `histories`
    were read from. It is read again if the log has dates and the histories have ages.
    """
    if not options.events:
        check_has_log(options)
        return {history.name: [] for history in histories.units}, []
    log = read_log(options, read_options, histories)
    if histories.dated and not log.dated:
        raise UserError(
            f"The data have dates, but the log's {quoted(log.time)} holds numbers. Name the log's "
            "column of dates with --event-time, or the data's column of ages with --time."
        )
    spans = {}
    for history in histories.units:
        times = history.ages if history.timestamps is None else history.timestamps
        spans[history.name] = float(times[0]), float(times[-1])
    notes = [*log.notes, *_other_machines(log.entries, list(spans))]
    if log.dated == histories.dated:
        events, merged = merge_jobs(log.entries, spans, dated=log.dated)
    else:
        meters, dates = read_meters(histories, data, read_options)
        days = {name: (meters[name].dates[0], meters[name].dates[-1]) for name in spans}
        events, merged = merge_jobs(log.entries, days, dated=True)
        for name, own in events.items():
            at = meters[name].at
            own[:] = [Event(at(e.time), e.kind, at(e.earliest), at(e.latest)) for e in own]
        notes.append(
            f"The log's dates are turned into {quoted(histories.time)} by the data's "
            f"{quoted(dates)}."
        )
    return events, [*notes, *merged, *_coverage(events, spans)]


def check_has_log(options: EventOptions) -> None:
    """Refuse options of a log where there is none."""
    given = [f"--{pattern.kind}" for pattern in options.patterns()]
    given += ["--event-unit"] * bool(options.event_unit) + ["--event-time"] * bool(
        options.event_time
    )
    if given and not options.events:
        raise UserError(f"{given[0]} describes a maintenance log. Name the log with --events.")


def merge_jobs(
    entries: Iterable[Entry], spans: Mapping[str, tuple[float, float]], *, dated: bool
) -> tuple[dict[str, list[Event]], list[str]]:
    """One event for each job, for the machines in `spans`, which says when each was observed.

    Entries are one job if their times overlap, or if they lie within a day of each other and
    that is short beside the usual time between events.
    """
    rows: dict[str, list[Event]] = {name: [] for name in spans}
    for entry in entries:
        if entry.kind and entry.machine in rows:
            rows[entry.machine].append(Event(entry.time, entry.kind, entry.earliest, entry.latest))
    usual = _usual_gap([*spans[name], *(e.time for e in own)] for name, own in rows.items())
    day, short = ONE_JOB * dated, SHORT * usual
    events: dict[str, list[Event]] = {}
    same, near, brief = 0, [], []
    for name, own in rows.items():
        jobs: list[list[Event]] = []
        for event in sorted(own):
            gap = event.time - jobs[-1][0].time if jobs else math.inf
            # An order that stayed open for months does not absorb the jobs done meanwhile.
            if gap <= max(day, 5 * short) and any(_overlap(each, event) for each in jobs[-1]):
                same += 1
            elif gap <= min(day / 2 if _fails_anew(event, jobs) else day, short):
                near.append(_place(name, event, dated))
            else:
                jobs.append([])
            jobs[-1].append(event)
        events[name] = own = [_joined(job) for job in jobs]
        brief += [_place(name, b, dated) for a, b in pairwise(own) if b.time - a.time < short]
    notes = []
    if same:
        notes.append(
            f"Merged {counted(same, 'row')} of the log with another of the same machine and time."
        )
    if near:
        notes.append(
            f"Merged {counted(len(near), 'row')} of the log with another up to a day earlier, as "
            f"one job: {listed(near, 3)}."
        )
    if brief:
        notes.append(
            f"Very soon after the event before: {listed(brief, 3)}. Each ends a short life. If it "
            "is the same job, remove the row or narrow the pattern."
        )
    return events, notes


def _overlap(earlier: Event, later: Event) -> bool:
    return later.time == earlier.time or later.earliest < earlier.latest


def _fails_anew(event: Event, jobs: Sequence[Sequence[Event]]) -> bool:
    """Whether a failure follows other work. A shift later, that is the new part's early failure."""
    return bool(jobs) and event.kind == "failure" and all(e.kind != "failure" for e in jobs[-1])


def _joined(job: Sequence[Event]) -> Event:
    """The kind that comes first in KINDS, at the time that is stated most exactly."""
    exact = min(job, key=lambda e: (e.latest - e.earliest, KINDS.index(e.kind)))
    kind = min((e.kind for e in job), key=KINDS.index)
    return Event(exact.time, kind, min(e.earliest for e in job), max(e.latest for e in job))


def _usual_gap(machines: Iterable[Sequence[float]]) -> float:
    """The median gap, weighted by length so that repeated entries do not shorten it."""
    gaps = np.sort(np.concatenate([np.diff(np.sort(times)) for times in machines]))
    return float(gaps[np.searchsorted(gaps.cumsum(), gaps.sum() / 2)])


def _place(machine: str, event: Event, dated: bool) -> str:
    return f"{machine} on {iso_time(event.time)[:10]}" if dated else f"{machine} at {event.time:g}"


def _other_machines(entries: Sequence[Entry], machines: Sequence[str]) -> list[str]:
    known = set(machines)
    others = Counter(e.machine for e in entries if e.kind and e.machine not in known)
    if others and not any(entry.machine in known for entry in entries):
        raise UserError(
            f"None of the log's machines is in the data. The log has {tally(others)}, and the data "
            f"have {listed(machines)}. Check --event-unit and --unit, and spell them alike in both."
        )
    note = f"Ignored the events of machines that the data lack: {tally(others, 10)}."
    return [note] if others else []


def _coverage(
    events: Mapping[str, Sequence[Event]], spans: Mapping[str, tuple[float, float]]
) -> list[str]:
    within: Counter[str] = Counter()
    before = after = 0
    for name, own in events.items():
        first, last = spans[name]
        before += sum(event.latest < first for event in own)
        after += sum(event.earliest > last for event in own)
        within.update(e.kind for e in own if e.latest >= first and e.earliest <= last)
    kinds = ", ".join(counted(within[kind], kind) for kind in KINDS if within[kind])
    note = f"Within the readings, the log has {kinds or 'no event'}."
    outside = {"before a machine's first reading": before, "after a machine's last reading": after}
    if others := " and ".join(f"{count} {where}" for where, count in outside.items() if count):
        note += f" It also has {others}."
    if not within and others:
        note += " Check that both cover the same period, and --date-order."
    if within and (quiet := [name for name, own in events.items() if not own]):
        note += f" It has none for {listed(quiet, 10)}."
    return [note]
