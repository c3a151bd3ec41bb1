"""A history of any length as a fixed set of numbers, for the regression method.

Each channel keeps exponential moving averages over several spans, and a baseline: its mean when
first monitored. Spans are in age, so the features mean the same at any sampling rate.
"""

from typing import NamedTuple

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.regimes import Regimes

STEADY = 0
"""The span whose average a new value is judged against."""


class FeatureSettings:
    def __init__(self, spec: Specification) -> None:
        settings = spec.settings
        self.regimes = Regimes(spec.parts["regimes"])
        self.loads = np.array(settings["loads"], np.intp)
        """The conditions that affect the rate of wear; they become channels too."""
        self.spans = np.array(settings["spans"], float)[:, None]
        self.baseline_span = float(settings["baseline_span"])  # 0: keep no baseline
        self.step = float(settings["step"])
        self.jumps = spec.arrays["jumps"]
        """For each channel, the largest jump from its steady average that is no outlier."""
        self.fallback = spec.arrays["fallback"]
        """A channel's value until it is first read."""
        self.covariance = spec.arrays["covariance"]
        """Of the channels. A silent one is imputed as its conditional mean, given the others."""
        self.longest_silence = float(settings["patience"])
        self.usual_conditions = spec.arrays["usual_conditions"]

    def channels(self, readings: Floats, conditions: Floats) -> Floats:
        values = self.regimes.standardise(readings, conditions)
        return np.append(values, conditions[self.loads]) if len(self.loads) else values


class Summary(NamedTuple):
    features: Floats
    silence: float
    """The time since any sensor was read. The features are those of that moment."""
    suspect: bool
    """A value was an outlier, or a sensor has long been silent."""


class Features:
    def __init__(self, config: FeatureSettings, memory: Memory) -> None:
        self._config, count = config, len(config.jumps)
        shape = len(config.spans) + 1, count  # the last row is the baseline
        self._means: Floats = memory.array("means", shape, config.fallback)
        self._masses: Floats = memory.array("masses", shape)
        self._last: Floats = memory.array("last", count, config.fallback)
        self._last_read: Floats = memory.array("last_read", count, -np.inf)
        self._ages: Floats = memory.array("ages", 2, -1.0)  # of the first and the last reading
        usual = config.usual_conditions
        self._conditions: Floats = memory.array("conditions", len(usual), usual)

    def update(self, age: float, readings: Floats, conditions: Floats) -> Summary:
        """Drop outliers, impute silent channels, and update the averages."""
        config = self._config
        np.copyto(self._conditions, conditions, where=conditions == conditions)
        values = config.channels(readings, self._conditions)
        present = values == values
        self._last_read[present] = age
        first, last = self._ages.tolist()
        if not present[: len(config.regimes.channels)].any():
            silence = age - max(last, 0.0)
            features = self._vector(max(first, 0.0), max(last, 0.0))
            return Summary(features, silence, silence > config.longest_silence)

        first, elapsed = (age, config.step) if first < 0 else (first, age - last)
        self._ages[:] = first, age
        outliers = self._drop_outliers(values, elapsed)
        silent = np.maximum(self._last_read, first) < age - config.longest_silence
        if gone := bool(silent.any()):
            values[silent] = self._impute(silent, np.where(values == values, values, self._last))
        self._average(values, elapsed, in_baseline=age - first < config.baseline_span)
        return Summary(self._vector(first, age), 0.0, outliers or gone)

    def _drop_outliers(self, values: Floats, elapsed: float) -> bool:
        """Set outliers to NaN in place, and tell whether there were any."""
        config = self._config
        # The limit grows as the average's recent data thin out, so a lasting change is accepted.
        jumps = config.jumps * max(1.0, elapsed / config.step)
        limit = jumps / np.maximum(self._masses[STEADY], 1e-6)
        outliers = np.abs(values - self._means[STEADY]) > limit
        values[outliers] = np.nan
        return bool(outliers.any())

    def _impute(self, silent: np.ndarray, values: Floats) -> Floats:
        covariance, usual, known = self._config.covariance, self._config.fallback, ~silent
        solved = np.linalg.solve(covariance[np.ix_(known, known)], (values - usual)[known])
        imputed: Floats = usual[silent] + covariance[np.ix_(silent, known)] @ solved
        return imputed

    def _average(self, values: Floats, elapsed: float, *, in_baseline: bool) -> None:
        config, present = self._config, values == values
        values = np.where(present, values, self._last)
        before = np.where(self._masses[STEADY] > 0, self._last, values)
        self._last[:] = values

        # A signal is taken to run straight from one reading to the next, so rare readings give
        # the averages the same lag as frequent ones.
        steps = np.maximum(elapsed / config.spans, 1e-6)
        gains, lags = np.zeros((2, len(self._means), 1))
        gains[:-1] = -np.expm1(-steps)
        lags[:-1] = 1 / steps - (1 - gains[:-1]) / gains[:-1]
        self._masses[:-1] *= 1 - gains[:-1]
        if in_baseline:
            gains[-1] = min(elapsed / config.baseline_span, 1.0)
        added = gains * present
        self._masses += added
        recent = values + lags * (before - values)
        self._means += (recent - self._means) * added / np.maximum(self._masses, 1e-300)

    def _vector(self, first: float, age: float) -> Floats:
        means = self._means
        if self._config.baseline_span:
            return np.concatenate(((means[:-1] - means[-1]).ravel(), means[-1], (age, first)))
        return np.append(means[:-1], age)
