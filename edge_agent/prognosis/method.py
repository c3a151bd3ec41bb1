"""The interface between a forecasting method and everything that uses one.

Training writes a `Specification`. On loading, it becomes a `Method`, which is immutable and
shared. Each asset gets an `Estimator` from it, which turns readings into an `Estimate`.
Every method describes the remaining life by its quantiles at the same `LEVELS`, so that methods
can be blended, widened and scored by the same code.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from edge_agent.prognosis.memory import Memory

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


_LOWER = np.array([1, 5, 10, 25, 50, 75, 100, 130, 160, 200, 250, 300, 350, 400, 450]) / 1000
LEVELS: Floats = np.concatenate([_LOWER, [0.5], 1 - _LOWER[::-1]])
MASSES: Floats = np.diff(np.concatenate([[0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1]]))
"""The probability that each level stands for: `MASSES @ quantiles` is the mean."""
NORMAL: Floats = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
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
        """Begin a life. All of the estimator's state must be allocated from `memory`."""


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
