"""Histories handed to trackers, row by row, as a gateway would have received them."""

from collections.abc import Iterator, Sequence

import numpy as np

from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.forecast import Forecast
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.reading import Reading
from edge_agent.tables.histories import History


def play(model: FittedModel, histories: Sequence[History], rule: AlarmRule) -> Iterator[Forecast]:
    """One forecast a row. Assets take turns as they do in the file, each in order of age."""
    places = np.concatenate([history.places for history in histories])
    owners = np.repeat(np.arange(len(histories)), [len(history.ages) for history in histories])
    streams = [_forecasts(model, history, rule) for history in histories]
    left = [len(history.ages) for history in histories]
    for owner in owners[np.argsort(places)]:
        yield next(streams[owner])
        left[owner] -= 1
        if not left[owner]:
            next(streams[owner], None)  # frees the tracker


def _forecasts(model: FittedModel, history: History, rule: AlarmRule) -> Iterator[Forecast]:
    tracker = model.track(history.name, rule)
    for row, values in enumerate(history.values):
        if history.timestamps is None:
            reading = Reading(tuple(values.tolist()), age=float(history.ages[row]))
        else:
            reading = Reading(tuple(values.tolist()), timestamp=float(history.timestamps[row]))
        yield tracker.update(reading)
