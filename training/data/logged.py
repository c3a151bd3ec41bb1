"""A fleet without readings: from a maintenance log alone, or from a table of lifetimes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.lives.events import Event, merge_jobs
from edge_agent.lives.log import Entry, read_log
from edge_agent.lives.machines import name_key
from edge_agent.lives.options import KINDS
from edge_agent.lives.patterns import classify, labels_of
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import LARGEST_VALUE, Columns
from edge_agent.tables.cells.numbers import parse_number
from edge_agent.tables.columns.times import read_times_together
from edge_agent.tables.histories import column_names
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.reader import read_tables
from edge_agent.tables.sources import rereadable
from edge_agent.tables.table import Table, caseless, gather_notes, natural_key
from edge_agent.text import counted, listed, quoted
from training.data.fleet import Fleet, Unit
from training.data.life import Began, Ended, Life
from training.options import Options

_ENOUGH_WHOLE = 5  # failures from new, with which the lives of unknown start add little
_ROWS_A_LIFE, _MOST_ROWS = 20, 200


def fleet_from_log(options: Options, read_options: ReadOptions) -> Fleet:
    """Each machine's lives run from event to event, and the last until the log's end."""
    _check_options(options, "a log")
    options = replace(options, events=rereadable(options.events))
    time = options.event_time or options.time
    if time and not options.event_time:  # --time may only be a name for the model's column
        time = (
            time
            if caseless(time) in map(caseless, column_names(options.events, read_options))
            else None
        )
    named = replace(options, event_unit=options.event_unit or options.unit, event_time=time)
    log = read_log(named, read_options, None)
    entries = _one_spelling(log.entries)
    if not any(entry.kind for entry in entries):
        raise UserError(" ".join(["No matching row has both a time and a machine.", *log.notes]))
    spans = _observed(entries, dated=log.dated)
    events, merged = merge_jobs(entries, spans, dated=log.dated)
    hours = 3600 if log.dated else 1
    lives = [life for name in spans for life in _lives(name, events[name], spans[name], hours)]
    parts = _through_repairs(lives)
    used, notes = _usable(parts, [name for name in spans if not events[name]])
    if len(parts) < len(lives):
        notes.append(
            "Without readings the effect of a repair is unknown, so the calendar counts a part's "
            "life through its repairs, until it fails or is replaced."
        )
    if all(life.began == "new" for life in used):  # of the rest, only a failure is worth showing
        lives = [life for life in lives if life.began != "unknown" or life.ended == "failure"]
    return Fleet(
        columns=Columns(
            unit=log.unit,
            time=options.time or ("time" if log.dated else log.time),
            readings=(),
            dated=log.dated,
        ),
        units=_units(used),
        lives=tuple(lives),
        notes=(*log.notes, *merged, *notes),
    )


def _one_spelling(entries: Sequence[Entry]) -> list[Entry]:
    """Each machine under the first of its spellings, such as P07, p07 and P7."""
    names: dict[tuple[str, ...], str] = {}
    return [e._replace(machine=names.setdefault(name_key(e.machine), e.machine)) for e in entries]


def _observed(entries: Sequence[Entry], *, dated: bool) -> dict[str, tuple[float, float]]:
    """From when to when the log covers each machine. An hour meter is each machine's own."""
    times: dict[str, list[float]] = {}
    for entry in entries:
        times.setdefault(entry.machine, []).append(entry.time)
    whole = min(map(min, times.values())), max(map(max, times.values()))
    return {
        name: whole if dated else (min(times[name]), max(times[name]))
        for name in sorted(times, key=natural_key)
    }


def _lives(
    machine: str, events: Sequence[Event], span: tuple[float, float], per_unit: float
) -> Iterator[Life]:
    began: list[Began] = ["repaired" if event.kind == "repair" else "new" for event in events]
    ended: list[Ended] = [event.kind for event in events]
    began.insert(0, "unknown")
    ended.append("running")
    times = pairwise([span[0], *(event.time for event in events), span[1]])
    for (start, end), first, last in zip(times, began, ended, strict=True):
        if end > start:
            yield Life(
                unit=machine,
                start=start,
                end=end,
                length=(end - start) / per_unit,
                began=first,
                ended=last,
                logged=last != "running",
            )


def _through_repairs(lives: Sequence[Life]) -> list[Life]:
    """One life for each part, from its fitting to its removal."""
    parts: list[Life] = []
    for life in lives:
        if life.began == "repaired" and parts and (part := parts[-1]).unit == life.unit:
            length = part.length + life.length
            parts[-1] = replace(part, end=life.end, length=length, ended=life.ended)
        else:
            parts.append(life)
    return parts


def _usable(parts: list[Life], eventless: Sequence[str]) -> tuple[list[Life], list[str]]:
    """The lives to fit on.

    A log does not say whether a machine was in service before its first event, or whether one
    without any has the part at all. The lives from a first event on assume neither, and are
    unbiased by themselves.
    """
    whole = [life for life in parts if life.began == "new"]
    if len(whole) == len(parts):
        return parts, []
    if sum(life.ended == "failure" for life in whole) >= _ENOUGH_WHOLE:
        note = "The time before a machine's first event has no known start, and is not fitted."
        if eventless:
            note += f" Nor are the machines without any: {listed(eventless)}."
        return whole, [note]
    return parts, [
        f"Few failures follow a known start, so {counted(len(parts) - len(whole), 'part')} of "
        "unknown age are used too. That assumes that every machine in the log has this part, and "
        "was in service from the log's first row."
    ]


