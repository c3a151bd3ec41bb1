"""A bootstrapped ensemble from a part's history straight to its remaining life.

Baraldi, Cadini, Mangili and Zio (2013), case 2. The variance has the paper's two parts: the
spread of the ensemble's members, and a noise learned from units that they had not seen.
"""

import math

import numpy as np

from edge_agent.prognosis.features import Features, FeatureSettings
from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import NORMAL, Estimate, Floats, Specification


class Regression:
    def __init__(self, spec: Specification) -> None:
        self.features = FeatureSettings(spec.parts["features"])
        self._graph = Graph(spec.graphs["ensemble"])
        self._centre, self._scale, self._lowest, self._highest = spec.arrays["inputs"]
        self._unit = float(spec.settings["life_unit"])
        # At each of some predicted means: the noise, and the mean of the life before it is capped.
        self._predicted, self._noise, self._uncapped = spec.arrays["noise"]

    def start(self, memory: Memory) -> "RegressionEstimator":
        return RegressionEstimator(self, Features(self.features, memory))

    def life(self, features: Floats) -> Floats:
        """A lognormal life with the ensemble's mean and variance."""
        bounded = np.minimum(np.maximum(features, self._lowest), self._highest)
        inputs = ((bounded - self._centre) / self._scale).astype(np.float32)
        mean, model_variance = self._graph(inputs[:, None]).ravel().tolist()
        noise = float(np.interp(mean, self._predicted, self._noise))
        mean = float(np.interp(mean, self._predicted, self._uncapped))
        spread = math.log1p((model_variance + noise**2) / mean**2)
        return self._unit * mean * np.exp(math.sqrt(spread) * NORMAL - spread / 2)


class RegressionEstimator:
    def __init__(self, method: Regression, features: Features) -> None:
        self._method, self._features = method, features

    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        """Update the features, and predict the life from them."""
        features, silence, suspect = self._features.update(age, readings, conditions)
        life = self._method.life(features)
        if silence:  # the last forecast runs down, as the part goes on wearing
            life = np.maximum(life - silence, life / 50)
        return Estimate("suspect" if suspect else "ok", life)
