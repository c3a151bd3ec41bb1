"""Wear in proportion to the damage already done."""

from dataclasses import dataclass

import numpy as np

from edge_agent.prognosis.laws.noise import normals
from edge_agent.prognosis.method import Floats

_LARGEST = 1e30


@dataclass(frozen=True, kw_only=True)
class Exponential:
    """Wear that feeds on itself, or decay: d log(x - floor) = rate dt + volatility dW."""

    rate: float = 0.01
    volatility: float = 0.02
    floor: float = 0.0
    initial: float = 1.0
    initial_std: float = 0.0
    rate_spread: float = 0.0

    def start(self, count: int, random: np.random.Generator) -> Floats:
        height = self.initial - self.floor
        spread = self.initial_std / abs(height) if height else 0.0
        return self.floor + height * random.lognormal(0, spread, (1, count))

    def advance(
        self, particles: Floats, elapsed: Floats | float, random: np.random.Generator
    ) -> None:
        growth = normals(particles.shape[1], random) * (self.volatility * elapsed**0.5)
        growth += self.rate * elapsed
        height = (particles[0] - self.floor) * np.exp(np.minimum(growth, 100))
        particles[0] = self.floor + np.clip(height, -_LARGEST, _LARGEST)
