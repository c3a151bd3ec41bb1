"""Several methods as one: their quantiles are averaged, then the intervals are calibrated.

Averaging quantiles keeps a blend as sharp as its members, where mixing densities would let the
widest one set the tails. A member counts by its weight over the width of its interval, so a
sensor takes over from the calendar as its interval narrows.
"""

from collections.abc import Callable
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
    Method,
    Specification,
)
from edge_agent.prognosis.quantiles import widened

NO_OPINION: Floats = 1e30 * LEVELS
"""A life so wide that its weight is negligible beside any other."""


@dataclass(frozen=True, kw_only=True)
class Pooling:
    """Works on the logarithm of the life plus `shift`, so that long lives do not dominate."""

    weights: tuple[float, ...]
    shift: float
    ceiling: float
    """A life beyond this counts as this: it is well past the horizon."""
    stretch: float = 1.0
    """How much wider the intervals are made."""
    blur: float = 0.0
    """A further standard deviation, in time, that does not shrink as failure nears."""

    def __call__(self, lives: Floats) -> Floats:
        """(..., members, levels) -> (..., levels)."""
        return self.to_width(self.averaged(lives))

    def averaged(self, lives: Floats) -> Floats:
        """The members' mean logarithms, before `stretch` and `blur` are applied."""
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
    def __init__(self, spec: Specification, build: Callable[[Specification], Method]) -> None:
        settings = dict(spec.settings)
        weights = settings.pop("weights")
        self.state_source: str | None = settings.pop("gauge")
        """The member that reports the state, and that the part has failed."""
        self.suspect_sources: list[str] = settings.pop("watchers")
        """The members whose status "suspect" is passed on."""
        self._members = {name: build(spec.parts[name]) for name in weights}
        self.pooling = Pooling(weights=tuple(weights.values()), **settings)

    def start(self, memory: Memory) -> "BlendEstimator":
        members = {}
        for name, member in self._members.items():
            with memory.scope(name):
                members[name] = member.start(memory)
        return BlendEstimator(self, members)


class BlendEstimator:
    def __init__(self, blend: Blend, members: dict[str, Estimator]) -> None:
        self._blend, self._members = blend, members

    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        """Update every member, and pool their lives."""
        blend = self._blend
        estimates = {name: m.update(age, readings, conditions) for name, m in self._members.items()}
        source = None if blend.state_source is None else estimates[blend.state_source]
        if source and source.status == "failed":
            return source
        life = blend.pooling(np.array([as_life(estimate) for estimate in estimates.values()]))
        suspect = any(estimates[name].status == "suspect" for name in blend.suspect_sources)
        return Estimate("suspect" if suspect else "ok", life, source.state if source else None)


def as_life(estimate: Estimate) -> Floats:
    if estimate.life is None:
        return np.zeros(len(LEVELS)) if estimate.status == "failed" else NO_OPINION
    return estimate.life
