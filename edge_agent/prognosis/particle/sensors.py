"""Measurement models: how far a reading lies from what each particle's damage would give."""

import math
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.method import Floats, Recipe


class Sensor(Protocol):
    def residuals(
        self, damage: Floats, readings: Floats, conditions: Floats
    ) -> tuple[Floats, Floats | None]:
        """Reading less prediction in standard deviations, shape (channels, particles).

        The row of a missing reading is NaN. Also returns the logarithms of those standard
        deviations, or None if they are the same for every particle.
        """

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        """Where to look for a damage that explains the readings."""


class Direct:
    """The first reading is the damage, plus a linear effect of the conditions, plus noise."""

    def __init__(self, recipe: Recipe) -> None:
        self._noise = float(recipe.settings["noise_std"])
        self._offset = float(recipe.settings.get("offset", 0.0))
        self._slopes = recipe.arrays.get("slopes")

    def residuals(
        self, damage: Floats, readings: Floats, conditions: Floats
    ) -> tuple[Floats, None]:
        residuals = self._level(readings, conditions) - damage
        residuals *= 1 / self._noise
        return residuals[None], None

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        level = self._level(readings, conditions)
        return level - 5 * self._noise, level + 5 * self._noise

    def _level(self, readings: Floats, conditions: Floats) -> float:
        effect = 0.0 if self._slopes is None else self._slopes @ conditions
        return float(readings[0] - self._offset - effect)


class Logit:
    """Ultrasonic inspection: logit(z / d) = b0 + b1 logit(x / d) + noise (Zio, Peloni, eq. 16)."""

    def __init__(self, recipe: Recipe) -> None:
        self._wall, self._intercept, self._slope, self._noise = (
            float(recipe.settings[key]) for key in ("thickness", "beta0", "beta1", "noise_std")
        )

    def residuals(
        self, damage: Floats, readings: Floats, conditions: Floats
    ) -> tuple[Floats, None]:
        expected = self._intercept + self._slope * logit(damage, self._wall)
        return ((logit(readings[:1], self._wall) - expected) / self._noise)[None], None

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        middle = float(logit(readings[:1], self._wall)[0]) - self._intercept
        ends = [(middle + side * self._noise) / self._slope for side in (-5, 5)]
        low, high = sorted(self._wall * (1 + math.tanh(end / 2)) / 2 for end in ends)
        return low, high


def logit(depth: Floats, wall: float) -> Floats:
    share = np.clip(depth / wall, 1e-12, 1 - 1e-12)
    result: Floats = np.log(share / (1 - share))
    return result


class Ensemble:
    """Bagged neural networks, as an ONNX graph (Baraldi, Compare et al., eq. 12).

    The graph takes the damage and the conditions, shape (1 + conditions, particles), and gives
    each reading's mean and then the logarithm of each one's standard deviation. It works on
    standardised values, so single precision costs nothing where a sensor has a large offset.
    """

    def __init__(self, recipe: Recipe) -> None:
        self._graph = Graph(recipe.graphs["likelihood"])
        self._input_centre, self._input_scale = recipe.arrays["inputs"]
        self._centre, self._scale = recipe.arrays["outputs"]
        self._channels = np.array(recipe.settings["channels"], np.intp)
        self._range = tuple(map(float, recipe.settings["trained_range"]))

    def predict(self, damage: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        """Each channel's mean and standard deviation, in the readings' own units."""
        means, log_stds = np.split(self._run(damage, conditions), 2)
        scale = self._scale[:, None]
        return self._centre[:, None] + scale * means, scale * np.exp(log_stds)

    def residuals(
        self, damage: Floats, readings: Floats, conditions: Floats
    ) -> tuple[Floats, Floats]:
        outputs, channels = self._run(damage, conditions), len(self._channels)
        residuals, log_stds = outputs[:channels], outputs[channels:]
        seen = (readings[self._channels] - self._centre) / self._scale
        np.subtract(seen[:, None], residuals, out=residuals)
        residuals /= np.exp(log_stds)
        return residuals, log_stds

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        low, high = self._range
        return low - (high - low) / 4, high + (high - low) / 4

    def _run(self, damage: Floats, conditions: Floats) -> Floats:
        inputs = np.empty((len(self._input_centre), len(damage)), np.float32)
        inputs[0] = (damage - self._input_centre[0]) * (1 / self._input_scale[0])
        if len(inputs) > 1:
            inputs[1:] = ((conditions - self._input_centre[1:]) / self._input_scale[1:])[:, None]
        return self._graph(inputs).astype(np.float64)


SENSORS: Mapping[str, Callable[[Recipe], Sensor]] = {
    "learned": Ensemble,
    "direct": Direct,
    "logit": Logit,
}
