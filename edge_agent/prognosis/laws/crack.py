"""The fatigue crack of Baraldi, Compare, Sauco and Zio (2013), equations 13 and 14."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from edge_agent.prognosis.laws.noise import normals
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
        depth, parameter = particles[0], particles[1]
        root = elapsed**0.5
        depth += self._growth(parameter, elapsed)
        depth += normals(len(depth), random) * (self.volatility * root)
        parameter += normals(len(depth), random) * (self.parameter_volatility * root)

    def pace(self, particles: Floats) -> Floats:
        usual = self.drift + self.coefficient * (0.05 + 0.1 * self.parameter) ** 3
        if not usual:
            return np.ones(particles.shape[1])
        return self._growth(particles[1], 1 / usual)

    def _growth(self, parameter: Floats, time: Floats | float) -> Floats:
        base = parameter + 0.5  # ten times the paper's
        growth = base * base
        growth *= base
        growth *= self.coefficient / 1000 * time
        growth += self.drift * time
        return growth
