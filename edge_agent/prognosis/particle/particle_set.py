"""One asset's particles and their weights.

A particle is a column: the law's states, then the logarithm of its speed if units differ in
speed, then its mean offset on each channel that has one.
"""

from collections.abc import Callable

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Indices
from edge_agent.prognosis.quantiles import ranking

FEWEST_PARTICLES, MOST_PARTICLES = 10, 1_000_000
_RESAMPLE_BELOW = 0.5
_COLLAPSE_BELOW = 0.1
_MOST_STAGES = 12
_BANDS = 5


class ParticleSet:
    def __init__(
        self, memory: Memory, count: int, states: int = 1, speeds: bool = False, offsets: int = 0
    ) -> None:
        self.log_weights = LogWeights(memory, count)  # first, as it checks the count
        self._particles: Floats = memory.array("particles", (states + speeds + offsets, count))
        self.states = self._particles[:states]
        self.damage: Floats = self._particles[0]
        self.log_speeds: Floats | None = self._particles[states] if speeds else None
        self.offsets = self._particles[states + speeds :]
        self._random = memory.random

    def weigh(self, log_likelihood: Floats, recompute: Callable[[], Floats]) -> Floats:
        """Apply a likelihood and return the weights. `recompute` gives it for moved particles.

        One that is much sharper than the prior would leave a handful of particles. It is tempered
        instead: applied in stages, with resampling and jitter between them.
        """
        weights = self.log_weights.multiply(log_likelihood)
        if ess_fraction(weights) >= _COLLAPSE_BELOW:
            return weights
        self.log_weights.multiply(-log_likelihood)  # undo it
        left = 1.0
        for _ in range(_MOST_STAGES):
            exponent = self._tempered(log_likelihood, left)
            weights = self.log_weights.multiply(exponent * log_likelihood)
            if exponent == left:
                break
            left -= exponent
            self._resample(weights, jitter=0.5)
            log_likelihood, weights = recompute(), self.log_weights.normalised()
        return weights

    def resample_if_degenerate(self) -> Floats:
        """Resample if the effective sample size has fallen too far. Returns the weights."""
        weights = self.log_weights.normalised()
        if ess_fraction(weights) < _RESAMPLE_BELOW:
            # Rows other than the damage have little process noise, so they need jitter.
            self._resample(weights, jitter=0.2 if len(self._particles) > 1 else 0.0)
            weights.fill(1 / len(weights))
        return weights

    def _tempered(self, log_likelihood: Floats, exponent: float) -> float:
        """Lower the likelihood's exponent until a fifth of the particles stay effective."""
        for _ in range(60):
            if ess_fraction(self.log_weights.normalised_after(exponent * log_likelihood)) >= 0.2:
                break
            exponent /= 3
        return exponent

    def _resample(self, weights: Floats, jitter: float) -> None:
        self._particles[:] = self._particles.take(systematic(weights, self._random), axis=1)
        self.log_weights.reset()
        if jitter:
            self._jitter(jitter)

    def _jitter(self, jitter: float) -> None:
        """Separate the copies by Liu and West's kernel, which keeps the mean and the covariance.

        Other particles serve as the noise, so no matrix is factored. It works within bands of
        damage, so that a distribution with two modes keeps both.
        """
        rows, count = self._particles.shape
        size = count // _BANDS
        particles = self._particles.take(ranking(self.damage), axis=1)
        bands = particles[:, : _BANDS * size].reshape(rows, _BANDS, size)
        gaps = bands - bands.sum(axis=2, keepdims=True) / size
        bands += jitter * gaps.take(self._random.permutation(size), axis=2)
        bands -= (1 - (1 - jitter**2) ** 0.5) * gaps
        self._particles[:] = particles


class LogWeights:
    """Kept as logarithms, so that none underflows."""

    def __init__(self, memory: Memory, count: int) -> None:
        if not FEWEST_PARTICLES <= count <= MOST_PARTICLES:
            raise UserError(f"Fit it with {FEWEST_PARTICLES} to {MOST_PARTICLES:,} particles.")
        self._logs: Floats = memory.array("log_weights", count)

    def normalised(self) -> Floats:
        """The weights, summing to 1."""
        return _normalised(self._logs)

    def normalised_after(self, log_likelihood: Floats) -> Floats:
        """What `multiply` would return, without changing anything."""
        logs = self._logs + log_likelihood
        return _normalised(logs - logs.max())

    def multiply(self, log_likelihood: Floats) -> Floats:
        """Multiply by a likelihood, and return the normalised weights."""
        logs = self._logs
        logs += log_likelihood
        logs -= logs[logs.argmax()]  # quicker than max()
        return _normalised(logs)

    def reset(self) -> None:
        self._logs.fill(0.0)


def ess_fraction(weights: Floats) -> float:
    """The effective sample size, 1 / sum(w^2), as a fraction of the particles."""
    return 1.0 / (float(weights.dot(weights)) * len(weights))


def systematic(weights: Floats, random: np.random.Generator) -> Indices:
    """Systematic resampling: index i is returned count * w[i] times, rounded up or down."""
    count = len(weights)
    ends = (weights[:-1].cumsum() * count + random.random()).astype(np.intp)
    # The index at place k is the number of particles whose copies end at or before k.
    return np.bincount(ends, minlength=count)[:count].cumsum()


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs)
    weights *= 1.0 / np.add.reduce(weights)
    return weights
