"""The prior of a part's life and curve, fitted to the fleet.

A particle is a vector of standard scores. The first gives the life, which is log-logistic. The
others are Student's t, and move the curve away from the one that is usual for such a life.
"""

import math

import numpy as np

from edge_agent.prognosis.graph import Singles
from edge_agent.prognosis.method import Floats, Specification

_FURTHEST = 6.0  # the usual curve is not extrapolated past this score of life


class Prior:
    def __init__(self, spec: Specification) -> None:
        self._median = math.log(spec.settings["median_life"])
        self._scale = float(spec.settings["log_life_scale"])
        self._freedom = float(spec.settings["freedom"])
        self._usual = spec.arrays["usual"][:, None].astype(np.float32)
        self._with_life = spec.arrays["with_life"][:, None].astype(np.float32)
        self._deviations = spec.arrays["deviations"].astype(np.float32)  # (parameters, scores)
        self.size = 1 + self._deviations.shape[1]

    def draw(self, count: int, age: float, random: np.random.Generator) -> Singles:
        """Particles that outlive `age`, shape (size, count)."""
        particles = random.standard_normal((self.size, count), np.float32)
        particles /= np.sqrt(random.chisquare(self._freedom, count) / self._freedom)
        reached = (math.log(age) - self._median) / self._scale if age else -math.inf
        hazards = np.logaddexp(0, reached) + random.standard_exponential(count) + 1e-9
        particles[0] = hazards + np.log(-np.expm1(-hazards))
        return particles

    def log_density(self, particles: Singles) -> Singles:
        life, others = np.abs(particles[0]), np.square(particles[1:]).sum(axis=0)
        density: Singles = -life - 2 * np.log1p(np.exp(-life))
        density -= (self._freedom + self.size - 1) / 2 * np.log1p(others / self._freedom)
        return density

    def lives(self, particles: Singles) -> Floats:
        logs = self._median + self._scale * particles[0].astype(np.float64)
        lives: Floats = np.exp(np.clip(logs, -200, 200))
        return lives

    def curves(self, particles: Singles) -> Singles:
        usual = self._usual + self._with_life * np.clip(particles[0], -_FURTHEST, _FURTHEST)
        curves: Singles = usual + self._deviations @ particles[1:]
        return curves
