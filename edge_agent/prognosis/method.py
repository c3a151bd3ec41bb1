"""The seam between a way of forecasting and everything that uses one.

Training writes a `Specification`. On loading, the recipe becomes a `Method`, which is immutable and
shared. Each asset gets an `Estimator` from it, which turns readings into an `Estimate`.
Every method describes the remaining life by its quantiles at the same `LEVELS`, so that methods
can be blended, widened and scored without knowing one another.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edge_agent.prognosis.memory import Memory

Floats = NDArray[np.float64]


def normal_quantiles(levels: Floats) -> Floats:
    """By Newton's method: `statistics` would cost the gateway half a megabyte for this alone."""
    points = np.zeros(len(levels))
    for _ in range(20):
        below = np.array([math.erfc(-point / math.sqrt(2)) / 2 for point in points.tolist()])
        points -= (below - levels) * math.sqrt(2 * math.pi) * np.exp(points**2 / 2)
    return points


_LOWER = np.array([1, 5, 10, 25, 50, 75, 100, 130, 160, 200, 250, 300, 350, 400, 450]) / 1000
LEVELS: Floats = np.concatenate([_LOWER, [0.5], 1 - _LOWER[::-1]])
MASSES: Floats = np.diff(np.concatenate([[0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1]]))
"""The probability that each level stands for: `MASSES @ quantiles` is the mean."""
NORMAL: Floats = normal_quantiles(LEVELS)
"""The standard normal's quantiles."""
P05, P16, MEDIAN, P84, P95 = (
    int(np.abs(LEVELS - p).argmin()) for p in (0.05, 0.16, 0.5, 0.84, 0.95)
)


class Estimate(NamedTuple):
    status: Literal["ok", "learning", "suspect", "failed"]
    life: Floats | None
    """Remaining life at `LEVELS`, given no failure so far: finite, rising, not below 0.

    It may pass the horizon; the tracker caps it. None with "learning" and "failed".
    """
    state: tuple[float, float, float] | None = None
    """The damage or health indicator: 5% point, median, 95% point."""


class Estimator(Protocol):
    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        """Take one reading. Ages rise from call to call; a missing value is NaN."""


class Method(Protocol):
    def start(self, memory: Memory) -> Estimator:
        """Begin a life. All that the estimator remembers must be allocated from `memory`."""


@dataclass(frozen=True)
class Specification:
    """A fitted method, or a part of one, as plain data: what the model file holds."""

    kind: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Finite numbers, text, and lists and objects of them."""
    arrays: Mapping[str, Floats] = field(default_factory=dict)
    graphs: Mapping[str, bytes] = field(default_factory=dict)
    """ONNX models."""
    parts: Mapping[str, "Specification"] = field(default_factory=dict)
