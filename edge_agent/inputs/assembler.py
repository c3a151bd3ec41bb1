"""Join one asset's updates into rows, and decide which of them go on to `signals` as samples."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

from edge_agent.errors import RejectedReading
from edge_agent.inputs.join import Joiner, JoinState, Row
from edge_agent.inputs.mapping import DATE, Update
from edge_agent.inputs.settings import InputSettings, Tag
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Reading
from edge_agent.signals.stage import Result, Sample, SignalStage
from edge_agent.signals.units import DAY, unit_seconds


class Assembler:
    def __init__(self, settings: InputSettings, profile: Profile, tags: Mapping[str, Tag]) -> None:
        self._settings, self._columns, self._tags = settings, profile.columns, tags
        signals, unit = settings.signals, unit_seconds(profile)
        hold = settings.hold or max(DAY, 3 * (profile.typical_step or 0) * (unit or 0))
        self.signals = SignalStage(signals, profile.columns, unit, hold)
        self._counted = settings.counts_age(profile)
        time, inputs = self._columns.time, self._columns.inputs
        sources = {s for name in (*inputs, time) if name in tags for s in tags[name].sources}
        self._polled = any(source.polled for source in sources)
        self.self_contained = (
            [source.format for source in sources] == ["json"]
            and settings.hold is None
            and all(tags[name].match == tags[inputs[0]].match for name in inputs)
        )
        """Whether each message is a row by itself, so that nothing is held."""
        flag = (signals.running.name,) if signals.running else ()
        meter = () if self._counted or self._columns.dated else (time,)
        stateful = self._polled or self._counted or flag or signals.window
        self._direct = self.self_contained and not stateful
        self.joiner = Joiner(
            expected=tuple(dict.fromkeys([*meter, *inputs, *flag])),
            time=time,
            lasting=flag + meter,
            wait=settings.wait,
            hold=None if self.self_contained else hold,
        )
        self._last_age: float | None = None
        self._received = 0.0
        self._row_since: float | None = None
        self._quiet_since: float | None = None

    @property
    def running(self) -> bool | None:
        """Whether the machine runs. None: its tag has given no good value."""
        if (rule := self._settings.signals.running) is None:
            return True
        value, _ = self.joiner.state.held.get(rule.name, (math.nan, 0))
        return rule.holds(value)

    @property
    def waiting(self) -> bool:
        """Whether `tick` may have something to end."""
        return bool(self.joiner.state.fresh or (self.signals.in_window and self.signals.window_end))

    def add(self, updates: list[Update], received: float) -> list[Result]:
        if self._direct:
            return [result for one in updates if (result := self._direct_reading(one))]
        self._received, self._quiet_since = received, None
        results: list[Result] = []
        for row in self.joiner.add(updates):
            results += self._take(row)
        if self.running is None:
            self.signals.pause()
        return results

    def tick(self, now: float) -> list[Result] | None:
        """End a row or a window that has waited long enough; None if there is none.

        `now` is by a monotonic clock. A wait begins at the first tick that sees it, so one that a
        restart interrupted begins again.
        """
        state, settings = self.joiner.state, self._settings
        if state.fresh:
            if self._row_since is None:
                self._row_since = now
            if now - self._row_since >= settings.wait:
                return self._take(self.joiner.close())
        elif (end := self.signals.window_end) and (length := settings.window_seconds):
            if self._quiet_since is None:
                self._quiet_since = now
            if now - self._quiet_since >= min(end - state.at, length) + settings.wait:
                return self.signals.flush()
        return None

    def reset(self) -> None:
        """Begin a new life. Only whether the machine runs is still known."""
        held, rule = self.joiner.state.held, self._settings.signals.running
        self.joiner.state = JoinState({k: v for k, v in held.items() if rule and k == rule.name})
        self._last_age, self._received = None, 0.0
        self.signals.reset()

    def save(self) -> dict[str, Any]:
        """Plain data for JSON. They share their parts with the state, so encode them at once."""
        saved, signals = self.signals.save(), self._settings.signals
        if "meter" in saved:
            saved["received"] = self._received
        # This is written with every reading, so the usual asset, which holds nothing, saves little.
        if not self.self_contained or self._polled or signals.running or "window" in saved:
            joined = vars(self.joiner.state)
            saved |= {"tags": self._checksums(), "gathered": joined, "age": self._last_age}
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from `save`. Values of tags that have changed are dropped; the age is kept."""
        now, before = self._checksums(), saved.get("tags", {})
        if now == before:
            state, age = JoinState(**saved["gathered"]), saved["age"]
            self.signals.restore(saved)
        else:
            held = saved["gathered"]["held"] if before else {}
            same = {k: v for k, v in held.items() if k in before and before[k] == now.get(k)}
            state, age = JoinState(same), None
            self.signals.restore({"meter": saved.get("meter", {})})
        self.joiner.state, self._last_age, self._received = state, age, saved.get("received", 0.0)

    def _checksums(self) -> dict[str, int]:
        """These are stored, so the text must not change. It includes the repr of `Register`."""
        return {
            name: zlib.crc32(f"{tag.name} {tag.scale} {tag.offset} {tag.register}".encode())
            for name, tag in self._tags.items()
        }

    def _direct_reading(self, update: Update) -> Result | None:
        """The fast path for the usual asset, where an update is a reading as it stands."""
        values, columns = update.values, self._columns
        names = columns.inputs
        if not update.measured or values.keys().isdisjoint(names):
            return None
        age = values.get(columns.time)
        if age is None and not (columns.dated or DATE in values):
            return self._no_time()
        return Reading(tuple([values.get(name, math.nan) for name in names]), age, update.at)

    def _take(self, row: Row) -> list[Result]:
        self._row_since = None
        sample = Sample(row.values, row.at, row.values.keys() - row.fresh, self._received)
        if not (running := bool(self.running)) and not self.self_contained:
            # A stopped machine's values must not be held into the next run.
            self.joiner.forget(self._columns.readings)
        if (instead := self._screen(row, running)) is not None:
            self.signals.advance(sample)
            return instead
        results = self.signals.add(sample)
        if not self._settings.signals.window and isinstance(results[0], Reading):
            self._last_age = results[0].age
        return results

    def _screen(self, row: Row, running: bool) -> list[Result] | None:
        """None if the row is a sample. Otherwise its rejection, or nothing if it is no fault."""
        columns, age = self._columns, row.values.get(self._columns.time)
        dated = columns.dated or (columns.dated is None and DATE in row.values)
        metered = not (dated or self._counted)
        new_input, new_age = not row.fresh.isdisjoint(columns.inputs), columns.time in row.fresh
        if self.self_contained and not new_input:
            return []
        if self.self_contained and metered and running and not new_age:
            return [self._no_time()]
        if self._settings.signals.window:
            return [] if metered and age is None else None
        if not running or not (new_age if metered else new_input):
            return []
        if metered and age == self._last_age and (self._polled or not row.at_once):
            return []  # an hour meter may be sent more often than it changes
        if row.values.keys().isdisjoint(columns.inputs):
            self._last_age, names = age, ", ".join(self._tags[k].name for k in columns.inputs)
            stale = f"The age went on, but none of these has a recent value: {names}."
            return [RejectedReading("no_values", stale)]
        return None

    def _no_time(self) -> RejectedReading:
        name = self._tags[self._columns.time].name
        return RejectedReading(
            "no_time",
            f'The reading has no "{name}". Send it with every reading, or set age = "clock". '
            'If tags come in separate messages, set hold = "1h".',
        )
