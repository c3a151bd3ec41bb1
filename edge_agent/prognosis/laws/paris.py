"""The Paris-Erdogan law with lognormal noise, as in Zio and Peloni (2011), equation 15."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from edge_agent.prognosis.method import Floats

_MOST_STEPS = 32
_DEPTHS = 1e-12, 1e15  # growth speeds up without bound; this keeps it finite


@dataclass(frozen=True, kw_only=True)
class Paris:
    """Zio, Peloni: a cycle adds exp(w) c (beta sqrt x)^n, where w is normal with `variance`."""

    c: float = 0.005
    n: float = 1.3
    beta: float = 1.0
    variance: float = 2.89
    initial: float = 0.1
    initial_std: float = 0.0
    rate_spread: float = 0.0

    step: ClassVar[float] = 1.0
    threshold: ClassVar[float] = 40.0

    def start(self, count: int, random: np.random.Generator) -> Floats:
        return np.maximum(random.normal(self.initial, self.initial_std, (1, count)), _DEPTHS[0])

    def advance(
        self, particles: Floats, elapsed: Floats | float, random: np.random.Generator
    ) -> None:
        steps = min(max(math.ceil(float(np.mean(elapsed))), 1), _MOST_STEPS)
        cycles = elapsed / steps
        # One lognormal with the mean and variance of the sum over `cycles`: exact for one cycle.
        variance = np.log1p(math.expm1(self.variance) / cycles)
        factors = random.standard_normal((steps, particles.shape[1]))
        factors *= np.sqrt(variance)
        factors += (self.variance - variance) / 2 + np.log(self.c * self.beta**self.n * cycles)
        depth = particles[0]
        for factor in np.exp(factors, out=factors):
            np.minimum(np.maximum(depth, _DEPTHS[0]), _DEPTHS[1], out=depth)
            depth += factor * depth ** (self.n / 2)
        np.minimum(depth, _DEPTHS[1], out=depth)
