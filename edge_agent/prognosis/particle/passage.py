"""From a cloud of particles to the distribution of the remaining life.

Simulating every particle to failure is what makes particle prognosis slow. Instead `fit`
tabulates the life that is left at each distance from the threshold. A forecast then picks the
particles at each quantile of the cloud, looks their rows up, divides by their speeds, and pools.
"""

import math

import numpy as np

from edge_agent.prognosis.laws.law import Law
from edge_agent.prognosis.laws.simulation import passage_times
from edge_agent.prognosis.method import LEVELS, MASSES, MEDIAN, Floats, Recipe

_POOLED_MASSES = np.outer(MASSES, MASSES).ravel()
_PATHS = 400


class Passage:
    def __init__(self, recipe: Recipe) -> None:
        self.threshold = float(recipe.settings["threshold"])
        self.rising = bool(recipe.settings["rising"])
        self._limit = float(recipe.settings["limit"])
        self._distances = recipe.arrays["distances"]
        self._lives = recipe.arrays["lives"]
        self._steps = np.diff(self._lives, axis=0, append=self._lives[-1:])
        self._medians = np.maximum.accumulate(self._lives[:, MEDIAN])
        self._rows = np.arange(len(self._distances), dtype=float)

    def distance(self, damage: Floats) -> Floats:
        """How far the damage is short of failure; 0 or less once it is there."""
        return self.threshold - damage if self.rising else damage - self.threshold

    def damage(self, distance: Floats) -> Floats:
        return self.threshold - distance if self.rising else distance + self.threshold

    def median_life(self, distances: Floats) -> Floats:
        return np.interp(distances, self._distances, self._medians)

    def distance_for(self, median_life: Floats) -> Floats:
        return np.interp(median_life, self._medians, self._distances)

    def look_up(self, distances: Floats, speeds: Floats | None) -> Floats:
        """The life of a cloud, given by one particle for each of `LEVELS`."""
        position = np.interp(distances, self._distances, self._rows)
        rows = position.astype(np.intp)
        lives = self._steps.take(rows, axis=0)
        lives *= (position - rows)[:, None]
        lives += self._lives.take(rows, axis=0)
        if speeds is not None:
            lives /= speeds[:, None]
        return pooled(lives.ravel(), _POOLED_MASSES)

    def simulate(
        self, law: Law, particles: Floats, speeds: Floats | None, shares: Floats, seed: int
    ) -> Floats:
        """The life of a cloud whose hidden states the table cannot stand for."""
        cumulative = shares.cumsum()
        picks = cumulative.searchsorted((np.arange(_PATHS) + 0.5) / _PATHS * cumulative[-1])
        likely = float(np.median(self.median_life(self.distance(particles[0, picks]))))
        lives = passage_times(
            law,
            particles[:, picks],
            np.random.default_rng(seed),
            threshold=self.threshold,
            rising=self.rising,
            first_step=max(min(likely, self._limit / 100) / 30, math.ulp(self._limit)),
            limit=self._limit,
            growth=0.05,
        )
        return np.quantile(lives if speeds is None else lives / speeds[picks], LEVELS)


def pooled(values: Floats, masses: Floats) -> Floats:
    """The quantiles at `LEVELS` of weighted values. The masses sum to 1."""
    order = values.argsort()
    masses = masses.take(order)
    middles = masses.cumsum()
    middles -= 0.5 * masses
    return np.interp(LEVELS, middles, values.take(order))
