"""Turn one asset's updates into readings: gather, keep a stopped machine out, count age, reduce.

The same updates give the same readings, with or without a `save` and `restore` in between.
"""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from edge_agent.errors import RejectedReading
from edge_agent.inputs.gatherer import Gathered, Gatherer, Round
from edge_agent.inputs.picker import DATE, Update
from edge_agent.inputs.settings import InputSettings, Tag
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Reading
from edge_agent.signals.meter import Meter
from edge_agent.signals.units import unit_seconds
from edge_agent.signals.window import Window

Result = Reading | RejectedReading

_DAY = 86_400.0


@dataclass(slots=True)
class _State:
    gathered: Gathered = field(default_factory=Gathered)
    meter: Meter = field(default_factory=Meter)
    window: Window | None = None
    last_age: float | None = None
    received: float = 0.0


class Assembler:
    def __init__(self, settings: InputSettings, profile: Profile, tags: Mapping[str, Tag]) -> None:
        self._settings, self._columns = settings, profile.columns
        self._tags = tags
        self._unit = unit_seconds(profile)
        self._counted = settings.counts_age(profile)
        self._hold = settings.hold or max(_DAY, 3 * (profile.typical_step or 0) * (self._unit or 0))
        time, inputs = self._columns.time, self._columns.inputs
        sources = {s for name in (*inputs, time) if name in tags for s in tags[name].sources}
        self._polled = any(source.polled for source in sources)
        self.whole = (
            [source.format for source in sources] == ["json"]
            and settings.hold is None
            and all(tags[name].match == tags[inputs[0]].match for name in inputs)
        )
        """Whether each message is a reading by itself, so that nothing is held."""
        switch = {settings.running.name} if settings.running else set()
        meter = set() if self._counted or self._columns.dated else {time}
        self.needed = tuple(dict.fromkeys([*meter, *inputs, *switch]))
        """The values without which a reading is not complete."""
        windowed = settings.window_seconds or settings.window_age
        self._direct = self.whole and not (self._polled or self._counted or switch or windowed)
        """The usual asset: an update is a reading as it stands."""
        self._gatherer = Gatherer(
            expected=self.needed,
            time=time,
            lasting=tuple(switch | meter),
            wait=settings.wait,
            hold=None if self.whole else self._hold,
        )
        self._state = _State()
        self._round_since: float | None = None
        self._quiet_since: float | None = None

    @property
    def held(self) -> set[str]:
        return set(self._state.gathered.held)

    @property
    def running(self) -> bool | None:
        """Whether the machine runs. None: its tag has given no good value."""
        rule = self._settings.running
        if rule is None:
            return True
        value, _ = self._state.gathered.held.get(rule.name, (math.nan, 0))
        return None if math.isnan(value) else rule.holds(value)

    @property
    def in_window(self) -> bool:
        return self._state.window is not None

    @property
    def waiting(self) -> bool:
        """Whether `tick` may have something to end."""
        window = self._settings.window_seconds and self._state.window
        return bool(self._state.gathered.fresh or (window and window.held))

    def add(self, updates: list[Update], received: float) -> list[Result]:
        if self._direct:
            return [result for one in updates if (result := self._as_it_stands(one))]
        self._state.received = received
        results: list[Result] = []
        for round_ in self._gatherer.add(self._state.gathered, updates):
            self._round_since = None
            results += self._take(round_)
        if self.running is None:
            self._state.meter.running = self._settings.running is None
        self._quiet_since = None
        return results

    def tick(self, now: float) -> list[Result] | None:
        """End a round or a window that has waited long enough; None if there is none.

        `now` is by any steady clock. A wait begins at the first tick that sees it, so one that a
        restart broke off begins again.
        """
        state, settings = self._state, self._settings
        if state.gathered.fresh:
            if self._round_since is None:
                self._round_since = now
            if now - self._round_since < settings.wait:
                return None
            self._round_since = None
            return list(self._take(self._gatherer.close(state.gathered)))
        if state.window and state.window.held and settings.window_seconds:
            if self._quiet_since is None:
                self._quiet_since = now
            left = (state.window.index + 1) * settings.window_seconds - state.gathered.at
            if now - self._quiet_since >= min(left, settings.window_seconds) + settings.wait:
                return list(self._close_window())
        return None

    def reset(self) -> None:
        """Begin a new life. Only whether the machine runs is still known."""
        old, rule = self._state, self._settings.running
        self._state = _State(meter=Meter(first_life=False))
        if rule and rule.name in old.gathered.held:
            self._state.gathered.held[rule.name] = old.gathered.held[rule.name]

    def save(self) -> dict[str, Any]:
        """Plain data for JSON, which share their parts with the state: encode them at once."""
        state, saved = self._state, dict[str, Any]()
        # This is written with every reading, so the usual asset, which holds nothing, saves little.
        if state.meter.mark is not None or not state.meter.first_life:
            saved |= {"meter": vars(state.meter), "received": state.received}
        if not self.whole or self._polled or self._settings.running or state.window:
            saved |= {
                "tags": self._marks(),
                "gathered": vars(state.gathered),
                "age": state.last_age,
            }
        if state.window:
            saved |= {"span": self._span(), "window": vars(state.window)}
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from `save`. What was gathered under other settings is dropped; the age is kept."""
        state = _State(meter=Meter(**saved.get("meter", {})), received=saved.get("received", 0.0))
        marks, were = self._marks(), saved.get("tags", {})
        if marks == were:
            state.gathered, state.last_age = Gathered(**saved["gathered"]), saved["age"]
            if saved.get("span") == self._span():
                state.window = Window(**saved["window"])
        elif were:
            held = saved["gathered"]["held"].items()
            state.gathered.held = {k: v for k, v in held if k in were and were[k] == marks.get(k)}
        self._state = state

    def _marks(self) -> dict[str, int]:
        return {
            name: zlib.crc32(f"{tag.name} {tag.scale} {tag.offset} {tag.register}".encode())
            for name, tag in self._tags.items()
        }

    def _span(self) -> list[float | None]:
        return [self._settings.window_seconds, self._settings.window_age]

    def _as_it_stands(self, update: Update) -> Result | None:
        values, columns = update.values, self._columns
        names = columns.inputs
        if not update.measured or values.keys().isdisjoint(names):
            return None
        age = values.get(columns.time)
        if age is None and not (columns.dated or DATE in values):
            return self._no_time()
        return Reading(tuple([values.get(name, math.nan) for name in names]), age, update.at)

    def _take(self, round_: Round) -> Iterator[Result]:
        columns, running = self._columns, bool(self.running)
        age = self._age(round_, running)
        dated = columns.dated or (columns.dated is None and DATE in round_.values)
        has_news = not round_.fresh.isdisjoint(columns.inputs)
        metered = not (dated or self._counted)
        if not running and not self.whole:
            # What a sensor says of a stopped machine must not be held into the next run.
            self._gatherer.forget(
                self._state.gathered, set(columns.readings).difference(self._gatherer.lasting)
            )
        if self.whole and not has_news:
            return
        if self.whole and metered and running and columns.time not in round_.fresh:
            yield self._no_time()
        elif self._settings.window_seconds or self._settings.window_age:
            if age is not None or not metered:
                yield from self._into_window(round_, age, running)
        elif running and (columns.time in round_.fresh if metered else has_news):
            # A meter that ticks more slowly than it is sent is no fault of the plant's.
            if metered and age == self._state.last_age and (self._polled or not round_.at_once):
                return
            self._state.last_age = age
            if round_.values.keys().isdisjoint(columns.inputs):
                yield self._no_values()
            else:
                values = [round_.values.get(name, math.nan) for name in columns.inputs]
                yield Reading(tuple(values), age, round_.at)

    def _age(self, round_: Round, running: bool) -> float | None:
        if not self._counted:
            return round_.values.get(self._columns.time)
        assert self._unit
        meter = self._state.meter
        # Through a silence the machine may have stopped; the calendar cannot have.
        longest = self._hold if self._settings.running else math.inf
        meter.advance(round_.at, self._state.received, longest=longest, running=running)
        return meter.seconds / self._unit + (self._settings.start_age if meter.first_life else 0)

    def _into_window(self, round_: Round, age: float | None, running: bool) -> Iterator[Result]:
        state, settings = self._state, self._settings
        if settings.window_age:
            place = (round_.at / 3600 if age is None else age) / settings.window_age
        else:
            place = round_.at / (settings.window_seconds or 1)
        index = math.floor(place + 1e-9)  # 0.3 / 0.1 is just under 3
        if state.window and index == state.window.index - 1:
            yield RejectedReading(
                "out_of_order", "A sample came after its window had closed. Send them in order."
            )
            return
        if state.window and index != state.window.index:
            yield from self._close_window()
        state.window = state.window or Window(index)
        if running:
            known = {k: round_.values[k] for k in self._columns.inputs if k in round_.values}
            state.window.add({k: v for k, v in known.items() if k in round_.fresh}, known)
            state.window.timestamp, state.window.age = round_.at, age

    def _close_window(self) -> Iterator[Result]:
        window, self._state.window = self._state.window, None
        if window and (window.held or window.totals):
            values = [
                window.reduce(name, self._tags[name].reduce or self._settings.reduce)
                for name in self._columns.inputs
            ]
            yield Reading(tuple(values), window.age, window.timestamp)

    def _no_time(self) -> RejectedReading:
        name = self._tags[self._columns.time].name
        return RejectedReading(
            "no_time",
            f'The reading has no "{name}". Send it with every reading, or set age = "clock". '
            'If tags come in separate messages, set hold = "1h".',
        )

    def _no_values(self) -> RejectedReading:
        names = ", ".join(self._tags[name].name for name in self._columns.inputs)
        return RejectedReading(
            "no_values", f"The age went on, but none of these has a recent value: {names}."
        )
