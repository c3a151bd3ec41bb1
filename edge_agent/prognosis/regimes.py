"""Put readings on one scale, whatever the operating conditions.

The conditions are divided into regimes. Within one, a reading's usual value is linear in the
conditions and has a spread of its own. Without conditions there is one regime, and this is plain
standardisation.
"""

import numpy as np

from edge_agent.prognosis.method import Floats, Specification


class Regimes:
    def __init__(self, spec: Specification) -> None:
        self.channels = np.array(spec.settings["channels"], np.intp)
        """Which of the readings are used."""
        arrays = spec.arrays
        self._centres = arrays["centres"]  # (regimes, conditions)
        self._condition_scale = arrays["condition_scale"]
        self._usual = arrays["usual"]  # (regimes, channels)
        self._slopes = arrays["slopes"]  # (regimes, conditions, channels)
        self._spread = arrays["spread"]

    def standardise(self, readings: Floats, conditions: Floats) -> Floats:
        """One value for each channel. A missing condition makes them all missing."""
        values: Floats = readings.take(self.channels)
        regime = 0
        if self._centres.shape[1]:
            gaps = (conditions - self._centres) / self._condition_scale
            regime = int(np.square(gaps).sum(axis=1).argmin())
            values -= gaps[regime] @ self._slopes[regime]
        values -= self._usual[regime]
        values /= self._spread[regime]
        return values
