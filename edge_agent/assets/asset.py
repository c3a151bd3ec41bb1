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

from edge_agent.assets.state import AssetState, in_columns
from edge_agent.assets.timeline import Pace, Verdicts
from edge_agent.clock import HOUR, Moment
from edge_agent.config.schema import AssetSettings
from edge_agent.errors import RejectedReading, UserError
from edge_agent.prognosis.forecast import Forecast
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Reading
from edge_agent.prognosis.tracker import Tracker
from edge_agent.store.database import Store
from edge_agent.store.records import Checkpoint, DamagedStore

log = logging.getLogger(__name__)

# More would make a start slower, fewer would wear the disk: these add a tenth to what is written.
_READINGS_A_CHECKPOINT = range(96, 160)
_MOST_SKIPPED = 3


class Asset:
    def __init__(
        self,
        state: AssetState,
        settings: AssetSettings,
        model: FittedModel | None,
        profiles: Mapping[str, Profile],
        store: Store,
    ) -> None:
        """Without a `model`, readings are only kept, in the columns of `state.model`."""
        self.state, self.settings, self.model = state, settings, model
        self.failure: str | None = None
        self.unsaved = 0
        """Readings that the tracker has taken since its checkpoint."""
        self.saved_row = 0
        self._profiles, self._store = profiles, store
        self._pace = Pace.of(profiles[state.model], settings.max_gap)
        # Staggered by name, so that assets which read in step do not all save in one commit.
        self._checkpoint_every = _READINGS_A_CHECKPOINT[zlib.crc32(state.name.encode()) % 64]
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
        if self.settings.age_offset and reading.age is not None:
            reading = replace(reading, age=reading.age + self.settings.age_offset)
        return self.admit(reading, now)

    def admit(self, reading: Reading, now: Moment) -> Verdicts:
        """Judge a reading, keep what counts, and forecast from it if the tracker is current."""
        state = self.state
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
        self._tracker = self.model.track(state.name, self.settings.alarm)
        try:
            saved = self._store.checkpoint(state.name)
            current = saved and saved.row >= state.moves.since
            if saved and current and (saved.life, saved.model) == (state.life, state.model):
                self._tracker.restore(saved.tracker)
                self._row = self.saved_row = saved.row
        except (UserError, DamagedStore):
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
        if self.state.heard is None or not self.state.payload or self.settings.standby:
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
        columns = self._profiles[state.model].columns
        while self._row < (newest := state.row):
            numbers = array("q")  # only the ids: a life may have millions of readings
            for found in self._store.chain(newest, after=self._row):
                numbers.append(found.id)
                yield
            for number in reversed(numbers):
                if number not in state.skipped and (row := self._store.row(number)) is not None:
                    reading = in_columns(row, columns, self._profiles)
                    forecast = self._apply(tracker, number, reading) or forecast
                    yield
            self._row = newest
        latest = state.latest()
        if forecast is not None and latest is not None and latest["model"] != forecast.model:
            stale = {"status": "stale"} if latest["status"] == "stale" else {}
            dated = state.dated(self._store, forecast, state.timeline.timestamp)
            state.publish(self._store, dated | stale)
            self.checkpoint()
            log.info("%s: model %s has taken over.", state.name, forecast.model)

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
