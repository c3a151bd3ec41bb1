"""The fatigue crack of Baraldi, Compare, Sauco and Zio (2013), equations 13 and 14."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from edge_agent.prognosis.method import Floats


@dataclass(frozen=True, kw_only=True)
class Crack:
    """Baraldi, Compare et al.: a step adds drift + coefficient (0.05 + 0.1 y)^3 and noise.

    The hidden state y starts at `parameter` and wanders by `parameter_volatility` a step.
    """

    drift: float = 0.045
    volatility: float = 0.116
    coefficient: float = 3e-4
    parameter: float = 0.0
    parameter_volatility: float = 0.01
    initial: float = 0.0
    initial_std: float = 0.0
    rate_spread: float = 0.0

    step: ClassVar[float] = 1.0
    threshold: ClassVar[float] = 7.0

    def start(self, count: int, random: np.random.Generator) -> Floats:
        depth = random.normal(self.initial, self.initial_std, count)
        return np.stack([depth, np.full(count, self.parameter)])

    def advance(
        self, particles: Floats, elapsed: Floats | float, random: np.random.Generator
    ) -> None:
        noise = random.standard_normal(particles.shape)
        root = elapsed**0.5
        noise[0] *= self.volatility * root
        noise[1] *= self.parameter_volatility * root
        noise[0] += self._growth(particles[1]) * elapsed
        particles += noise

    def pace(self, particles: Floats) -> Floats:
        usual = self._growth(np.array([self.parameter]))[0]
        return np.maximum(self._growth(particles[1]) / usual, 1e-6) if usual else np.ones(1)

    def _growth(self, parameter: Floats) -> Floats:
        base = 0.05 + 0.1 * parameter
        return self.drift + self.coefficient * base * base * base
