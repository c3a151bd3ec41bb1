"""Join one asset's updates into samples, and decide which of them go on to `signals`."""

import math
import zlib
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

from edge_agent.errors import RejectedReading
from edge_agent.inputs.clock_steps import ClockSteps
from edge_agent.inputs.join import Joiner, JoinState
from edge_agent.inputs.mapping import DATE, Update
from edge_agent.inputs.settings import InputSettings, Tag
from edge_agent.inputs.stops import StopCheck
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Reading
from edge_agent.protocols.message import Message
from edge_agent.signals.stage import Result, Sample, SignalStage
from edge_agent.signals.units import DAY, unit_seconds


class Assembler:
    def __init__(self, settings: InputSettings, profile: Profile, tags: Mapping[str, Tag]) -> None:
        self._settings, self._columns, self._tags = settings, profile.columns, tags
        signals, unit = settings.signals, unit_seconds(profile)
        hold = settings.hold or max(DAY, 3 * (profile.typical_step or 0) * (unit or 0))
        self.max_gap = settings.hold or float(profile.signals.get("max_gap") or hold)
        self.signals = SignalStage(signals, profile.columns, unit, self.max_gap)
        self._can_count = unit is not None
        self._counted = signals.counts_age(profile.columns)
        time, inputs = self._columns.time, self._columns.inputs
        sources = {s for name in (*inputs, time) if name in tags for s in tags[name].sources}
        self._polled = any(source.polled for source in sources)
        self.self_contained = (
            [source.format for source in sources] == ["json"]
            and settings.hold is None
            and all(tags[name].match == tags[inputs[0]].match for name in inputs)
        )
        """Whether each message is a sample by itself, so that nothing is held."""
        flag = (signals.running.name,) if signals.running else ()
        meter = () if self._counted or self._columns.dated else (time,)
        stateful = self._polled or self._counted or flag or signals.window
        self.direct = self.self_contained and not stateful
        """Whether each message is a reading by itself, so that nothing is remembered."""
        single_use = settings.hold is None and not self.self_contained
        self.joiner = Joiner(
            expected=tuple(dict.fromkeys([*meter, *inputs, *flag])),
            time=time,
            lasting=flag + meter,
            measurements=tuple(k for k in self._columns.readings if single_use and k not in flag),
            wait=settings.wait,
            hold=None if self.self_contained else hold,
        )
        self.stop_check = StopCheck(flag[0], time if meter else None, hold) if flag else None
        self.long_gaps = 0
        """How many samples in a row came later than a counted operating time allows for."""
        self._sampled_at = math.inf
        self._clock: ClockSteps | None = None
        self._last_age: float | None = None
        self._waiting_since: float | None = None

    @property
    def running(self) -> bool | None:
        """Whether the machine runs. None: its tag has given no good value."""
        if (rule := self._settings.signals.running) is None:
            return True
        value, _ = self.joiner.state.held.get(rule.name, (math.nan, 0))
        return rule.holds(value)

    @property
    def idle(self) -> bool:
        """Whether the machine is known to be stopped, so that no reading is due."""
        return self.stop_check is not None and self.running is False and not self.stop_check.doubt

    @property
    def waiting(self) -> bool:
        """Whether `tick` may have something to end."""
        return bool(self.joiner.state.fresh or self.signals.window_end is not None)

    def add(self, updates: list[Update], message: Message) -> list[Result]:
        if self.direct:
            return [result for one in updates if (result := self._direct_reading(one))]
        if not self.joiner.state.fresh:
            self._waiting_since = None
        self._follow_clock(updates, message)
        self.confirm(updates, message)
        results: list[Result] = []
        for sample, at_once in self.joiner.add(updates, message.received):
            results += self._take(sample, at_once=at_once)
        if self.running is None:
            self.signals.pause()
        return results

    def hold(self, updates: list[Update], message: Message) -> list[Result]:
        """Keep the values of a message that makes no reading. A change in it is not sent again."""
        results = self._close_if_open({name for one in updates for name in one.values})
        return results + self.add([one._replace(measured=False) for one in updates], message)

    def confirm(self, updates: list[Update], message: Message) -> None:
        """Note what the updates say of a stop, without using their values."""
        if self.stop_check:
            now = message.received if message.steady is None else message.steady
            for update in updates:
                self.stop_check.note(update, now)

    def distrust(self, names: Collection[str]) -> list[Result]:
        """Stop holding values whose changes may have been missed."""
        results = self._close_if_open(self.joiner.state.fresh) if names else []
        for name in names:
            self.joiner.state.held.pop(name, None)
        return results

    def tick(self, now: float) -> list[Result] | None:
        """End a sample or a window that has waited long enough; None if there is none.

        `now` is by a monotonic clock. A wait begins at the first tick that sees it, so one that a
        restart interrupted begins again.
        """
        state, wait = self.joiner.state, self._settings.wait
        if not state.fresh:
            if (end := self.signals.window_end) is None:
                return None
            wait += min(end - state.at, self._settings.window_seconds or 0)
        if self._waiting_since is None:
            self._waiting_since = now
        if now - self._waiting_since < wait:
            return None
        return self._take(self.joiner.close()) if state.fresh else self.signals.flush()

    def reset(self) -> None:
        """Begin a new life. Only whether the machine runs is still known."""
        held, rule = self.joiner.state.held, self._settings.signals.running
        self.joiner.state = JoinState({k: v for k, v in held.items() if rule and k == rule.name})
        self._last_age, self.joiner.received = None, 0.0
        self.signals.reset()

    def save(self) -> dict[str, Any]:
        """Plain data for JSON. They share their parts with the state, so encode them at once."""
        saved, signals = self.signals.save(), self._settings.signals
        if "meter" in saved:
            saved["received"] = self.joiner.received
        if self._clock:
            saved["clock"] = [*vars(self._clock).values()]
        # This is written with every reading, so the usual asset, which holds nothing, saves little.
        if not self.self_contained or self._polled or signals.running or "window" in saved:
            joined = vars(self.joiner.state)
            saved |= {"tags": self._checksums, "gathered": joined, "age": self._last_age}
        return saved

    def restore(self, saved: dict[str, Any], *, moved: bool) -> None:
        """Go on from `save`. Values of tags that have changed are dropped; the age is kept.

        A state that has `moved` from another gateway was timed by that one's steady clock.
        """
        usable = "clock" in saved and not (moved or self.direct)
        self._clock = ClockSteps(*saved["clock"]) if usable else None
        now, before = self._checksums, saved.get("tags", {})
        if now == before:
            state, self._last_age = JoinState(**saved["gathered"]), saved["age"]
            self.signals.restore(saved)
        else:
            held = saved["gathered"]["held"] if before else {}
            same = {k: v for k, v in held.items() if k in before and before[k] == now.get(k)}
            state, self._last_age = JoinState(same), None
            state.single_use = saved["gathered"].get("single_use", []) if before else []
            self.signals.restore({"meter": saved.get("meter", {})})
        self.joiner.state, self.joiner.received = state, saved.get("received", 0.0)

    @cached_property
    def _checksums(self) -> dict[str, int]:
        """These are stored, so the text must not change. It includes the repr of `Register`."""
        return {
            name: zlib.crc32(f"{tag.name} {tag.scale} {tag.offset} {tag.register}".encode())
            for name, tag in self._tags.items()
        }

    def _follow_clock(self, updates: list[Update], message: Message) -> None:
        times = [update.at for update in updates if update.measured]
        if message.steady is None or not times:
            return
        if self._clock is None:
            self._clock = ClockSteps(max(times), message.received, message.steady)
        elif step := self._clock.advance(max(times), message.received, message.steady):
            self.joiner.shift(step)
            self.signals.shift(step)

    def _close_if_open(self, names: Collection[str]) -> list[Result]:
        """End the open sample if it has any of these values, which are about to be replaced."""
        touched = any(name in names for name in self.joiner.state.fresh)
        return self._take(self.joiner.close()) if touched else []

    def _direct_reading(self, update: Update) -> Result | None:
        """The fast path for the usual asset, where an update is a reading as it stands."""
        values, columns = update.values, self._columns
        names = columns.inputs
        if not update.measured or (names and values.keys().isdisjoint(names)):
            return None
        age = values.get(columns.time)
        if age is None and not (columns.dated or DATE in values):
            return self._no_time()
        return Reading(tuple([values.get(name, math.nan) for name in names]), age, update.at)

    def _take(self, sample: Sample, *, at_once: bool = False) -> list[Result]:
        self._waiting_since = None
        if not (running := bool(self.running)) and not self.self_contained:
            # A stopped machine's values must not be held into the next run.
            self.joiner.forget(self._columns.readings)
        if (instead := self._screen(sample, running, at_once)) is not None:
            self.signals.advance(sample)
            return instead
        if self._counted and self.stop_check and running:
            late = sample.timestamp - self._sampled_at > self.max_gap
            self.long_gaps, self._sampled_at = self.long_gaps + 1 if late else 0, sample.timestamp
        results = self.signals.add(sample)
        self.joiner.mark_used()
        if not self._settings.signals.window and isinstance(results[0], Reading):
            self._last_age = results[0].age
        return results

    def _screen(self, sample: Sample, running: bool, at_once: bool) -> list[Result] | None:
        """None if the sample is usable. Otherwise its rejection, or nothing if it is no fault."""
        columns, age = self._columns, sample.values.get(self._columns.time)
        fresh = sample.values.keys() - sample.held
        dated = columns.dated or (columns.dated is None and DATE in sample.values)
        metered = not (dated or self._counted)
        new_input = not (columns.inputs and fresh.isdisjoint(columns.inputs))
        new_age = columns.time in fresh
        if self.self_contained and not new_input:
            return []
        if self.self_contained and metered and running and not new_age:
            return [self._no_time()]
        if self._settings.signals.window:
            return [] if metered and age is None else None
        if not running or not (new_age if metered else new_input):
            return []
        if metered and age == self._last_age and (self._polled or not at_once):
            return []  # an hour meter may be sent more often than it changes
        if columns.inputs and sample.values.keys().isdisjoint(columns.inputs):
            self._last_age, names = age, ", ".join(self._tags[k].name for k in columns.inputs)
            stale = f"The age went on, but none of these has a recent value: {names}."
            return [RejectedReading("no_values", stale)]
        return None

    def _no_time(self) -> RejectedReading:
        name = self._tags[self._columns.time].name
        clock = ', or set age = "clock"' if self._can_count else ""
        return RejectedReading(
            "no_time",
            f'The reading has no "{name}". Send it with every reading{clock}. '
            'If tags come in separate messages, set hold = "1h".',
        )
