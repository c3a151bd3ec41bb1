"""Many sensors in, one number out: about 0 for a new part and about 1 at failure."""

import math

import numpy as np

from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.regimes import Regimes


class Indicator:
    def __init__(self, spec: Specification) -> None:
        self._regimes = Regimes(spec.parts["regimes"])
        self._nets = Graph(spec.graphs["nets"])
        self._lowest, self._highest = spec.arrays["limits"]
        self._precision = spec.arrays["precision"]
        self._sensitivity = spec.arrays["sensitivity"]

    def __call__(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        """The indicator, and the variance that imputing missing sensors adds to it."""
        values = self._regimes.standardise(readings, conditions)
        values = np.clip(values, self._lowest, self._highest)
        missing, variance = np.isnan(values), 0.0
        if missing.all():
            return math.nan, math.inf
        if missing.any():
            covariance = fill(values[None], missing, self._precision)
            variance = float(self._sensitivity[missing] @ covariance @ self._sensitivity[missing])
        return float(self._nets(values[None].astype(np.float32))[0, 0]), variance


def fill(rows: Floats, missing: np.ndarray, precision: Floats) -> Floats:
    """Set the `missing` columns to what the others predict. Return the errors' covariance.

    The columns are taken to be jointly normal around 0, with this inverse covariance.
    """
    covariance = np.linalg.inv(precision[missing][:, missing]).astype(np.float64)
    rows[:, missing] = -rows[:, ~missing] @ precision[~missing][:, missing] @ covariance
    return covariance
