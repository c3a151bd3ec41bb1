"""The gamma process: wear in many small jumps that never heal."""

from dataclasses import dataclass

import numpy as np

from edge_agent.prognosis.laws.wiener import Wiener
from edge_agent.prognosis.method import Floats


@dataclass(frozen=True, kw_only=True)
class Gamma(Wiener):
    """Wear that never recovers: gamma increments of mean drift dt, variance volatility^2 dt."""

    def advance(
        self, particles: Floats, elapsed: Floats | float, random: np.random.Generator
    ) -> None:
        if not self.drift or not self.volatility:
            particles[0] += self.drift * elapsed
            return
        jump = self.volatility**2 / self.drift
        shape = self.drift / jump * elapsed
        particles[0] += jump * random.standard_gamma(shape, particles.shape[1])
