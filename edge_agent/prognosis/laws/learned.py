"""A law fitted from histories: every part follows the fleet's mean curve, at its own speed.

The curve gives the damage at each effective age, so its slope is the drift as a function of the
state. A part's effective age is a Wiener process of drift 1, which makes the time to failure
inverse Gaussian whatever the curve's shape.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edge_agent.prognosis.laws.noise import normals
from edge_agent.prognosis.method import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Learned:
    """The fleet's own mean curve, run at each part's own speed. Needs histories."""

    clock: Floats = field(default_factory=lambda: np.array([0.0, 1.0]))
    """Effective ages, rising; 0 is a new part."""
    curve: Floats = field(default_factory=lambda: np.array([0.0, 1.0]))
    """The damage at each; strictly rising or falling."""
    load_slopes: Floats = field(default_factory=lambda: np.zeros(0))
    """The logarithm of the load is `load_offset + load_slopes @ conditions`."""
    load_offset: float = 0.0
    volatility: float = 0.0
    """Of the effective age."""
    head_start_std: float = 0.0
    """How much new parts differ in effective age."""
    rate_spread: float = 0.0

    def start(self, count: int, random: np.random.Generator) -> Floats:
        return self.damage_at(random.normal(0, self.head_start_std, count))[None]

    def advance(
        self, particles: Floats, elapsed: Floats | float, random: np.random.Generator
    ) -> None:
        age = normals(particles.shape[1], random) * (self.volatility * elapsed**0.5)
        age += elapsed
        age += self.age_at(particles[0])
        particles[0] = self.damage_at(age)

    def load(self, conditions: Floats) -> float:
        if not len(self.load_slopes):
            return 1.0
        log_load = self.load_offset + float(self.load_slopes @ conditions)
        return math.exp(min(max(log_load, -5.0), 5.0))

    def damage_at(self, age: Floats) -> Floats:
        return np.interp(age, self.clock, self.curve)

    def age_at(self, damage: Floats) -> Floats:
        return np.interp(damage, *self._inverse)

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.curve)
        return self.curve[order], self.clock[order]
