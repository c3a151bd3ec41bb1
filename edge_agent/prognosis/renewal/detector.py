"""Notice a lasting return towards new, one reading at a time.

The level is the median of the last three readings. A reading far below it is held back. Three in
a row are a replacement if they look new and a repair if they do not, unless they stand at zero
or are better than new: that is a faulty sensor or a stopped machine, and they stay held back. Only
a live reading somewhat better than new is at last believed, since parts differ. If the old level
soon comes back, the decision is taken back too.

A model fitted without data knows neither a new part's level nor a repair's size. For it, a small
return is a routine cleaning. Where those recur, only the level just before each shows the trend.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from statistics import median
from typing import Literal

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.renewal.wear import (
    CONFIRMATIONS,
    NEAR_ZERO,
    SIGNIFICANT,
    SMALLEST_SHARE,
    WearIndex,
)

Change = Literal["held", "replacement", "repair", "resumed", "cleaning"]

_SHORT = 20  # readings: a jump that is undone within so many was a disturbance
_LARGEST_CLEANING = 0.4  # in the wear index


@dataclass(slots=True)
class _State:
    """Levels are in the reading's own unit. NaN stands for "none"."""

    count: float = 0
    """The readings accepted since the last change."""
    total: float = 0
    first: float = math.nan
    """The asset's own level when new, or else when it was first seen."""
    level_1: float = math.nan
    level_2: float = math.nan
    level_3: float = math.nan
    """The last accepted levels, the newest first."""
    noise: float = 0.0
    last_value: float = math.nan
    held: float = 0
    held_1: float = math.nan
    held_2: float = math.nan
    before_jump: float = math.nan
    since_jump: float = 0
    before_return: float = math.nan
    after_return: float = math.nan
    back: float = 0
    """The readings in a row that were at `before_return` again."""
    cycle: float = 0
    """The readings between the last two changes."""
    cleanings: float = 0
    """How many changes in a row were cleanings."""
    before_cleaning: float = math.nan
    after_cleaning: float = math.nan


_INITIAL = astuple(_State())


