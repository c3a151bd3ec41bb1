"""One served asset: its readings go into the journal, and its tracker follows the journal.

Usually the tracker is current, and forecasts at once. After a start, a change of model or a failure
it is *behind*. It then replays the journal from its checkpoint, or from the beginning of the
series, in small steps, while new readings are stored and other assets go on.
"""

import logging
import math
import zlib
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Literal

from edge_agent.assets.events import Event
from edge_agent.assets.profiles import Profiles
from edge_agent.assets.state import AssetState
from edge_agent.assets.timeline import Results, StepLimits
from edge_agent.clock import HOUR, Moment
from edge_agent.config.schema import AssetSettings
from edge_agent.errors import RejectedReading, UserError
from edge_agent.prognosis.forecast import Forecast, Status
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.reading import Reading
from edge_agent.prognosis.renewal.wear import CONFIRMATIONS
from edge_agent.prognosis.tracker import Tracker
from edge_agent.store.database import Store
from edge_agent.store.records import Checkpoint, DamagedStore
from edge_agent.text import iso_time

log = logging.getLogger(__name__)

# More would make a start slower, fewer would wear the disk: these add a tenth to what is written.
_READINGS_PER_CHECKPOINT = range(96, 160)
_MAX_SKIPPED = 3
_EVENT_LINES = {
    "replacement": "%s: its readings show a replacement at %s. A new life has begun.",
    "repair": "%s: its readings show a repair at %s. Its wear is set back.",
    "suspected_replacement": "%s: its readings suggest a replacement at %s.",
    "resumed": "%s: its old level is back at %s, so the last replacement or repair was none.",
}


def gives_first_age(settings: AssetSettings) -> bool:
    """Whether the configuration says how old the first part is.

    A negative offset subtracts the meter's value at the part's installation. A positive one only
    continues an earlier meter, which may be the machine's.
    """
    return settings.input.signals.start_age > 0 or settings.age_offset < 0


