"""Measurement models: how far a reading lies from what each particle's damage would give."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.regimes import Regimes


class Residuals(NamedTuple):
    values: Floats
    """Reading less prediction in standard deviations, shape (channels, particles).

    The row of a missing reading is NaN.
    """
    log_stds: Floats | None = None
    """The logarithms of those standard deviations, unless they are the same for every particle."""


class Sensor(Protocol):
    def residuals(self, damage: Floats, readings: Floats, conditions: Floats) -> Residuals:
        """A fresh result, which the caller may change."""

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        """Where to look for a damage that explains the readings."""


class Direct:
    """The first reading is the damage, plus a linear effect of the conditions, plus noise."""

    def __init__(self, spec: Specification) -> None:
        self._noise = float(spec.settings["noise_std"])
        self._offset = float(spec.settings.get("offset", 0.0))
        self._slopes = spec.arrays.get("slopes")

    def residuals(self, damage: Floats, readings: Floats, conditions: Floats) -> Residuals:
        residuals = self._level(readings, conditions) - damage
        residuals *= 1 / self._noise
        return Residuals(residuals[None])

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        level = self._level(readings, conditions)
        return level - 5 * self._noise, level + 5 * self._noise

    def _level(self, readings: Floats, conditions: Floats) -> float:
        effect = 0.0 if self._slopes is None else self._slopes @ conditions
        return float(readings[0] - self._offset - effect)


class Logit:
    """Ultrasound: logit(z / d) = b0 + b1 logit(x / d) + noise (Zio and Peloni 2011, eq. 16)."""

    def __init__(self, spec: Specification) -> None:
        self._wall, self._intercept, self._slope, self._noise = (
            float(spec.settings[key]) for key in ("thickness", "beta0", "beta1", "noise_std")
        )

    def residuals(self, damage: Floats, readings: Floats, conditions: Floats) -> Residuals:
        expected = self._intercept + self._slope * logit(damage, self._wall)
        return Residuals(((logit(readings[:1], self._wall) - expected) / self._noise)[None])

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        middle = float(logit(readings[:1], self._wall)[0]) - self._intercept
        ends = [(middle + side * self._noise) / self._slope for side in (-5, 5)]
        low, high = sorted(self._wall * (1 + math.tanh(end / 2)) / 2 for end in ends)
        return low, high


def logit(depth: Floats, wall: float) -> Floats:
    share = np.clip(depth / wall, 1e-12, 1 - 1e-12)
    return np.log(share / (1 - share))


class Ensemble:
    """Bagged neural networks, as an ONNX graph (Baraldi, Compare et al. 2013, eq. 12).

    The graph takes the damage, shape (1, particles), as -1 to 1 over the range of training. It
    gives each channel's mean, and then the logarithm of each one's standard deviation. Readings
    are standardised, so single precision costs nothing where a sensor has a large offset.
    """

    def __init__(self, spec: Specification) -> None:
        self._graph = Graph(spec.graphs["likelihood"])
        self._regimes = Regimes(spec.parts["regimes"])
        low, high = map(float, spec.settings["trained_range"])
        self._middle, self._half_range = (low + high) / 2, (high - low) / 2

    def residuals(self, damage: Floats, readings: Floats, conditions: Floats) -> Residuals:
        inputs = ((damage - self._middle) * (1 / self._half_range)).astype(np.float32)
        outputs = self._graph(inputs[None]).astype(np.float64)
        seen = self._regimes.standardise(readings, conditions)
        residuals, log_stds = seen[:, None] - outputs[: len(seen)], outputs[len(seen) :]
        residuals /= np.exp(log_stds)
        return Residuals(residuals, log_stds)

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        return self._middle - 1.5 * self._half_range, self._middle + 1.5 * self._half_range


SENSORS: Mapping[str, Callable[[Specification], Sensor]] = {
    "learned": Ensemble,
    "direct": Direct,
    "logit": Logit,
}