class ReturnDetector:
    def __init__(self, index: WearIndex, memory: Memory) -> None:
        self._index = index
        self._saved = memory.array("detector", len(_INITIAL), _INITIAL)

    @property
    def count(self) -> int:
        return int(self._saved.item(0))

    @property
    def wear(self) -> float:
        """The index of the present level; NaN while there is none."""
        state = _State(*self._saved.tolist())
        return self._wear(state, _level(state))

    def agrees(self, readings: Sequence[float], conditions: Sequence[float]) -> bool:
        """Whether a reading is near the present level, or says nothing of it."""
        state, level = _State(*self._saved.tolist()), self._index.level(readings, conditions)
        return not abs(self._wear(state, level) - self.wear) >= self._index.smallest_return

    def sawtooth_peak(self) -> float | None:
        """While cleanings recur and the wear stays near its last peak: the level of that peak."""
        if self._index.new is not None:
            return None
        state = _State(*self._saved.tolist())
        surplus = self._wear(state, _level(state)) - self._wear(state, state.before_cleaning)
        recurs = state.cleanings >= 2 and state.count < _SHORT * state.cycle
        return state.before_cleaning if recurs and surplus < self._index.smallest_return else None

    def restart(self) -> None:
        """A replacement or repair was reported, so the next level is compared with nothing."""
        state = _State(*self._saved.tolist())
        self._saved[:] = astuple(_State(total=state.total, first=state.first, noise=state.noise))

    def update(self, readings: tuple[float, ...], conditions: tuple[float, ...]) -> Change | None:
        if not readings:  # a calendar that was fitted on a log alone
            return None
        value, level = readings[self._index.reading], self._index.level(readings, conditions)
        if not abs(level) < 1e30:
            return None
        state = _State(*self._saved.tolist())
        change = self._step(state, level, frozen=value == state.last_value)
        state.last_value = value
        self._saved[:] = [getattr(state, name) for name in _State.__slots__]
        return change

    def _step(self, state: _State, level: float, *, frozen: bool) -> Change | None:
        was = _level(state)
        before, wear = self._wear(state, was), self._wear(state, level)
        if self._is_fall(state, before, wear):
            return self._hold(state, level, was, frozen)
        state.held = 0
        if self._old_level_is_back(state, before, wear):
            state.level_1 = state.level_2 = state.level_3 = level
            state.before_return = state.before_jump = math.nan
            return "resumed"
        if not frozen or state.count < CONFIRMATIONS:  # a repeated fault code must not be the level
            self._accept(state, level, was)
        elif SIGNIFICANT * self._noise(state) > self._index.smallest_return:
            state.noise *= 1 - 2 / _SHORT  # a coarse sensor is steady between its steps
        return None

    def _noise(self, state: _State) -> float:
        """In the wear index."""
        level = _level(state)
        return abs(self._wear(state, level + state.noise) - self._wear(state, level))

    def _wear(self, state: _State, level: float) -> float:
        index = self._index
        new = state.first if index.new is None else index.new
        if index.worn is None:
            return (level - new) / math.copysign(index.span, _level(state) - new)
        return (level - new) / (index.worn - new) if index.worn != new else math.nan

    def _is_fall(self, state: _State, before: float, wear: float) -> bool:
        smallest = self._index.smallest_return
        if state.count == 2 and self._index.curve:  # work may come right after the watch begins
            before = min(before, self._wear(state, state.level_2))
        elif state.count < CONFIRMATIONS:
            return False
        if not before - wear >= smallest:
            return False
        if self._index.worn is None and before < smallest:
            return False  # the direction of wear is not known yet
        undoes_jump = abs(wear - self._wear(state, state.before_jump)) < smallest / 2
        if self._index.fails_suddenly and before >= 1 and state.since_jump:
            undoes_jump = False  # the jump was the failure
        large = before - wear >= max(SMALLEST_SHARE * before, SIGNIFICANT * self._noise(state))
        return large and not undoes_jump

    def _hold(self, state: _State, level: float, was: float, frozen: bool) -> Change:
        levels = level, state.held_1, state.held_2
        state.held, state.held_1, state.held_2 = state.held + 1, level, state.held_1
        if state.held < CONFIRMATIONS or not self._is_plausible(state, levels, was, frozen):
            return "held"
        now = median(levels)
        before, after = self._wear(state, was), self._wear(state, now)
        state.level_1, state.level_2, state.level_3 = levels
        state.cycle, state.count = state.count, CONFIRMATIONS
        state.held, state.before_jump = 0, math.nan
        gain = self._wear(state, state.after_cleaning) - after
        as_usual = state.cleanings >= 2 and gain < self._index.smallest_return
        if self._index.new is None and (before - after < _LARGEST_CLEANING or as_usual):
            state.cleanings += 1
            state.before_cleaning, state.after_cleaning = was, now
            return "cleaning"
        state.before_return, state.after_return, state.back, state.cleanings = was, now, 0, 0
        # With few readings a life, a new part has worn by the second of them.
        third, second, first = (self._wear(state, each) for each in levels)
        pace = max(min(third - second, second - first), 0.0)
        is_new = self._index.is_new(after - 2 * pace, before)
        if is_new and self._index.worn is not None:
            state.first = now
        return "replacement" if is_new else "repair"

    def _is_plausible(
        self, state: _State, levels: tuple[float, ...], was: float, frozen: bool
    ) -> bool:
        """Whether a working sensor on a running machine could have sent these levels."""
        index, wears = self._index, [self._wear(state, level) for level in levels]
        if max(wears) - min(wears) > (self._wear(state, was) - min(wears)) / 2:
            return False  # still falling
        new, zero = state.first if index.new is None else index.new, NEAR_ZERO * abs(was)
        if min(map(abs, levels)) <= zero < abs(new) / 3:
            return False  # zero, which no new part reads
        if frozen and abs(levels[0]) <= zero and not index.stays_at_zero:
            return False  # a dead sensor
        if index.new is None or min(wears) > -2 * index.tolerance:
            return True
        lasted = state.held > max(state.count / 4, _SHORT)
        return lasted and not frozen and levels[0] * new > 0 and min(wears) > -1

    def _old_level_is_back(self, state: _State, before: float, wear: float) -> bool:
        if math.isnan(state.before_return):
            return False
        high, low = (self._wear(state, each) for each in (state.before_return, state.after_return))
        if wear >= high - (high - low) / 4:
            state.back += 1
            return state.back >= CONFIRMATIONS
        state.back = 0
        if before > low + (high - low) / 4 or state.count > max(state.cycle / 2, _SHORT):
            state.before_return = math.nan  # the part is wearing again, or has lasted
        return False

    def _accept(self, state: _State, level: float, was: float) -> None:
        if state.count >= 2:
            # The mean size of a second difference is about twice the noise.
            bend = abs(level - 2 * state.level_1 + state.level_2) / 2
            if state.noise and state.count > _SHORT / 4:
                bend = min(bend, 4 * state.noise)
            state.noise += (bend - state.noise) / (_SHORT / 2 if state.noise else 1)
        state.level_1, state.level_2, state.level_3 = level, state.level_1, state.level_2
        state.count, state.total = state.count + 1, state.total + 1
        now = _level(state)
        if state.total <= CONFIRMATIONS:
            state.first = now
        state.since_jump += 1
        if self._wear(state, now) - self._wear(state, was) >= self._index.smallest_return:
            state.before_jump, state.since_jump = was, 0
        elif state.since_jump > _SHORT:
            state.before_jump = math.nan


def _level(state: _State) -> float:
    if state.count < CONFIRMATIONS:
        return state.level_1
    return sorted((state.level_1, state.level_2, state.level_3))[1]
