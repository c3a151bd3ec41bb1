"""Validating the times of an asset's readings, and turning them into ages.

A tracker cannot go back in time, so one wrong time would age a part for good and lock out the true
readings after it. A reading after a *large gap*, a step far longer than usual and than the time
that really passed, is therefore held until the next reading confirms it. Where the age comes from
dates, a clock that was set is told apart from time that passed, and adds no age.
"""

from dataclasses import dataclass
from typing import Any

from edge_agent.clock import DAY, HOUR, YEAR, Moment
from edge_agent.errors import RejectedReading
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import LARGEST_VALUE, Reading
from edge_agent.signals.units import unit_seconds

Results = list[Reading | RejectedReading]

_TOLERANCE = 300.0  # seconds by which two clocks may differ and both count as right
_DEFAULT_MAX_GAP = 1e6  # where the asset's usual step and life are unknown


@dataclass(frozen=True, slots=True)
class StepLimits:
    """Which steps in age are plausible for a model and an asset, in the model's time unit."""

    step: float = 0.0
    life: float = 0.0
    longest_life: float = 0.0
    max_gap: float | None = None
    unit_seconds: float | None = None
    """None where age is not time, as with cycles."""

    @classmethod
    def of(cls, profile: Profile, max_gap: float | None) -> "StepLimits":
        life = profile.typical_life or 0.0
        return cls(
            step=profile.typical_step or 0.0,
            life=life,
            longest_life=max(3 * life, 3 * (profile.horizon or 0.0)),
            max_gap=max_gap,
            unit_seconds=unit_seconds(profile),
        )


