"""A history of any length as a fixed set of numbers, for the regression method.

Each channel keeps fading averages over several time spans, and its mean over the first stretch
of the watch. Spans are in age, so the features mean the same at any sampling rate.
"""

from typing import NamedTuple

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.regimes import Regimes

STEADY = 0
"""The span whose average a new value is judged against."""


class FeatureSet:
    def __init__(self, spec: Specification) -> None:
        settings = spec.settings
        self.regimes = Regimes(spec.parts["regimes"])
        self.loads = np.array(settings["loads"], np.intp)
        """The conditions that bear on the rate of wear; they become channels too."""
        self.spans = np.array(settings["spans"], float)[:, None]
        self.baseline_span = float(settings["baseline_span"])  # 0: keep no baseline
        self.step = float(settings["step"])
        self.jumps = spec.arrays["jumps"]
        """For each channel, the largest jump from its steady average that is believed."""
        self.fallback = spec.arrays["fallback"]
        """What stands in for a channel before it is first heard."""
        self.covariance = spec.arrays["covariance"]
        """Of the channels: through it, those that are heard speak for one that has gone silent."""
        self.patience = float(settings["patience"])
        self.usual_conditions = spec.arrays["usual_conditions"]

    def channels(self, readings: Floats, conditions: Floats) -> Floats:
        values = self.regimes.standardise(readings, conditions)
        return np.append(values, conditions[self.loads]) if len(self.loads) else values


class Summary(NamedTuple):
    features: Floats
    blind: float
    """The time since any sensor was heard. The features are those of that moment."""
    suspect: bool
    """A value was too wild to be taken as it came, or a sensor has long been silent."""


class Features:
    def __init__(self, kit: FeatureSet, memory: Memory) -> None:
        self._kit, count = kit, len(kit.jumps)
        self._means: Floats = memory.array((len(kit.spans) + 1, count))  # the last is the baseline
        self._masses: Floats = memory.array(self._means.shape)
        self._last: Floats = memory.array(count)
        self._means[:] = self._last[:] = kit.fallback
        self._heard: Floats = memory.array(count, -np.inf)
        self._ages: Floats = memory.array(2, -1.0)  # at which a sensor was first and last heard
        self._conditions: Floats = memory.array(len(kit.usual_conditions))
        self._conditions[:] = kit.usual_conditions

    def update(self, age: float, readings: Floats, conditions: Floats) -> Summary:
        kit = self._kit
        np.copyto(self._conditions, conditions, where=conditions == conditions)
        values = kit.channels(readings, self._conditions)
        present = values == values
        self._heard[present] = age
        first, last = self._ages.tolist()
        if not present[: len(kit.regimes.channels)].any():
            blind = age - max(last, 0.0)
            return Summary(
                self._vector(max(first, 0.0), max(last, 0.0)), blind, blind > kit.patience
            )

        first, elapsed = (age, kit.step) if first < 0 else (first, age - last)
        self._ages[:] = first, age
        wild = self._tame(values, elapsed)
        silent = np.maximum(self._heard, first) < age - kit.patience
        if gone := bool(silent.any()):
            values[silent] = self._guess(silent, np.where(values == values, values, self._last))
        self._average(values, elapsed, in_baseline=age - first < kit.baseline_span)
        return Summary(self._vector(first, age), 0.0, wild or gone)

    def _tame(self, values: Floats, elapsed: float) -> bool:
        """Blank wild values in place, and tell whether there were any."""
        kit = self._kit
        # The less an average has heard lately, the further the truth may have moved from it.
        # So a lasting change is soon believed.
        limit = kit.jumps * max(1.0, elapsed / kit.step) / np.maximum(self._masses[STEADY], 1e-6)
        wild = np.abs(values - self._means[STEADY]) > limit
        values[wild] = np.nan
        return bool(wild.any())

    def _guess(self, silent: np.ndarray, values: Floats) -> Floats:
        kit, heard = self._kit, ~silent
        pull = np.linalg.solve(kit.covariance[np.ix_(heard, heard)], (values - kit.fallback)[heard])
        guess: Floats = kit.fallback[silent] + kit.covariance[np.ix_(silent, heard)] @ pull
        return guess

    def _average(self, values: Floats, elapsed: float, *, in_baseline: bool) -> None:
        kit, present = self._kit, values == values
        values = np.where(present, values, self._last)
        before = np.where(self._masses[STEADY] > 0, self._last, values)
        self._last[:] = values

        # A signal is taken to run straight from one reading to the next, so rare readings give
        # the averages the same lag as frequent ones.
        steps = np.maximum(elapsed / kit.spans, 1e-6)
        gains, lags = np.zeros((2, len(self._means), 1))
        gains[:-1] = -np.expm1(-steps)
        lags[:-1] = 1 / steps - (1 - gains[:-1]) / gains[:-1]
        self._masses[:-1] *= 1 - gains[:-1]
        if in_baseline:
            gains[-1] = min(elapsed / kit.baseline_span, 1.0)
        heard = gains * present
        self._masses += heard
        recent = values + lags * (before - values)
        self._means += (recent - self._means) * heard / np.maximum(self._masses, 1e-300)

    def _vector(self, first: float, age: float) -> Floats:
        means = self._means
        if self._kit.baseline_span:
            return np.concatenate(((means[:-1] - means[-1]).ravel(), means[-1], (age, first)))
        return np.append(means[:-1], age)
