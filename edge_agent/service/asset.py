"""One asset at work: its readings go into the journal, and its tracker follows the journal.

Usually the tracker is current and answers each reading at once. After a start, a change of model
or a failure it is behind. It then catches up from its checkpoint, or from the beginning of the
life, a slice at a time, while new readings are kept and other assets go on.
"""

import logging
import math
import zlib
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import replace

from edge_agent.errors import RejectedReading, UserError
from edge_agent.prognosis.forecast import Forecast
from edge_agent.prognosis.model import Model
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Reading
from edge_agent.prognosis.tracker import Tracker
from edge_agent.service.clock import HOUR, Moment
from edge_agent.service.config import AssetSettings
from edge_agent.service.state import AssetState
from edge_agent.service.store import Checkpoint, Row, Store
from edge_agent.service.timeline import Pace, Verdicts

log = logging.getLogger(__name__)

_READINGS_A_CHECKPOINT = 384  # at least: a checkpoint weighs as much as some 300 readings
_MOST_SKIPPED = 3


class Asset:
    def __init__(
        self,
        state: AssetState,
        settings: AssetSettings,
        model: Model | None,
        profiles: Mapping[str, Profile],
        store: Store,
    ) -> None:
        """Without a `model`, readings are kept by the last model's columns until there is one."""
        self.state, self.settings, self.model = state, settings, model
        self.failure: str | None = None
        self.unsaved = 0
        """Readings that the tracker has taken since its checkpoint."""
        self.saved_row = 0
        self._profiles, self._store = profiles, store
        self._pace = Pace.of(profiles[state.model], settings.max_gap)
        # Staggered by name, so that assets which read in step do not all save in one commit.
        self._checkpoint_every = _READINGS_A_CHECKPOINT + zlib.crc32(state.name.encode()) % 256
        self._tracker: Tracker | None = None
        self._row = 0
        self._replay: Iterator[None] | None = None
        self.restart()

    @property
    def behind(self) -> bool:
        return self._replay is not None

    @property
    def forecasting(self) -> bool:
        return self._tracker is not None

    def take(self, reading: Reading, now: Moment) -> Verdicts:
        """Judge a reading, keep what counts, and forecast from it if the tracker is current."""
        state = self.state
        if self.settings.age_offset and reading.age is not None:
            reading = replace(reading, age=reading.age + self.settings.age_offset)
        heard = None if state.timeline.age is None else state.timeline.steady
        verdicts = state.timeline.admit(reading, now, self._pace)
        for verdict in verdicts:
            if isinstance(verdict, RejectedReading):
                continue
            state.row = self._store.append(
                state.row, state.name, state.life, state.seq, state.model, verdict
            )
            if heard is not None:
                state.silence = max(now.steady - heard, 0.9 * state.silence)
            if self._replay is None and self._tracker is not None:
                self._apply(self._tracker, state.row, verdict)
        return verdicts

    def restart(self) -> None:
        """Make the tracker anew from what the store holds."""
        state = self.state
        self._tracker = self._replay = self.failure = None
        self._row = self.saved_row = self.unsaved = 0
        if self.model is None:
            return
        if len(state.skipped) >= _MOST_SKIPPED:
            self.failure = (
                f"its model failed on {_MOST_SKIPPED} readings, so it has stopped forecasting. "
                "Its readings are kept. Install another model."
            )
            return
        self._tracker = self.model.track_with(state.name, self.settings.alarm)
        saved = self._store.checkpoint(state.name)
        if saved is not None and (saved.life, saved.model) == (state.life, state.model):
            try:
                self._tracker.restore(saved.tracker)
                self._row = self.saved_row = int(saved.row)
            except (UserError, TypeError, AttributeError):
                log.warning("%s: its checkpoint is unreadable. Replaying its readings.", state.name)
        if self._row < state.row:
            self._replay = self._follow_journal(self._tracker)

    def catch_up(self) -> None:
        """Do one small step of the work that `behind` stands for."""
        replay = self._replay
        if replay is not None and next(replay, True) and self._replay is replay:
            self._replay = None

    def checkpoint(self) -> None:
        if self._tracker is not None and self.unsaved:
            state, tracker = self.state, self._tracker.save()
            self._store.save_checkpoint(
                Checkpoint(state.name, state.life, state.model, self._row, tracker)
            )
            self.saved_row, self.unsaved = self._row, 0

    @property
    def stale_at(self) -> float:
        """The steady time at which its silence will have been too long."""
        if self.state.heard is None or self.state.payload is None:
            return math.inf
        step = self._pace.step * (self._pace.unit_seconds or 0.0)
        usual = max(self.state.silence, step, self.settings.input.window_seconds or 0.0)
        return self.state.heard + (self.settings.stale_after or max(HOUR, 3 * usual))

    def call_stale(self) -> None:
        self.state.heard = None
        if (latest := self.state.latest()) is not None and latest["status"] != "failed":
            self.state.publish(self._store, latest | {"status": "stale"})

    def _follow_journal(self, tracker: Tracker) -> Iterator[None]:
        state, forecast = self.state, None
        while self._row < (newest := state.row):
            numbers, number = array("q"), newest
            while number > self._row and (row := self._store.row(number)) is not None:
                numbers.append(number)
                number = row.previous
                yield
            for number in reversed(numbers):
                if number not in state.skipped and (row := self._store.row(number)) is not None:
                    forecast = self._apply(tracker, number, self._in_own_columns(row)) or forecast
                    yield
            self._row = newest
        latest = state.latest()
        if forecast is not None and latest is not None and latest["model"] != forecast.model:
            stale = {"status": "stale"} if latest["status"] == "stale" else {}
            dated = state.dated(self._store, forecast, state.timeline.timestamp)
            state.publish(self._store, dated | stale)
            self.checkpoint()
            log.info("%s: model %s has taken over.", state.name, forecast.model)

    def _in_own_columns(self, row: Row) -> Reading:
        reading = row.reading()
        own = self._profiles[self.state.model].columns.inputs
        theirs = self._profiles[row.model].columns.inputs if row.model in self._profiles else own
        if theirs == own and len(own) == len(reading.values):
            return reading
        by_name = dict(zip(theirs, reading.values, strict=False))
        return replace(reading, values=tuple(by_name.get(name, math.nan) for name in own))

    def _apply(self, tracker: Tracker, number: int, reading: Reading) -> Forecast | None:
        state = self.state
        try:
            forecast = tracker.update(reading)
            if number > state.answered:
                state.publish(self._store, state.dated(self._store, forecast, reading.timestamp))
                state.answered, state.heard = number, state.timeline.steady
        except Exception:
            # Whatever went wrong, it must not stop other assets, nor this one for one odd reading.
            log.exception("%s: its model failed on the reading at age %s.", state.name, reading.age)
            state.skipped.append(number)
            self.restart()
            return None
        self._row = number
        self.unsaved += 1
        if self.unsaved >= self._checkpoint_every * (20 if self.behind else 1):
            self.checkpoint()
            # A failure that the checkpoint has left behind no longer counts against the model.
            state.skipped = [row for row in state.skipped if row > number]
        return forecast
