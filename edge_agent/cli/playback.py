"""A file's rows handed to trackers, as a gateway would have received them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from edge_agent.lives.events import Event
from edge_agent.lives.readings import Readings, to_readings
from edge_agent.lives.settle import at_returns, pair, settle
from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.forecast import Forecast
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.reading import Reading
from edge_agent.prognosis.renewal.detector import ReturnDetector
from edge_agent.prognosis.renewal.wear import CONFIRMATIONS, WearIndex
from edge_agent.signals.units import HOUR
from edge_agent.tables.histories import Histories


def play(
    model: FittedModel, assets: Histories, events: Mapping[str, Sequence[Event]], rule: AlarmRule
) -> Iterator[Forecast]:
    """One forecast a reading. Assets take turns as they do in the file, each in order of age."""
    columns, signals = model.profile.columns, model.profile.signals
    every = [to_readings(history, columns, signals, lambda rows: None) for history in assets.units]
    left = [len(each.ages) for each in every]
    streams = [_forecasts(model, each, events[each.name], rule, assets.dated) for each in every]
    places = np.concatenate([each.places for each in every])
    for owner in np.repeat(np.arange(len(every)), left)[np.argsort(places, kind="stable")]:
        yield next(streams[owner])
        left[owner] -= 1
        if not left[owner]:
            next(streams[owner], None)  # frees the tracker


def _forecasts(
    model: FittedModel, readings: Readings, events: Sequence[Event], rule: AlarmRule, dated: bool
) -> Iterator[Forecast]:
    times, ages, work = readings.times, readings.ages, _logged_work(model, readings, events, dated)
    # A replacement before the first row gives the part's age, unless stops may have intervened.
    earlier = work.pop(0, None)
    is_new = bool(earlier and earlier.kind != "repair" and "running" not in model.profile.signals)
    if earlier and is_new:
        ages = ages - ages[0] + (times[0] - earlier.time) / (HOUR if dated else 1)
    tracker = model.track(readings.name, rule, is_new=is_new)
    for row, values in enumerate(readings.values):
        reading = Reading(
            tuple(values.tolist()), ages.item(row), times.item(row) if dated else None
        )
        if event := work.get(row):
            since = ages.item(row) - float(np.interp(event.time, times, ages))
            reading = replace(
                reading,
                after="repair" if event.kind == "repair" else "replacement",
                since_work=since,
            )
        yield tracker.update(reading)


def _logged_work(
    model: FittedModel, readings: Readings, events: Sequence[Event], dated: bool
) -> dict[int, Event]:
    """By the first row after it. Of several before one row, the last replacement counts."""
    index, sensors = model.profile.wear, len(model.profile.columns.readings)
    if events and index and index.curve:
        wear = index.of(readings.values[:, :sensors], readings.values[:, sensors:])
        events, _ = settle(events, readings.times, wear, dated=dated)
        if index.acts and (noticed := _noticed(index, readings, sensors)):
            usual = float(np.ptp(readings.times)) / len(noticed)
            pairs = pair(events, noticed, readings.times, usual)
            events = at_returns(events, pairs, readings.times)
    work: dict[int, Event] = {}
    for event in events:
        row = int(np.searchsorted(readings.times, event.time))
        if not row or row not in work or event.kind != "repair":
            work[row] = event
    return work


def _noticed(index: WearIndex, readings: Readings, sensors: int) -> list[Event]:
    """The work that a tracker would notice by itself, at the first reading after it."""
    detector, found = ReturnDetector(index, Memory(b"")), list[Event]()
    for row, cells in enumerate(readings.values):
        values = tuple(cells.tolist())
        change = detector.update(values[:sensors], values[sensors:])
        if change == "replacement" or change == "repair":
            time = readings.times.item(row - CONFIRMATIONS + 1)
            found.append(Event(time, change, time, time))
        elif change == "resumed":
            found.pop()
    return found
