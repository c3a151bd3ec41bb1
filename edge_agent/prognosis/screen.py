"""Keep from a method what no working sensor sends, and notice what is unlike training."""

import math

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import LARGEST_VALUE

# A standstill a little longer than any in training, or of a few readings, may be chance.
_STUCK_AFTER, _REPEATS = 3, 5


class Screen:
    def __init__(self, profile: Profile, memory: Memory) -> None:
        self._familiar, self._longest_still = profile.familiar, profile.longest_still
        # For each sensor: its last value, the age at which it took it, and its repeats since.
        self._still: Floats = memory.array((len(self._longest_still), 3), math.nan)

    def __call__(self, age: float, values: tuple[float, ...]) -> tuple[Floats, bool]:
        """Return the values with NaN for the useless ones, and whether any was strange."""
        screened, familiar, strange = np.array(values, float), self._familiar, False
        for index, value in enumerate(values):
            if abs(value) > LARGEST_VALUE:
                screened[index], strange = math.nan, True
            elif familiar and (value < familiar[index][0] or value > familiar[index][1]):
                strange = True
        # Believed, a stuck sensor would say that the wear has stopped, and hold off the alarm.
        for index, longest in enumerate(self._longest_still):
            still, repeats = self._standstill(index, age, screened.item(index))
            if still > longest:
                screened[index] = math.nan
                strange = strange or (still > _STUCK_AFTER * longest and repeats >= _REPEATS)
        return screened, strange

    def doubt(self, screened: Floats) -> None:
        """The method did not simply accept these values, so it must hear them again if they stay.

        A sensor that leaps to the end of its scale may be telling of the failure.
        """
        self._still[np.isfinite(screened[: len(self._still)]), 0] = math.nan

    def _standstill(self, index: int, age: float, value: float) -> tuple[float, float]:
        """For how long the sensor has had this value, and how often it has repeated it."""
        last, since, repeats = self._still[index].tolist()
        if value == last:
            self._still[index, 2] = repeats + 1
            return age - since, repeats + 1
        if not math.isnan(value):
            self._still[index] = value, age, 0
        return 0.0, 0