def fleet_from_lifetimes(data: Any, options: Options, read_options: ReadOptions) -> Fleet:
    """Each row is a unit, and `--time` its age when it failed or was last seen."""
    _check_options(options, "a table of lifetimes")
    time, patterns = options.time or "time", options.patterns()
    wanted = [time, *filter(None, [options.unit]), *(n for p in patterns for n, _ in p.terms)]
    tables, notes = read_tables(data, replace(read_options, time_as="age"), wanted)
    clocks = [table.require(time) for table in tables]
    times = read_times_together(tables, clocks)
    names = _unit_names(tables, options)
    lengths = np.concatenate([each.values for each in times])
    if any(each.dated for each in times) or len(set(names)) < len(names):
        raise _needs_readings(f"{tables[0].source} is no table of lifetimes, with one row a unit")
    _check_not_histories(tables, time, lengths, options)

    ends: list[Ended] = ["failure"] * len(names)
    if patterns:
        kinds, matched = classify(tables, patterns)
        rest: Ended = "running" if options.failure else "failure"
        choices: tuple[Ended, ...] = (*KINDS, rest)
        ends, notes = [choices[kind] for kind in np.concatenate(kinds)], notes + matched
    for name in _survivors(options.survivors, names):
        ends[names.index(name)] = "running"
    usable = (lengths > 0) & (lengths <= LARGEST_VALUE)
    if not usable.all():
        lacking = [name for name, good in zip(names, usable, strict=True) if not good]
        notes.append(f"These have no life above 0, and are left out: {listed(lacking)}.")
    lives = [
        Life(unit=name, start=0.0, end=length, length=length, began="new", ended=end)
        for name, length, end, good in zip(names, lengths.tolist(), ends, usable, strict=True)
        if good
    ]
    if not lives:
        raise UserError(f"{tables[0].source} has no life above 0 in {quoted(time)}. Check --time.")
    note = f"Without --readings, each row is read as one unit, and {quoted(time)} as its life."
    if not patterns and not options.survivors:
        note += " All count as failed. If some had not, pass --failure COL=PATTERN or --survivors."
    return Fleet(
        columns=Columns(unit=options.unit, time=clocks[0].name, readings=(), dated=False),
        units=_units(lives),
        lives=tuple(lives),
        notes=(note, *gather_notes(tables), *notes),
    )


def _unit_names(tables: Sequence[Table], options: Options) -> list[str]:
    """From --unit; or else from the column that has the --survivors; or else the rows' numbers."""
    wanted = {name.strip() for value in options.survivors for name in value.split(",")}
    names: list[str] = []
    for table in tables:
        others = [
            column for column in table.columns if column is not table.find(options.time or "")
        ]
        holders = (c for c in others if wanted and wanted <= set(labels_of(table, c)))
        if column := table.require(options.unit) if options.unit else next(holders, None):
            names += labels_of(table, column)
        else:
            names += [str(len(names) + row + 1) for row in range(table.size)]
    return names


def _survivors(given: Sequence[str], names: Sequence[str]) -> list[str]:
    lists = [[value] if value in names else value.split(",") for value in given]
    survivors = [name.strip() for each in lists for name in each if name.strip()]
    for name in survivors:
        if name not in names:
            raise UserError(
                f"--survivors names {quoted(name)}, which is no unit.{did_you_mean(name, names)} "
                f"The units: {listed(names, 20)}. --unit names their column."
            )
    return survivors


def _check_not_histories(
    tables: Sequence[Table], time: str, ages: Floats, options: Options
) -> None:
    """Refuse histories for which --readings was forgotten. Their rows would be short lives."""
    others = [column for column in tables[0].columns if column is not tables[0].find(time)]
    if options.unit or not others or len(ages) < 4:
        return
    steps = np.diff(ages)
    rising = steps[steps > 0]
    at_even_steps = len(rising) > 2 and np.isclose(rising, np.median(rising), 0.02).mean() > 0.7
    in_several_runs = len(ages) >= 20 and 0.8 < (steps >= 0).mean() < 1 and not options.failure
    measured = any((parse_number(cell) or 0) % 1 for each in others for cell in each.sample)
    in_one_run = (steps >= 0).all() and measured and not (options.failure or options.survivors)
    if at_even_steps or in_several_runs or in_one_run:
        raise _needs_readings(
            f"{quoted(time)} counts up in {tables[0].source}, as in histories. If each row is "
            "one unit's life, name the column of units with --unit"
        )


def _needs_readings(reason: str) -> UserError:
    return UserError(
        f"Name the sensor columns with --readings, as in --readings vibration,current. {reason}."
    )


def _check_options(options: Options, source: str) -> None:
    names = "conditions state pairs threshold running window degradation measurement surrogate"
    given = [f"--{name}" for name in names.split() if getattr(options, name) not in (None, ())]
    if options.method not in ("auto", "calendar"):
        given.append(f"--method {options.method}")
    if given:
        raise _needs_readings(f"{given[0]} needs them, and {source} alone fits only the calendar")


def _units(lives: Sequence[Life]) -> tuple[Unit, ...]:
    """Their rows are ages at even steps, at which a backtest scores the forecasts."""
    step = float(np.median([life.length for life in lives])) / _ROWS_A_LIFE
    totals, numbers = Counter(life.unit for life in lives), Counter[str]()
    units = []
    for life in lives:
        numbers[life.unit] += 1
        ages = np.linspace(0, life.length, int(np.clip(life.length / step, 2, _MOST_ROWS)) + 1)
        units.append(
            Unit(
                name=life.unit if totals[life.unit] == 1 else f"{life.unit}#{numbers[life.unit]}",
                ages=ages,
                readings=np.zeros((len(ages), 0)),
                conditions=np.zeros((len(ages), 0)),
                life=life.length,
                failed=life.ended == "failure",
                began=life.began,
            )
        )
    return tuple(units)
