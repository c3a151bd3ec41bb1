"""The two families of curve that serve as surrogates for a degradation law.

A curve is a vector: the indicator's level when new, its level at failure, and then the shape of
the curve between, as a function of the fraction of life used. Every shape rises from 0 to 1,
so no curve has to be rejected for falling or for missing its threshold.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""float32 in the filter, for speed; float64 in training, for derivatives."""

LEVEL_PARAMETERS = 2
_STEEPEST = 60.0  # exp() of this still fits a float32
_SELU_DEPTH = 1.6733


class Family(NamedTuple):
    shape: Callable[[Array, Array], Array]
    """Parameters (size, curves) and fractions of life (points, curves) -> (points, curves)."""
    guess: tuple[float, ...]
    """Where fitting starts."""

    def __call__(self, curves: Array, used: Array) -> Array:
        new, failed = curves[:LEVEL_PARAMETERS]
        levels: Array = new + (failed - new) * self.shape(curves[LEVEL_PARAMETERS:], used)
        return levels


def _double_exponential(parameters: Array, used: Array) -> Array:
    """Two rates, as inverse hyperbolic sines, and the log odds of the second term."""
    rates = np.sinh(np.clip(parameters[:2], -4.7, 4.7))
    rates = np.copysign(np.maximum(np.abs(rates), 1e-4), rates)
    second = 1 / (1 + np.exp(-np.clip(parameters[2], -20, 20)))
    shape: Array = np.expm1(rates[0] * used) * ((1 - second) / np.expm1(rates[0]))
    shape += np.expm1(rates[1] * used) * (second / np.expm1(rates[1]))
    return shape


def _mlp(parameters: Array, used: Array) -> Array:
    """One input, three SELU neurons, three exponential neurons, one linear output.

    Weights are kept as logarithms, which fixes their signs and so makes the net monotonic. The
    first exponential neuron decays, for running in, and the other two grow. The parameters are
    3 input weights, 3 knees, 9 hidden weights and 3 output weights. The other biases would only
    repeat what the output weights and the two levels do.
    """
    parameters = np.clip(parameters, -4, 4)
    gains = np.exp(parameters[:3])
    knees = np.minimum(parameters[3:6], 1 + 2 / gains)  # any later, and the neuron is never active
    hidden = np.exp(parameters[6:15]).reshape(3, 3, -1)
    outputs = np.exp(parameters[15:])
    outputs /= outputs.sum(axis=0)

    # Each neuron's output is counted from its value when new, so the shape starts at 0.
    features = _selu(gains[:, None] * (used - knees[:, None]))
    start = _selu(-gains * knees)
    features -= start[:, None]
    whole = (hidden * (_selu(gains * (1 - knees)) - start)).sum(axis=1)
    rates = np.minimum(whole, _STEEPEST)
    rates[0] *= -1
    hidden *= (rates / whole)[:, None]
    neurons = np.einsum("jic,ipc->jpc", hidden, features)
    np.exp(neurons, out=neurons)
    neurons -= 1
    shape: Array = np.einsum("jc,jpc->pc", outputs / np.expm1(rates), neurons)
    return shape


def _selu(values: Array) -> Array:
    """In place. Up to a constant and a factor, which the next layer absorbs."""
    below = np.minimum(values, 0)
    values -= below
    np.exp(below, out=below)
    below *= _SELU_DEPTH
    values += below
    return values


FAMILIES = {
    "double-exponential": Family(_double_exponential, (0.5, 2.3, 1.0)),
    "mlp": Family(
        _mlp,
        (0, 0, 0, -0.2, 0.4, 0.9, 0, -0.5, -1, -1, -1, -1, 0.3, 0.3, 0.3, -2, -0.5, 0.5),
    ),
}
