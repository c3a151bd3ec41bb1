"""Several methods as one: their quantiles are averaged, then the intervals are set to width.

Averaging quantiles keeps a blend as sharp as its voices, where mixing densities would let the
vaguest one set the tails. A voice counts by its weight over the width of its interval, so a
sensor takes over from the calendar as it grows sure.
"""

from dataclasses import dataclass

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import (
    LEVELS,
    MEDIAN,
    P16,
    P84,
    Estimate,
    Estimator,
    Floats,
    Specification,
)
from edge_agent.prognosis.methods import build_method
from edge_agent.prognosis.quantiles import widened

NO_OPINION: Floats = 1e30 * LEVELS
"""A life so vague that it counts for nothing beside any other."""


@dataclass(frozen=True, kw_only=True)
class Pooling:
    """Works on the logarithm of the life plus `shift`, so that no voice drowns a small one."""

    weights: tuple[float, ...]
    shift: float
    ceiling: float
    """A life beyond this counts as this: it is well past the horizon."""
    stretch: float = 1.0
    """How much wider the intervals are made."""
    blur: float = 0.0
    """A further standard deviation, in time, that does not shrink as failure nears."""

    def __call__(self, lives: Floats) -> Floats:
        """(..., voices, levels) -> (..., levels)."""
        return self.to_width(self.averaged(lives))

    def averaged(self, lives: Floats) -> Floats:
        """The voices' mean logarithms, which `stretch` and `blur` have not yet touched."""
        widths = lives[..., P84] - lives[..., P16] + self.shift
        weights = np.asarray(self.weights) / widths
        weights /= weights.sum(axis=-1, keepdims=True)
        logs = np.log(np.minimum(lives, self.ceiling) + self.shift)
        mean: Floats = (weights[..., None] * logs).sum(axis=-2)
        return mean

    def to_width(self, logs: Floats) -> Floats:
        middle = logs[..., MEDIAN, None]
        blur = np.minimum(self.blur * np.exp(-middle), 1.0)
        life: Floats = np.exp(middle + widened(self.stretch * (logs - middle), blur)) - self.shift
        return np.maximum(life, 0.0)


class Blend:
    def __init__(self, spec: Specification) -> None:
        settings = dict(spec.settings)
        weights = settings.pop("weights")
        gauge, watchers = settings.pop("gauge"), settings.pop("watchers")
        self.voices = [build_method(spec.parts[name]) for name in weights]
        self.pooling = Pooling(weights=tuple(weights.values()), **settings)
        self.gauge = None if gauge is None else list(weights).index(gauge)
        """The voice that is trusted to report the state, and that the part has failed."""
        self.watchers = [list(weights).index(name) for name in watchers]
        """The voices that are trusted to call a reading suspect."""

    def start(self, memory: Memory) -> "BlendEstimator":
        return BlendEstimator(self, [voice.start(memory) for voice in self.voices])


class BlendEstimator:
    def __init__(self, blend: Blend, voices: list[Estimator]) -> None:
        self._blend, self._voices = blend, voices

    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        outlooks = [voice.update(age, readings, conditions) for voice in self._voices]
        gauge = None if self._blend.gauge is None else outlooks[self._blend.gauge]
        if gauge and gauge.status == "failed":
            return gauge
        life = self._blend.pooling(np.array([as_life(estimate) for estimate in outlooks]))
        suspect = any(outlooks[voice].status == "suspect" for voice in self._blend.watchers)
        return Estimate("suspect" if suspect else "ok", life, gauge.state if gauge else None)


def as_life(estimate: Estimate) -> Floats:
    if estimate.life is None:
        return np.zeros(len(LEVELS)) if estimate.status == "failed" else NO_OPINION
    return estimate.life
