"""Steadier forecasts, by mixing in earlier ones that proved right (Zio and Peloni 2011, eq. 11).

A fixed number of earlier forecasts are kept, as distributions of the failure time. At each
reading, each is scored on how well it predicted the present state, and they are pooled by their
mean scores. The newest has no score yet, and counts as the best.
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
        self._failure_times: Floats = memory.array("failure_times", (_KEPT, len(LEVELS)))
        # For each: its age, its state as the median life left there, its scores' sum and number.
        self._records: Floats = memory.array("credibility", (4, _KEPT))
        self._records[0] = -np.inf

    def revise(
        self, age: float, life: Floats, distances: Floats, fit: Callable[[Floats], Floats]
    ) -> Floats:
        """`distances` are the state's quantiles now; `fit` gives the reading's log-likelihood."""
        made, left, scores, counts = self._records
        kept = np.flatnonzero(made > -np.inf)
        revised = life
        if len(kept):
            expected = self._failure_times[kept, MEDIAN] - made[kept]
            used = (age - made[kept]) / np.maximum(expected, 1e-300 + 1e-9 * age)
            predicted = self._passage.distance_for(left[kept] * (1 - used))
            scores[kept] += self._scores(predicted, distances, fit)
            counts[kept] += 1
            weights = self._weights(scores[kept] / counts[kept])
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

    def _scores(self, predicted: Floats, now: Floats, fit: Callable[[Floats], Floats]) -> Floats:
        low, middle, high = (float(now[level]) for level in (_P30, MEDIAN, _P70))
        if self._weighting == "interval":
            return np.where((low <= predicted) & (predicted <= high), 1.0, 0.0)
        if self._weighting == "likelihood":
            fits = fit(self._passage.threshold.damage(np.append(predicted, middle)))
            return np.maximum(fits[:-1] - float(fits[-1]), -50.0)
        # The paper divides by the state; the posterior's width suits any scale and origin.
        width = max(high - low, 1e-9 * abs(middle), 1e-100)
        return np.square(np.clip((predicted - middle) / width, -1e6, 1e6))

    def _weights(self, scores: Floats) -> Floats:
        """From mean scores to weights of at most 1, which is what the newest forecast gets."""
        if self._weighting == "interval":
            return scores
        if self._weighting == "likelihood":
            return np.exp(np.minimum(scores, 0))
        return 1 / np.sqrt(np.maximum(scores, 1))
