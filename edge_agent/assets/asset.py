"""One served asset: its readings go into the journal, and its tracker follows the journal.

Usually the tracker is current, and forecasts at once. After a start, a change of model or a failure
it is *behind*. It then replays the journal from its checkpoint, or from the beginning of the life,
in small steps, while new readings are stored and other assets go on.
"""

import logging
import math
import zlib
from array import array
from collections.abc import Iterator
from dataclasses import replace

from edge_agent.assets.profiles import Profiles
from edge_agent.assets.state import AssetState
from edge_agent.assets.timeline import Results, StepLimits
from edge_agent.clock import HOUR, Moment
from edge_agent.config.schema import AssetSettings
from edge_agent.errors import RejectedReading, UserError
from edge_agent.prognosis.forecast import Forecast
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.reading import Reading
from edge_agent.prognosis.tracker import Tracker
from edge_agent.store.database import Store
from edge_agent.store.records import Checkpoint, DamagedStore

log = logging.getLogger(__name__)

# More would make a start slower, fewer would wear the disk: these add a tenth to what is written.
_READINGS_PER_CHECKPOINT = range(96, 160)
_MAX_SKIPPED = 3


class Asset:
    def __init__(
        self,
        state: AssetState,
        settings: AssetSettings,
        model: FittedModel | None,
        profiles: Profiles,
        store: Store,
    ) -> None:
        """Without a `model`, readings are only stored, in the columns of `state.model`."""
        self.state, self.settings, self.model = state, settings, model
        self.standby = settings.standby
        self.failure: str | None = None
        self.saved_row = self.unsaved = 0
        """The row of its checkpoint, and how many readings the tracker has taken since."""
        self._profiles, self._store = profiles, store
        self._limits = StepLimits.of(profiles[state.model], settings.max_gap)
        # Staggered by name, so that assets which read in step do not all save in one commit.
        self._checkpoint_every = _READINGS_PER_CHECKPOINT[zlib.crc32(state.name.encode()) % 64]
        self._tracker: Tracker | None = None
        self._applied = 0
        self._replay: Iterator[None] | None = None
        self.restart()

    @property
    def behind(self) -> bool:
        return self._replay is not None

    def take(self, reading: Reading, now: Moment) -> Results:
        if self.settings.age_offset and reading.age is not None:
            reading = replace(reading, age=reading.age + self.settings.age_offset)
        return self.admit(reading, now)

    def admit(self, reading: Reading, now: Moment) -> Results:
        """Validate a reading's time, journal it, and forecast if the tracker is current."""
        state, position, staleness = self.state, self.state.position, self.state.staleness
        previous = None if state.timeline.age is None else state.timeline.steady
        results = state.timeline.validate(reading, now, self._limits)
        for result in results:
            if isinstance(result, RejectedReading):
                continue
            position.last = self._store.append(
                position.last, state.name, state.life, state.publisher.seq, state.model, result
            )
            if previous is not None:
                staleness.longest_wait = max(now.steady - previous, 0.9 * staleness.longest_wait)
            if self._replay is None and self._tracker is not None:
                self._apply(self._tracker, position.last, result)
        return results

    def restart(self) -> None:
        """Rebuild the tracker from the store."""
        state = self.state
        self._tracker = self._replay = self.failure = None
        self._applied = self.saved_row = self.unsaved = 0
        if self.model is None:
            return
        if len(state.position.skipped) >= _MAX_SKIPPED:
            self.failure = (
                f"its model failed on {_MAX_SKIPPED} readings, so it has stopped forecasting. "
                "Its readings are kept. Install another model."
            )
            return
        self._tracker = self.model.track(state.name, self.settings.alarm)
        try:
            saved = self._store.checkpoint(state.name)
            current = saved and saved.row >= state.moves.since
            if saved and current and (saved.life, saved.model) == (state.life, state.model):
                self._tracker.restore(saved.tracker)
                self._applied = self.saved_row = saved.row
        except (UserError, DamagedStore):
            log.warning("%s: its checkpoint is unreadable. Replaying its readings.", state.name)
        if self._applied < state.position.last:
            self._replay = self._replay_journal(self._tracker)

    def catch_up(self) -> None:
        """Do one step of the replay."""
        replay = self._replay
        if replay is not None and next(replay, True) and self._replay is replay:
            self._replay = None

    def checkpoint(self) -> None:
        if self._tracker is not None and self.unsaved:
            state, tracker = self.state, self._tracker.save()
            self._store.save_checkpoint(
                Checkpoint(state.name, state.life, state.model, self._applied, tracker)
            )
            self.saved_row, self.unsaved = self._applied, 0

    @property
    def stale_at(self) -> float:
        """The steady time at which it turns stale without another reading."""
        settings, staleness = self.settings, self.state.staleness
        if staleness.since is None or not self.state.publisher.payload or self.standby:
            return math.inf
        step = self._limits.step * (self._limits.unit_seconds or 0.0)
        usual = max(staleness.longest_wait, step, settings.input.window_seconds or 0.0)
        return staleness.since + (settings.stale_after or max(HOUR, 3 * usual))

    def _replay_journal(self, tracker: Tracker) -> Iterator[None]:
        state, forecast = self.state, None
        columns = self._profiles[state.model].columns
        while self._applied < (newest := state.position.last):
            numbers = array("q")  # only the ids: a life may have millions of readings
            for found in self._store.chain(newest, after=self._applied):
                numbers.append(found.id)
                yield
            for number in reversed(numbers):
                if number not in state.position.skipped and (row := self._store.row(number)):
                    reading = self._profiles.reading(row, columns)
                    forecast = self._apply(tracker, number, reading) or forecast
                    yield
            self._applied = newest
        latest = state.publisher.latest()
        if forecast is not None and latest is not None and latest["model"] != forecast.model:
            stale = latest["status"] == "stale"
            state.publisher.publish(self._store, forecast, state.timeline.timestamp, stale=stale)
            self.checkpoint()
            log.info("%s: model %s has taken over.", state.name, forecast.model)

    def _apply(self, tracker: Tracker, number: int, reading: Reading) -> Forecast | None:
        state = self.state
        try:
            forecast = tracker.update(reading)
            if number > state.position.published:
                state.publisher.publish(self._store, forecast, reading.timestamp)
                state.position.published, state.staleness.since = number, state.timeline.steady
        except Exception:
            # Whatever went wrong, it must not stop other assets, nor this one for one odd reading.
            log.exception("%s: its model failed on the reading at age %s.", state.name, reading.age)
            state.position.skipped.append(number)
            self.restart()
            return None
        self._applied = number
        self.unsaved += 1
        if self.unsaved >= self._checkpoint_every * (20 if self.behind else 1):
            self.checkpoint()
            # A failure before the checkpoint no longer counts against the model.
            state.position.skipped = [row for row in state.position.skipped if row > number]
        return forecast
