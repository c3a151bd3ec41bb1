"""The part that is in the machine now: which life it is, when that began, and its virtual age."""

import math
from typing import Literal

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import MEDIAN, Floats
from edge_agent.prognosis.quantiles import widened
from edge_agent.prognosis.renewal.wear import WearIndex

_NUMBER, _BEGAN, _OFFSET, _UNCERTAINTY, _OLDEST = range(5)


class Part:
    """Arguments called `age` are the machine's, which goes on through every replacement."""

    def __init__(self, index: WearIndex, memory: Memory) -> None:
        self._index = index
        self._now, self._previous = memory.array("part", (2, 5), [1, 0, 0, 0, math.nan])

    @property
    def number(self) -> int:
        return int(self._now.item(_NUMBER))

    def age(self, age: float) -> float:
        """The time since the part was put in, or else as the time column gives it."""
        return float(age - self._now.item(_BEGAN))

    def virtual_age(self, age: float) -> float:
        return max(float(age + self._now.item(_OFFSET)), 0.0)

    @property
    def is_estimated(self) -> bool:
        """Whether the virtual age comes from the wear."""
        return not math.isnan(self._now.item(_OLDEST))

    def begin(self, kind: Literal["unknown", "replacement", "repair"], age: float) -> None:
        """After all but a replacement, `estimate_age` must follow."""
        self._previous[:] = self._now
        if kind == "replacement":
            self._now[:] = self.number + 1, age, -age, 0, math.nan
        else:
            self._now[_OLDEST] = self.virtual_age(age) if kind == "repair" else math.inf

    def resume(self) -> None:
        """Take the last `begin` back."""
        self._now[:] = self._previous

    def estimate_age(self, age: float, wear: float) -> None:
        """Set the virtual age from the wear, which may be NaN."""
        index, oldest = self._index, self._now.item(_OLDEST)
        if index.life is None:  # nothing is known but that a repair takes some of the age off
            virtual, uncertainty = (oldest / 2 if oldest < math.inf else self.age(age)), 0.0
        elif index.first_age == "new" and oldest == math.inf and not wear > index.clearly_worn:
            virtual, uncertainty = self.age(age), 0.0
        else:
            virtual, uncertainty = index.virtual_age(wear)
        self._now[_OFFSET], self._now[_UNCERTAINTY] = min(virtual, oldest) - age, uncertainty

    @property
    def is_uncertain(self) -> bool:
        return bool(self._now.item(_UNCERTAINTY))

    def with_uncertain_age(self, life: Floats, wear: float) -> Floats:
        """Widen a remaining life by as much of the age's uncertainty as the wear leaves open."""
        spread = min(self._now.item(_UNCERTAINTY), self._index.virtual_age(wear)[1])
        wider: Floats = np.maximum(life[MEDIAN] + widened(life - life[MEDIAN], spread), 0.0)
        return wider
