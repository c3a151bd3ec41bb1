"""What the fleet says of a part's life and curve before any reading.

A particle is a vector of standard scores. The first gives the life, which is log-logistic. The
others are Student's t, and move the curve away from the one that is usual for such a life.
"""

import math

import numpy as np

from edge_agent.prognosis.method import Floats, Recipe

_FURTHEST = 6.0  # the usual curve is not extrapolated past this score of life


class Prior:
    def __init__(self, recipe: Recipe) -> None:
        self._median = math.log(recipe.settings["median_life"])
        self._scale = float(recipe.settings["log_life_scale"])
        self._freedom = float(recipe.settings["freedom"])
        self._usual = recipe.arrays["usual"][:, None]
        self._with_life = recipe.arrays["with_life"][:, None]
        self._deviations = recipe.arrays["deviations"]  # (curve's parameters, scores)
        self.size = 1 + self._deviations.shape[1]

    def draw(self, count: int, age: float, random: np.random.Generator) -> Floats:
        """Particles that outlive `age`, shape (size, count)."""
        particles = random.standard_normal((self.size, count))
        particles /= np.sqrt(random.chisquare(self._freedom, count) / self._freedom)
        reached = (math.log(age) - self._median) / self._scale if age else -math.inf
        hazards = np.logaddexp(0, reached) + random.standard_exponential(count) + 1e-9
        particles[0] = hazards + np.log(-np.expm1(-hazards))
        return particles

    def log_density(self, particles: Floats) -> Floats:
        life, others = np.abs(particles[0]), np.square(particles[1:]).sum(axis=0)
        density: Floats = -life - 2 * np.log1p(np.exp(-life))
        return density - (self._freedom + self.size - 1) / 2 * np.log1p(others / self._freedom)

    def lives(self, particles: Floats) -> Floats:
        return np.exp(np.clip(self._median + self._scale * particles[0], -200, 200))

    def curves(self, particles: Floats) -> Floats:
        usual = self._usual + self._with_life * np.clip(particles[0], -_FURTHEST, _FURTHEST)
        curves: Floats = usual + self._deviations @ particles[1:]
        return curves