@dataclass
class Timeline:
    """The time axis of one series. Its fields are stored under their names."""

    age: float | None = None
    """Of the last accepted reading, as are `timestamp`, `wall` and `steady`."""
    timestamp: float = 0.0
    wall: float = 0.0
    steady: float = 0.0
    step: float = 0.0
    """A running mean of the steps in age."""
    origin: float | None = None
    """The timestamp that stands for age 0. It moves when a clock is set."""
    zero: float | None = 0.0
    """The meter's value that stands for age 0. None: that of the first reading."""
    jump: float = 0.0
    """By how many seconds the source's clock was last set."""
    held: list[Any] | None = None
    """The reading after a large gap: its values, age and timestamp, and its Moment."""
    behind: list[float] | None = None
    """The timestamp and steady time of a refused reading whose clock may have been set back."""
    meter_may_restart: bool = False
    """A reset came late and the age goes on, but the meter may have been set to 0 with it."""

    def validate(self, reading: Reading, now: Moment, limits: StepLimits) -> Results:
        """The readings that are accepted now, each with its age, and the rejections."""
        if reading.age is None and self.origin is not None:
            self._detect_clock_change(_timestamp(reading), now)
        age = self._age_of(reading)
        if self.meter_may_restart and self.age and self._has_restarted(reading):
            self.zero, self.meter_may_restart = -self.age, False
            age = self._age_of(reading)
        if self.age is not None and age <= self.age:
            return [_out_of_order(age, self.age)]
        if not 0 <= age <= LARGEST_VALUE:
            return [RejectedReading("bad_time", f"The reading's age is {age:g}. Send 0 or more.")]

        results: Results = []
        if self.held is not None:
            values, held_age, timestamp, *then = self.held
            held = Reading(tuple(values), held_age, timestamp)
            onward = _position(reading) - _position(held)
            if onward == 0:
                return [_out_of_order(age, age)]
            self.held = None
            if self._confirms(held, onward, limits):
                self._discount_clock_change(held, Moment(*then), onward)
                return [self._accept(held, Moment(*then)), self._accept(reading, now)]
            results.append(self._too_far(held))
        if self._is_large_gap(reading, age, now, limits):
            self.held = [list(reading.values), reading.age, reading.timestamp, *now]
            return results
        return [*results, self._accept(reading, now)]

    def shift(self, seconds: float) -> None:
        """Change to a steady clock that is this far ahead."""
        self.steady += seconds
        if self.held is not None:
            self.held[4] += seconds  # its Moment's steady time
        if self.behind is not None:
            self.behind[1] += seconds

    def _age_of(self, reading: Reading) -> float:
        if reading.age is not None:
            return 0.0 if self.zero is None else reading.age - self.zero
        return 0.0 if self.origin is None else (_timestamp(reading) - self.origin) / HOUR

    def _has_restarted(self, reading: Reading) -> bool:
        last = (self.age or 0.0) + (self.zero or 0.0)
        return reading.age is not None and 0 <= reading.age < last / 2

    def _accept(self, reading: Reading, now: Moment) -> Reading:
        age = self._age_of(reading)
        if reading.age is None and self.origin is None:
            self.origin = reading.timestamp
        elif reading.age is not None and self.zero is None:
            self.zero = reading.age
        if self.age is not None:
            # One long gap must not make the next wrong time look usual.
            step = min(age - self.age, 10 * self.step) or age - self.age
            self.step += (step - self.step) / 8 if self.step else step
        self.age, self.timestamp, self.behind = age, _timestamp(reading), None
        self.wall, self.steady, self.meter_may_restart = now.wall, now.steady, False
        return Reading(reading.values, age, reading.timestamp)

    def _longest_step(self, limits: StepLimits) -> float:
        return (
            limits.max_gap
            or max(50 * self.step, 50 * limits.step, limits.life / 10)
            or _DEFAULT_MAX_GAP
        )

    def _is_large_gap(self, reading: Reading, age: float, now: Moment, limits: StepLimits) -> bool:
        dated = reading.age is None
        if self.age is None:
            if dated:
                return _timestamp(reading) > now.wall + DAY
            return age > max(limits.longest_life or _DEFAULT_MAX_GAP, limits.max_gap or 0.0)
        step = age - self.age
        unit = HOUR if dated else limits.unit_seconds
        if unit and step * unit <= 1.1 * (now.steady - self.steady):
            return False
        if step > self._longest_step(limits) or (
            dated and step > YEAR / HOUR and not limits.max_gap
        ):
            return True
        usual = max(self.step, limits.step)
        return dated and 0 < 10 * usual < step and self._ran_ahead(reading, now)

    def _ran_ahead(self, reading: Reading, now: Moment) -> bool:
        """Whether the source's clock was not ahead of the gateway's, and now is."""
        was_ahead = self.timestamp > self.wall + _TOLERANCE
        return now.trusted and not was_ahead and _timestamp(reading) > now.wall + _TOLERANCE

    def _confirms(self, held: Reading, onward: float, limits: StepLimits) -> bool:
        gap = 0.0 if self.age is None else self._age_of(held) - self.age
        outlives_any_part = 0 < limits.longest_life < gap and gap > (limits.max_gap or 0.0)
        if held.age is not None and outlives_any_part:
            return False
        return 0 < onward <= max(self._longest_step(limits), 2 * gap)

    def _discount_clock_change(self, held: Reading, then: Moment, onward: float) -> None:
        """The held reading is confirmed. If its gap came from setting a clock, add no age."""
        if held.age is None and self.origin is not None:
            gap = _timestamp(held) - self.timestamp
            if gap > YEAR or (self._ran_ahead(held, then) and gap > 10 * onward * HOUR):
                self._move_origin(_timestamp(held), then)

    def _detect_clock_change(self, timestamp: float, now: Moment) -> None:
        """Detect the clock changes that need no second reading to confirm them."""
        elapsed = now.steady - self.steady
        surplus = timestamp - self.timestamp - elapsed
        gateway = now.wall - self.wall - elapsed
        with_the_gateway = abs(gateway) > 1 and abs(surplus - gateway) < abs(gateway) / 4
        undone = abs(surplus + self.jump) < abs(self.jump) / 20
        if with_the_gateway or undone or self._was_set_back(timestamp, now):
            self._move_origin(timestamp, now)
            if with_the_gateway or undone:
                self.jump = 0.0

    def _was_set_back(self, timestamp: float, now: Moment) -> bool:
        """A clock that was set back runs at our rate. History that is sent again does not."""
        if timestamp > self.timestamp - _TOLERANCE:
            return False
        if self.behind is not None:
            ticked, elapsed = timestamp - self.behind[0], now.steady - self.behind[1]
            if elapsed < 3:
                return False
            if abs(ticked - elapsed) < elapsed / 5:
                return True
        self.behind = [timestamp, now.steady]
        return False

    def _move_origin(self, timestamp: float, now: Moment) -> None:
        """Move the origin so that `timestamp` is only as much later as the steady clock is."""
        elapsed = max(now.steady - self.steady, 1e-3)
        self.jump = timestamp - self.timestamp - elapsed
        self.origin = (self.origin or 0.0) + self.jump
        self.timestamp += self.jump
        self.wall = now.wall - elapsed

    def _too_far(self, held: Reading) -> RejectedReading:
        after = "" if self.age is None else f", {self._age_of(held) - self.age:g} after the last,"
        return RejectedReading(
            "future",
            f"A reading from the far future{after} was not confirmed by the next. "
            "Check the source's clock or meter; if such gaps are real, raise the asset's max_gap.",
        )


def _timestamp(reading: Reading) -> float:
    return reading.timestamp or 0.0


def _position(reading: Reading) -> float:
    return _timestamp(reading) / HOUR if reading.age is None else reading.age


def _out_of_order(age: float, last: float) -> RejectedReading:
    return RejectedReading(
        "out_of_order",
        f"The reading's age, {age:g}, is not later than the last, {last:g}. If the part is new, "
        "run `edge-agent asset reset`; if only its meter is, set the asset's age_offset.",
    )
