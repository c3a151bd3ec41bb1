"""From a particle set to the distribution of the remaining life.

Simulating every particle to failure is what makes particle prognosis slow. Instead `fit`
tabulates the life that is left at each distance from the threshold. A forecast then picks the
particles at each quantile of the set, looks their rows up, divides by their speeds, and pools.
"""

import math

import numpy as np

from edge_agent.prognosis.laws.law import Law
from edge_agent.prognosis.laws.simulation import Simulation, Threshold
from edge_agent.prognosis.method import LEVELS, MASSES, MEDIAN, Floats, Indices, Specification

_PATHS = 400


def _even_sample(count: int = 987, stride: int = 610) -> tuple[Indices, Indices]:
    """Equally likely cells of a table of levels by levels, and the rank of each level among them.

    They lie on a Fibonacci lattice, shifted to be symmetric. Their quantiles are the whole
    table's to about a hundredth of a standard deviation, and need no weights.
    """
    cells = MASSES.cumsum().searchsorted((np.arange(count) + 0.5) / count)
    across = (np.arange(count) * stride + (stride - 1 + count) // 2) % count
    return cells * len(LEVELS) + cells[across], (LEVELS * count).astype(np.intp)


_CELLS, _RANKS = _even_sample()


class Passage:
    def __init__(self, spec: Specification) -> None:
        self.threshold = Threshold(float(spec.settings["threshold"]), bool(spec.settings["rising"]))
        self._limit = float(spec.settings["limit"])
        self._distances = spec.arrays["distances"]
        self._lives = spec.arrays["lives"]
        self._steps = np.diff(self._lives, axis=0, append=self._lives[-1:])
        self._medians = np.maximum.accumulate(self._lives[:, MEDIAN])
        self._rows = np.arange(len(self._distances), dtype=float)

    def median_life(self, distances: Floats) -> Floats:
        return np.interp(distances, self._distances, self._medians)

    def distance_for(self, median_life: Floats) -> Floats:
        return np.interp(median_life, self._medians, self._distances)

    def look_up(self, distances: Floats, speeds: Floats | None = None) -> Floats:
        """The life of a particle set, given by one particle for each of `LEVELS`."""
        position = np.interp(distances, self._distances, self._rows)
        rows = position.astype(np.intp)
        position -= rows
        lives = self._steps.take(rows, axis=0)
        lives *= position[:, None]
        lives += self._lives.take(rows, axis=0)
        if speeds is not None:
            lives /= speeds[:, None]
        sample: Floats = lives.take(_CELLS)
        sample.sort()
        return sample.take(_RANKS)

    def simulate(
        self, law: Law, particles: Floats, speeds: Floats | None, weights: Floats, seed: int
    ) -> Floats:
        """The life of a particle set whose hidden states the table does not cover."""
        cumulative = weights.cumsum()
        chosen = cumulative.searchsorted((np.arange(_PATHS) + 0.5) / _PATHS * cumulative[-1])
        distances = self.threshold.distance(particles[0, chosen])
        likely = float(np.median(self.median_life(distances)))
        first_step = max(min(likely, self._limit / 100) / 30, math.ulp(self._limit))
        run = Simulation(law, self.threshold, self._limit, np.random.default_rng(seed))
        lives = run.passage_times(particles[:, chosen], first_step, growth=0.05)
        return np.quantile(lives if speeds is None else lives / speeds[chosen], LEVELS)
