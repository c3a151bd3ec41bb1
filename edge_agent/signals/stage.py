"""Turn one machine's samples into readings: leave out stops, count the age, reduce windows.

The same samples give the same readings, with or without a `save` and `restore` in between.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.prognosis.reading import Columns, Reading
from edge_agent.signals.age import AgeCounter
from edge_agent.signals.settings import SignalSettings, WindowLength
from edge_agent.signals.units import DAY, HOUR
from edge_agent.signals.window import Window

Result = Reading | RejectedReading


class Sample(NamedTuple):
    values: Mapping[str, float]
    """By column: the inputs, what the running rule names, and the age if it is measured."""
    timestamp: float
    held: Collection[str] = ()
    """The values that were carried over from an earlier sample, and not measured again."""
    received: float = math.inf
    """When it arrived, if known. A timestamp far ahead of that is from a clock that jumped."""


class SignalStage:
    __slots__ = ("_columns", "_counter", "_longest_gap", "_settings", "_unit", "_window")

    def __init__(
        self, settings: SignalSettings, columns: Columns, unit: float | None, max_gap: float = DAY
    ) -> None:
        """`unit` is the length of a unit of age in seconds. A counted age needs it.

        With a running rule, a gap between samples counts for at most `max_gap` seconds, because
        the machine may have stopped in it.
        """
        self._settings, self._columns = settings, columns
        self._unit = unit if settings.counts_age(columns) else None
        assert self._unit or not settings.counts_age(columns), "a counted age needs a unit"
        self._longest_gap = max_gap if settings.running else math.inf
        self._counter = AgeCounter()
        self._window: Window | None = None

    @property
    def in_window(self) -> bool:
        return self._window is not None

    @property
    def window_end(self) -> float | None:
        """The timestamp at which the open window ends, if it is by the clock and has samples."""
        length, window = self._settings.window, self._window
        if length and length.seconds and window and window.held:
            return (window.index + 1) * length.seconds
        return None

    def add(self, sample: Sample) -> list[Result]:
        """The reading that this sample completes, if any."""
        running, age = self.advance(sample)
        if length := self._settings.window:
            return self._add_to_window(sample, length, age, running)
        values = [sample.values.get(name, math.nan) for name in self._columns.inputs]
        return [Reading(tuple(values), age, sample.timestamp)] if running else []

    def advance(self, sample: Sample) -> tuple[bool, float | None]:
        """Whether the machine runs, and its age. Unlike `add`, this makes no reading."""
        rule, counter = self._settings.running, self._counter
        runs = rule is None or bool(rule.holds(sample.values.get(rule.name, math.nan)))
        if not self._unit:
            return runs, sample.values.get(self._columns.time)
        counter.advance(sample.timestamp, sample.received, longest=self._longest_gap, running=runs)
        start = self._settings.start_age if counter.first_life else 0
        return runs, counter.seconds / self._unit + start

    def pause(self) -> None:
        """Count no time from the last sample to the next."""
        self._counter.running = False

    def shift(self, seconds: float) -> None:
        """The samples' clock has been set by this much, and no time has passed."""
        counter, window, length = self._counter, self._window, self._settings.window
        counter.mark = None if counter.mark is None else counter.mark + seconds
        counter.fell_from = None if counter.fell_from is None else counter.fell_from + seconds
        if window and length and (length.seconds or window.age is None):
            span = length.seconds or (length.age or 1) * HOUR
            last = window.timestamp or window.index * span  # it has none if the machine stood
            window.index = math.floor((last + seconds) / span + 1e-9)
        if window and window.timestamp:
            window.timestamp += seconds

    def resume(self, age: float, timestamp: float) -> None:
        """Count on from an age that came from dates or a meter, unless it is counting already."""
        counter = self._counter
        if self._unit and counter.mark is None:
            start = self._settings.start_age if counter.first_life else 0
            counter.seconds = max(age - start, 0) * self._unit
            counter.mark, counter.running = timestamp, True

    def flush(self) -> list[Result]:
        """Close the open window, and return its reading if the machine ran in it."""
        window, self._window = self._window, None
        if not window or not (window.held or window.totals):
            return []
        own, usual = self._settings.reduce_by_column, self._settings.reduce
        values = [window.reduce(name, own.get(name, usual)) for name in self._columns.inputs]
        return [Reading(tuple(values), window.age, window.timestamp)]

    def reset(self) -> None:
        """Begin a new life."""
        self._counter, self._window = AgeCounter(first_life=False), None

    def save(self) -> dict[str, Any]:
        """Plain data for JSON. They share their parts with the state, so encode them at once."""
        saved: dict[str, Any] = {}
        if self._counter.mark is not None or not self._counter.first_life:
            saved["meter"] = vars(self._counter)
        if self._window:
            saved |= {"span": self._settings.window, "window": vars(self._window)}
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from `save`. A window of another length is dropped; the age is kept."""
        same = tuple(saved.get("span", ())) == self._settings.window
        window = Window(**saved["window"]) if same else None
        counter = AgeCounter(**saved.get("meter", {}))
        # A count that is not kept up would be out of date when it is needed again: see `resume`.
        self._counter = counter if self._unit else AgeCounter(first_life=counter.first_life)
        self._window = window

    def _add_to_window(
        self, sample: Sample, length: WindowLength, age: float | None, running: bool
    ) -> list[Result]:
        if length.age:
            position = (sample.timestamp / HOUR if age is None else age) / length.age
        else:
            position = sample.timestamp / (length.seconds or 1)
        index = math.floor(position + 1e-9)  # 0.3 / 0.1 is just under 3
        if self._window and index == self._window.index - 1:
            late = "A sample came after its window had closed. Send them in order."
            return [RejectedReading("out_of_order", late)]
        results = self.flush() if self._window and index != self._window.index else []
        window = self._window = self._window or Window(index)
        if running:
            values = sample.values
            window.add({k: values[k] for k in self._columns.inputs if k in values}, sample.held)
            window.timestamp, window.age = sample.timestamp, age
        return results
