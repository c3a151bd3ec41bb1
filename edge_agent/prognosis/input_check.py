"""Drop values that no working sensor sends, and flag those outside the range of training."""

import math

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import LARGEST_VALUE

# A value that repeats a little longer than any in training, or only a few times, may be chance.
_STUCK_AFTER, _REPEATS = 3, 5


class InputCheck:
    def __init__(self, profile: Profile, memory: Memory) -> None:
        self._ranges, self._longest_still = profile.familiar, profile.longest_still
        # For each sensor: its last value, the age at which it took it, and its repeats since.
        self._stuck: Floats = memory.array("stuck", (len(self._longest_still), 3), math.nan)

    def __call__(self, age: float, values: tuple[float, ...]) -> tuple[Floats, bool]:
        """Return the values with NaN for the unusable ones, and whether any is suspect."""
        checked, ranges, suspect = np.array(values, float), self._ranges, False
        for index, value in enumerate(values):
            if abs(value) > LARGEST_VALUE:
                checked[index], suspect = math.nan, True
            elif ranges and (value < ranges[index][0] or value > ranges[index][1]):
                suspect = True
        # A stuck sensor would suggest that the wear has stopped, and would delay the alarm.
        for index, longest in enumerate(self._longest_still):
            still, repeats = self._unchanged_for(index, age, checked.item(index))
            if still > longest:
                checked[index] = math.nan
                suspect = suspect or (still > _STUCK_AFTER * longest and repeats >= _REPEATS)
        return checked, suspect

    def restart_stuck_timers(self, checked: Floats) -> None:
        """The method did not accept these values at once, so their repeats must still reach it.

        A sensor that jumps to the end of its scale and stays there may be showing the failure.
        """
        self._stuck[np.isfinite(checked[: len(self._stuck)]), 0] = math.nan

    def _unchanged_for(self, index: int, age: float, value: float) -> tuple[float, float]:
        """For how long the sensor has had this value, and how often it has repeated it."""
        last, since, repeats = self._stuck[index].tolist()
        if value == last:
            self._stuck[index, 2] = repeats + 1
            return age - since, repeats + 1
        if not math.isnan(value):
            self._stuck[index] = value, age, 0
        return 0.0, 0
