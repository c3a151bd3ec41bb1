"""Steadier forecasts by mixing in earlier ones that have held up (Zio, Peloni 2011, eq. 11).

A fixed number of earlier forecasts are kept, as distributions of the failure time. At each
reading, each is marked on how well it foresaw the present state, and they are pooled by their
mean marks. The newest has no mark yet, and counts as the best.
"""

from collections.abc import Callable

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import LEVELS, MASSES, MEDIAN, Floats
from edge_agent.prognosis.particle.passage import Passage
from edge_agent.prognosis.quantiles import pooled

WEIGHTINGS = ("interval", "likelihood", "rmse")
_KEPT = 8
_P30, _P70 = (int(np.abs(LEVELS - level).argmin()) for level in (0.3, 0.7))


class Credibility:
    def __init__(self, weighting: str, passage: Passage, spacing: float, memory: Memory) -> None:
        """Forecasts are kept at least `spacing` apart in age, whatever the sampling rate."""
        if weighting not in WEIGHTINGS:
            raise ValueError(f"there is no credibility weighting {weighting}")
        self._weighting, self._passage, self._spacing = weighting, passage, spacing
        self._failure_times: Floats = memory.array((_KEPT, len(LEVELS)))
        # For each: its age, its state as the median life left there, its marks' sum and number.
        self._records: Floats = memory.array((4, _KEPT))
        self._records[0] = -np.inf

    def revise(
        self, age: float, life: Floats, distances: Floats, fit: Callable[[Floats], Floats]
    ) -> Floats:
        """`distances` are the state's quantiles now; `fit` gives the reading's log-likelihood."""
        made, left, marks, counts = self._records
        kept = np.flatnonzero(made > -np.inf)
        revised = life
        if len(kept):
            expected = self._failure_times[kept, MEDIAN] - made[kept]
            used = (age - made[kept]) / np.maximum(expected, 1e-300 + 1e-9 * age)
            foreseen = self._passage.distance_for(left[kept] * (1 - used))
            marks[kept] += self._marks(foreseen, distances, fit)
            counts[kept] += 1
            weights = self._weights(marks[kept] / counts[kept])
            lives = np.vstack([self._failure_times[kept] - age, life]).ravel()
            masses = np.outer(np.append(weights, 1.0), MASSES).ravel()
            ahead = lives >= 0  # the part has outlived the rest
            revised = pooled(lives[ahead], masses[ahead] / masses[ahead].sum())
        if age - made.max() >= self._spacing:
            oldest = made.argmin()
            self._failure_times[oldest] = age + life
            state = self._passage.median_life(distances[MEDIAN : MEDIAN + 1])[0]
            self._records[:, oldest] = age, state, 0, 0
        return revised

    def _marks(self, foreseen: Floats, now: Floats, fit: Callable[[Floats], Floats]) -> Floats:
        low, middle, high = (float(now[level]) for level in (_P30, MEDIAN, _P70))
        if self._weighting == "interval":
            return np.where((low <= foreseen) & (foreseen <= high), 1.0, 0.0)
        if self._weighting == "likelihood":
            fits = fit(self._passage.damage(np.append(foreseen, middle)))
            return np.maximum(fits[:-1] - float(fits[-1]), -50.0)
        # The paper divides by the state; the cloud's width does the same on any scale and origin.
        width = max(high - low, 1e-9 * abs(middle), 1e-100)
        return np.square(np.clip((foreseen - middle) / width, -1e6, 1e6))

    def _weights(self, marks: Floats) -> Floats:
        """From mean marks to weights of at most 1, which is what the newest forecast gets."""
        if self._weighting == "interval":
            return marks
        if self._weighting == "likelihood":
            return np.exp(np.minimum(marks, 0))
        return 1 / np.sqrt(np.maximum(marks, 1))
