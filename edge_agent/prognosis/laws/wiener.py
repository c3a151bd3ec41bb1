"""Steady drift with Brownian noise."""

from dataclasses import dataclass

import numpy as np

from edge_agent.prognosis.laws.noise import normals
from edge_agent.prognosis.method import Floats


@dataclass(frozen=True, kw_only=True)
class Wiener:
    """Steady wear that may briefly recover: dx = drift dt + volatility dW."""

    drift: float = 0.01
    volatility: float = 0.05
    initial: float = 0.0
    initial_std: float = 0.0
    rate_spread: float = 0.0

    def start(self, count: int, random: np.random.Generator) -> Floats:
        return random.normal(self.initial, self.initial_std, (1, count))

    def advance(
        self, particles: Floats, elapsed: Floats | float, random: np.random.Generator
    ) -> None:
        change = normals(particles.shape[1], random) * (self.volatility * elapsed**0.5)
        change += self.drift * elapsed
        particles[0] += change
