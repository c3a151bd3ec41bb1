"""A history of any length as a fixed set of numbers, for the regression method.

Each channel keeps fading averages over several time spans, and its mean over the first stretch
of the watch. Spans are in age, so the features mean the same at any sampling rate.
"""

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Recipe
from edge_agent.prognosis.regimes import Regimes


class FeatureSet:
    def __init__(self, recipe: Recipe) -> None:
        settings = recipe.settings
        self.regimes = Regimes(recipe.parts["regimes"])
        self.loads = np.array(settings["loads"], np.intp)
        """The conditions that bear on the rate of wear; they become channels too."""
        self.spans = np.array(settings["spans"], float)[:, None]
        self.baseline_span = float(settings["baseline_span"])  # 0: keep no baseline
        self.step = float(settings["step"])
        self.jumps = recipe.arrays["jumps"]
        """For each channel, the largest jump from its quickest average that is believed."""
        self.fallback = recipe.arrays["fallback"]
        """What stands in for a channel that has not been heard from."""

    def channels(self, readings: Floats, conditions: Floats) -> Floats:
        values = self.regimes.standardise(readings, conditions)
        return np.append(values, conditions[self.loads]) if len(self.loads) else values


class Features:
    def __init__(self, kit: FeatureSet, memory: Memory) -> None:
        self._kit = kit
        shape = len(kit.spans) + 1, len(kit.jumps)  # the last row is the baseline
        self._means: Floats = memory.array(shape)
        self._means[:] = kit.fallback
        self._masses: Floats = memory.array(shape)
        self._ages: Floats = memory.array(2, -1.0)  # the first and the last

    def update(self, age: float, readings: Floats, conditions: Floats) -> tuple[Floats, bool]:
        """Return the features, and whether a value was too wild to be taken as it came."""
        kit, means, masses = self._kit, self._means, self._masses
        first, last = self._ages.tolist()
        first, elapsed = (age, kit.step) if first < 0 else (first, age - last)
        self._ages[:] = first, age

        values = kit.channels(readings, conditions)
        present = values == values
        jump = np.where(present, values - means[0], 0.0)
        # The less an average has heard lately, the further the truth may have moved from it.
        limit = kit.jumps * max(1.0, elapsed / kit.step) / np.maximum(masses[0], 1e-3)
        believed = np.minimum(np.maximum(jump, -limit), limit)

        gains = np.zeros((len(means), 1))
        gains[:-1] = -np.expm1(-elapsed / kit.spans)
        masses[:-1] *= 1 - gains[:-1]
        if age - first < kit.baseline_span:
            gains[-1] = min(elapsed, kit.baseline_span) / kit.baseline_span
        heard = gains * present
        masses += heard
        means += (means[0] + believed - means) * heard / np.maximum(masses, 1e-300)

        if kit.baseline_span:
            parts = (means[:-1] - means[-1]).ravel(), means[-1], (age, first)
            return np.concatenate(parts), bool((believed != jump).any())
        return np.append(means[:-1], age), bool((believed != jump).any())
