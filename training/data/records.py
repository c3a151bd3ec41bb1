"""Read each machine's record: its rows, through the running rule and the window."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edge_agent.errors import UserError
from edge_agent.lives.readings import Signals, sampled_columns, to_readings
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import LARGEST_VALUE, Columns
from edge_agent.signals.settings import settings_of
from edge_agent.signals.units import DAY
from edge_agent.tables.histories import Histories, History, column_names, read_histories
from edge_agent.tables.options import ReadOptions
from edge_agent.text import counted, listed
from training.data.fleet import Fleet
from training.data.life import Record
from training.options import Options
from training.progress import Progress


class Samples(NamedTuple):
    histories: Histories
    has_state: bool
    state: int
    """The state's column, if there is one. It may be one of the inputs."""


def read_samples(fleet: Fleet, data: Any, options: Options, read_options: ReadOptions) -> Samples:
    state = options.state
    if state and fleet.pairs:
        names = column_names(data, read_options)
        present = {name.casefold() for name in names} | {f"c{i + 1}" for i in range(len(names))}
        state = state if state.casefold() in present else None
    wanted = tuple(dict.fromkeys([*fleet.columns.inputs, *([state] if state else [])]))
    histories = read_histories(
        data,
        unit=options.unit,
        time=fleet.columns.time,
        columns=sampled_columns(wanted, _named_as(wanted, options.signals)),
        read_options=read_options,
        keep_first=options.running is not None,  # a meter stands still while the machine does
    )
    return Samples(histories, bool(state), wanted.index(state) if state else 0)


def with_records(fleet: Fleet, samples: Samples, signals: Signals, progress: Progress) -> Fleet:
    """Adds the columns as the file names them, the signal settings and the records."""
    read, sensors, inputs = (
        samples.histories,
        len(fleet.columns.readings),
        len(fleet.columns.inputs),
    )
    columns = Columns(
        unit=read.unit,
        time=read.time,
        readings=read.columns[:sensors],
        conditions=read.columns[sensors:inputs],
        dated=read.dated,
    )
    signals = _with_max_gap(_named_as(read.columns, signals), read)
    passed = replace(columns, conditions=read.columns[sensors : max(inputs, samples.state + 1)])
    total, done = sum(len(history.ages) for history in read.units), 0

    def advanced(rows: int) -> None:
        nonlocal done
        done += rows
        if total > 200_000:
            progress("Running rule and windows", done, total)

    records, notes = [], [*fleet.notes, *read.notes]
    for history in read.units:
        found = to_readings(_checked(history, read.time, notes), passed, signals, advanced)
        record = Record(
            name=found.name,
            times=found.times,
            ages=found.ages,
            readings=found.values[:, :sensors],
            conditions=found.values[:, sensors:inputs],
            state=found.values[:, samples.state] if samples.has_state else None,
            stops=found.stops,
        )
        records += [record] if len(found.ages) else []
    notes += _what_was_kept(read, records, signals)
    return replace(
        fleet, columns=columns, signals=signals, records=tuple(records), notes=tuple(notes)
    )


def without_extremes(values: Floats) -> Floats:
    extreme = np.abs(values) > LARGEST_VALUE
    return np.where(extreme, np.nan, values) if extreme.any() else values


def _checked(history: History, time: str, notes: list[str]) -> History:
    if history.ages[0] < 0:
        raise UserError(
            f'Unit "{history.name}" has the age {history.ages[0]:g} in "{time}". '
            "--time must count up from when the part was new."
        )
    if history.timestamps is None and _starts_again(history):
        notes.append(
            f'"{time}" starts again in unit "{history.name}", and sorting by it mixes the rows of '
            "several parts into one life. If it is the part's own age, give --time a date or the "
            "machine's hour meter, or give each life a name of its own in the --unit column."
        )
    values = without_extremes(history.values)
    if extreme := int(np.isnan(values).sum() - np.isnan(history.values).sum()):
        notes.append(f'Unit "{history.name}" has {extreme} values beyond 1e15, taken as missing.')
    return replace(history, values=values)


def _starts_again(history: History) -> bool:
    """Whether the file has a few long runs of rising ages, which cover the same ages."""
    restarts = np.count_nonzero(np.diff(history.ages[np.argsort(history.places)]) < 0)
    interleaved = np.count_nonzero(np.diff(history.places) < 0)
    return bool(0 < 5 * restarts < interleaved)


def _named_as(names: tuple[str, ...], signals: Signals) -> Signals:
    """The running rule with its column spelled as in `names`, where only the case differs."""
    if (rule := settings_of(signals).running) is None:
        return signals
    name = next((each for each in names if each.casefold() == rule.name.casefold()), rule.name)
    return {**signals, "running": str(signals["running"]).replace(rule.name, name, 1)}


def _with_max_gap(signals: Signals, read: Histories) -> Signals:
    steps = [np.diff(each.timestamps) for each in read.units if each.timestamps is not None]
    if "running" not in signals or not sum(map(len, steps)):
        return signals
    return {**signals, "max_gap": max(DAY, 3 * float(np.median(np.concatenate(steps))))}


def _what_was_kept(read: Histories, records: list[Record], signals: Signals) -> list[str]:
    if not records:
        raise UserError(
            f"No row meets --running '{signals.get('running')}'. Check the limit against that "
            "column's range, which `edge-train inspect` shows."
        )
    if not signals:
        return []
    rows, kept = (sum(len(each.ages) for each in group) for group in (read.units, records))
    flags = " and ".join(f"--{name}" for name in ("running", "window") if name in signals)
    notes = [f"With {flags}, {counted(rows, 'row')} make {counted(kept, 'reading')}."]
    if read.dated and "running" in signals:
        notes[0] += " Ages are in operating hours."
    if idle := {each.name for each in read.units} - {each.name for each in records}:
        notes.append(f"These never ran, and are left out: {listed(sorted(idle))}.")
    return notes
