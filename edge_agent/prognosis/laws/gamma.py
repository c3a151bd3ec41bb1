"""The gamma process: wear in many small jumps that never heal."""

from dataclasses import dataclass

import numpy as np

from edge_agent.prognosis.method import Floats


@dataclass(frozen=True, kw_only=True)
class Gamma:
    """Wear that never recovers: gamma increments of mean drift dt, variance volatility^2 dt."""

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
        if not self.drift or not self.volatility:
            particles[0] += self.drift * elapsed
            return
        jump = self.volatility**2 / self.drift
        particles[0] += jump * random.standard_gamma(
            self.drift / jump * elapsed, particles.shape[1]
        )
