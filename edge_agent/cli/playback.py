"""A file's rows handed to trackers, as a gateway would have received them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from edge_agent.lives.events import Event
from edge_agent.lives.readings import Readings, to_readings
from edge_agent.lives.settle import settle
from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.forecast import Forecast
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.reading import Reading
from edge_agent.tables.histories import Histories

Work = dict[int, Literal["replacement", "repair"]]
"""By the first row after it."""


def play(
    model: FittedModel, assets: Histories, events: Mapping[str, Sequence[Event]], rule: AlarmRule
) -> Iterator[Forecast]:
    """One forecast a reading. Assets take turns as they do in the file, each in order of age."""
    columns, signals = model.profile.columns, model.profile.signals
    every = [to_readings(history, columns, signals, lambda rows: None) for history in assets.units]
    left = [len(each.ages) for each in every]
    streams = [
        _forecasts(
            model,
            each,
            _logged_work(model, each, events[each.name], assets.dated),
            rule,
            assets.dated,
        )
        for each in every
    ]
    places = np.concatenate([each.places for each in every])
    for owner in np.repeat(np.arange(len(every)), left)[np.argsort(places, kind="stable")]:
        yield next(streams[owner])
        left[owner] -= 1
        if not left[owner]:
            next(streams[owner], None)  # frees the tracker


def _logged_work(
    model: FittedModel, readings: Readings, events: Sequence[Event], dated: bool
) -> Work:
    index, sensors = model.profile.wear, len(model.profile.columns.readings)
    if events and index and index.curve:
        wear = index.of(readings.values[:, :sensors], readings.values[:, sensors:])
        events, _ = settle(events, readings.times, wear, dated=dated)
    work: Work = {}
    for event in events:
        row = int(np.searchsorted(readings.times, event.time))
        if row and work.get(row) != "replacement":
            work[row] = "repair" if event.kind == "repair" else "replacement"
    return work


def _forecasts(
    model: FittedModel, readings: Readings, work: Work, rule: AlarmRule, dated: bool
) -> Iterator[Forecast]:
    tracker = model.track(readings.name, rule)
    for row, values in enumerate(readings.values):
        timestamp = readings.times.item(row) if dated else None
        age = readings.ages.item(row)
        yield tracker.update(Reading(tuple(values.tolist()), age, timestamp, work.get(row)))