def start_tracker(model: FittedModel, settings: AssetSettings, name: str, is_new: bool) -> Tracker:
    is_new = is_new or gives_first_age(settings)
    return model.track(name, settings.alarm, is_new=is_new, split=settings.split == "auto")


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
        self._window = settings.input.for_model(profiles[state.model]).window_seconds or 0.0
        # Staggered by name, so that assets which read in step do not all save in one commit.
        self._checkpoint_every = _READINGS_PER_CHECKPOINT[zlib.crc32(state.name.encode()) % 64]
        self._tracker: Tracker | None = None
        self._applied = 0
        self._status: str | None = None
        self._replay: Iterator[None] | None = None
        self.restart()

    @property
    def behind(self) -> bool:
        return self._replay is not None

    @property
    def problem(self) -> str | None:
        """What needs a person, with its fix."""
        state = self.state
        if self.failure or (event := state.events.suspicion(state.series)) is None:
            return self.failure
        return (
            f"its readings suggest that the part was replaced at {iso_time(round(event.timestamp))}"
            ", but its forecasts are still for the old part. If it was, run "
            f"`edge-agent asset reset {state.name}`, with --from-zero if its meter runs on."
        )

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
                position.last, state.name, state.series, state.publisher.seq, state.model, result
            )
            if previous is not None:
                staleness.longest_wait = max(now.steady - previous, 0.9 * staleness.longest_wait)
            if self._replay is None and self._tracker is not None:
                self._apply(self._tracker, position.last, result)
        return results

    def restart(self) -> None:
        """Rebuild the tracker from the store."""
        state = self.state
        self._tracker = self._replay = self.failure = self._status = None
        self._applied = self.saved_row = self.unsaved = 0
        if self.model is None:
            return
        if len(state.position.skipped) >= _MAX_SKIPPED:
            self.failure = (
                f"its model failed on {_MAX_SKIPPED} readings, so it has stopped forecasting. "
                "Its readings are kept. Install another model."
            )
            return
        is_new = state.series > 1 or state.began_new
        self._tracker = start_tracker(self.model, self.settings, state.name, is_new)
        try:
            saved = self._store.checkpoint(state.name)
            current = saved and saved.row >= state.moves.since
            if saved and current and (saved.life, saved.model) == (state.series, state.model):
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
                Checkpoint(state.name, state.series, state.model, self._applied, tracker)
            )
            self.saved_row, self.unsaved = self._applied, 0

    @property
    def stale_at(self) -> float:
        """The steady time at which it turns stale without another reading."""
        settings, staleness = self.settings, self.state.staleness
        if staleness.since is None or not self.state.publisher.payload or self.standby:
            return math.inf
        step = self._limits.step * (self._limits.unit_seconds or 0.0)
        usual = max(staleness.longest_wait, step, self._window)
        return staleness.since + (settings.stale_after or max(HOUR, 3 * usual))

    def _replay_journal(self, tracker: Tracker) -> Iterator[None]:
        state, forecast = self.state, None
        columns, to_tell = self._profiles[state.model].columns, self._events_to_tell()
        while self._applied < (newest := state.position.last):
            numbers = array("q")  # only the ids: a series may have millions of readings
            for found in self._store.chain(newest, after=self._applied):
                numbers.append(found.id)
                yield
            for number in reversed(numbers):
                if number not in state.position.skipped and (row := self._store.row(number)):
                    reading = self._profiles.reading(row, columns)
                    if not self._applied and row.previous:
                        self._skip_dropped_lives(tracker, reading)
                    if work := to_tell.get(row.age):
                        reading = replace(reading, after=work)
                    forecast = self._apply(tracker, number, reading) or forecast
                    yield
            self._applied = newest
        latest = state.publisher.latest()
        if forecast is not None and latest is not None and latest["model"] != forecast.model:
            status: Status = "stale" if latest["status"] == "stale" else forecast.status
            forecast, timeline = replace(forecast, status=status, event=None), state.timeline
            state.publisher.publish(self._store, forecast, timeline.age or 0.0, timeline.timestamp)
            self.checkpoint()
            log.info("%s: model %s has taken over.", state.name, forecast.model)

    def _events_to_tell(self) -> dict[float, Literal["replacement", "repair"]]:
        """By age, the logged events that a rebuilt tracker may not notice by itself.

        A model that acts on events decides anew, as in `replay`, except where a reset has told.
        """
        state, wear = self.state, self.model.profile.wear if self.model else None
        acts = wear is not None and wear.acts and self.settings.split == "auto"
        return {
            event.age: event.kind
            for event in state.events.noticed(state.series)
            if event.kind == "replacement" or event.kind == "repair"
            if not acts or (event.told and event.model != state.model)
        }

    def _skip_dropped_lives(self, tracker: Tracker, first_kept: Reading) -> None:
        """The series' first rows were dropped. Tell the tracker when the part was put in."""
        events, age = self.state.events.noticed(self.state.series), first_kept.age or 0.0
        if began := [event.age for event in events if event.adds_life and event.age < age]:
            blank = (math.nan,) * len(first_kept.values)
            tracker.update(Reading(blank, began[-1], after="replacement"))

    def _record(self, forecast: Forecast, number: int) -> None:
        """Log and store the event that the tracker has noticed at this row, unless it is known."""
        state, kind, events = self.state, forecast.event, self.state.events
        rows = list(islice(self._store.chain(number), CONFIRMATIONS))
        row = rows[0] if kind == "resumed" else rows[-1]
        timestamp, lives = row.timestamp or 0.0, sum(event.adds_life for event in events)
        assert kind is not None
        if kind == "resumed":
            changed = events.take_back(state.series, row.age, timestamp)
        else:
            failed = (self._status or state.publisher.status) == "failed"
            event = Event(kind, state.series, timestamp, row.age, rows[0].age, state.model, failed)
            changed = events.merge(event, self._limits.life / 20)
        if changed:
            # A log that was lost in a damaged store is filled again by lives that were counted.
            if number > state.position.published or state.publisher.life == state.series + lives:
                state.publisher.life += sum(event.adds_life for event in events) - lives
            events.trim()
            state.save_all(self._store)
            log.info(_EVENT_LINES[kind], state.name, iso_time(round(timestamp)))

    def _apply(self, tracker: Tracker, number: int, reading: Reading) -> Forecast | None:
        state = self.state
        try:
            forecast = tracker.update(reading)
            if forecast.event and not reading.after:
                self._record(forecast, number)
            if number > state.position.published:
                age = reading.age or 0.0
                state.publisher.publish(self._store, forecast, age, reading.timestamp)
                state.position.published, state.staleness.since = number, state.timeline.steady
        except Exception:
            # Whatever went wrong, it must not stop other assets, nor this one for one odd reading.
            log.exception("%s: its model failed on the reading at age %s.", state.name, reading.age)
            state.position.skipped.append(number)
            self.restart()
            return None
        self._applied, self._status = number, forecast.status
        self.unsaved += 1
        if self.unsaved >= self._checkpoint_every * (20 if self.behind else 1):
            self.checkpoint()
            # A failure before the checkpoint no longer counts against the model.
            state.position.skipped = [row for row in state.position.skipped if row > number]
        return forecast
