"""Pass a table's rows through the gateway's own signal stage, for `fit` and for `replay`."""

from array import array
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import Columns, Reading
from edge_agent.signals.settings import Running, SignalSettings, settings_of
from edge_agent.signals.stage import Sample, SignalStage
from edge_agent.signals.units import DAY, HOUR
from edge_agent.tables.histories import History

Signals = Mapping[str, str | float]
"""As `Profile.signals`."""

_BLOCK = 50_000  # rows turned into Python numbers at a time


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    """One machine's readings. The arrays have a row for each."""

    name: str
    times: Floats
    """Seconds since 1970 if the table has dates, or else its time column's numbers."""
    ages: Floats
    values: Floats
    places: Floats
    """As `History.places`, for the row that completed the reading."""
    stops: Floats
    """Shape (stops, 2): when each stop began and ended."""


def sampled_columns(inputs: tuple[str, ...], signals: Signals) -> tuple[str, ...]:
    """The columns to read: `inputs`, and then the running rule's, if it is not among them."""
    rule = settings_of(signals).running
    return inputs if rule is None or rule.name in inputs else (*inputs, rule.name)


def to_readings(
    history: History, columns: Columns, signals: Signals, advanced: Callable[[int], None]
) -> Readings:
    """`history` has the `sampled_columns`. `advanced` is told how many more rows are done."""
    times = history.ages if history.timestamps is None else history.timestamps
    settings, width = settings_of(signals), len(columns.inputs)
    if not (settings.running or settings.window):
        values, places = history.values, history.places.astype(float)
        return Readings(
            name=history.name, times=times, ages=history.ages, values=values, places=places,
            stops=np.zeros((0, 2)),
        )  # fmt: skip
    if settings.window and settings.window.seconds and history.timestamps is None:
        raise UserError(
            f'--window is "{signals["window"]}", but "{columns.time}" holds ages and not dates. '
            "Give the window as a bare number, in that column's unit."
        )
    names, table = sampled_columns(columns.inputs, signals), array("d")
    for row, reading in _pass(history, columns, names, settings, signals, advanced):
        time = reading.timestamp if history.timestamps is not None else reading.age
        assert time is not None
        age = (time - times[0]) / HOUR if reading.age is None else reading.age
        if not table or age > table[-width - 2]:  # the gateway refuses an age that stands still
            table.extend((time, age, history.places[row], *reading.values))
    rows = np.frombuffer(table).reshape(-1, 3 + width)
    ages = rows[:, 1]
    if len(rows) and history.timestamps is not None and not settings.counts_age(columns):
        ages = ages - ages[0]  # a tracker counts hours from its first reading
    return Readings(
        name=history.name,
        times=rows[:, 0],
        ages=ages,
        places=rows[:, 2],
        values=rows[:, 3:],
        stops=_stops(times, history.values, names, settings.running),
    )


def _pass(
    history: History,
    columns: Columns,
    names: tuple[str, ...],
    settings: SignalSettings,
    signals: Signals,
    advanced: Callable[[int], None],
) -> Iterator[tuple[int, Reading]]:
    stage = SignalStage(settings, columns, HOUR, float(signals.get("max_gap", DAY)))
    values, stamps = history.values, history.timestamps
    if stamps is None:
        values, names = np.column_stack([values, history.ages]), (*names, columns.time)
        stamps = np.zeros(len(values))
    for start in range(0, len(values), _BLOCK):
        block = zip(
            *(each[start : start + _BLOCK].tolist() for each in (values, stamps)), strict=True
        )
        for row, (cells, stamp) in enumerate(block, start):
            for result in stage.add(Sample(dict(zip(names, cells, strict=True)), stamp)):
                if isinstance(result, Reading):
                    yield row, result
        advanced(min(_BLOCK, len(values) - start))
    yield from ((len(values) - 1, last) for last in stage.flush() if isinstance(last, Reading))


def _stops(times: Floats, values: Floats, names: tuple[str, ...], rule: Running | None) -> Floats:
    if rule is None:
        return np.zeros((0, 2))
    levels, inverse = np.unique(values[:, names.index(rule.name)], return_inverse=True)
    stopped = np.array([not rule.holds(level) for level in levels.tolist()])[inverse]
    edges = np.flatnonzero(np.diff(stopped, prepend=False, append=False))
    return times[np.minimum(edges, len(times) - 1)].reshape(-1, 2)
