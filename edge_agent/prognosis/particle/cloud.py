"""One asset's particles and their weights.

A particle is a column: the law's states, then the logarithm of its speed if units differ in
speed, then its mean offset on each channel that has one.
"""

from collections.abc import Callable

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.particle.weights import Weights, effective_share, systematic

_RESAMPLE_BELOW = 0.5
_COLLAPSE_BELOW = 0.1
_MOST_STAGES = 12
_BANDS = 5


class Cloud:
    def __init__(self, memory: Memory, rows: int, count: int, *, static: bool) -> None:
        """`static`: some rows have no noise of their own, so resampling would wear them out."""
        self.particles: Floats = memory.array((rows, count))
        self.weights = Weights(memory, count)
        self._random, self._static = memory.random, static

    def weigh(self, log_likelihood: Floats, again: Callable[[], Floats]) -> Floats:
        """Apply a likelihood and return the shares. `again` computes it for moved particles.

        One that is much sharper than the cloud would leave a handful of particles. It is applied
        in stages instead, with the cloud resampled and spread between them.
        """
        shares = self.weights.multiply(log_likelihood)
        if effective_share(shares) >= _COLLAPSE_BELOW:
            return shares
        self.weights.multiply(-log_likelihood)
        left = 1.0
        for _ in range(_MOST_STAGES):
            part = self._bearable(log_likelihood, left)
            shares = self.weights.multiply(part * log_likelihood)
            if part == left:
                break
            left -= part
            self._resample(shares, jitter=0.5)
            log_likelihood, shares = again(), self.weights.shares()
        return shares

    def refresh(self, shares: Floats) -> None:
        """Resample if the effective sample size has fallen too far."""
        if effective_share(shares) < _RESAMPLE_BELOW:
            self._resample(shares, jitter=0.2 if self._static else 0.0)

    def _bearable(self, log_likelihood: Floats, part: float) -> float:
        for _ in range(60):
            if effective_share(self.weights.shares_after(part * log_likelihood)) >= 0.2:
                break
            part /= 3
        return part

    def _resample(self, shares: Floats, jitter: float) -> None:
        particles = self.particles
        particles[:] = particles.take(systematic(shares, self._random), axis=1)
        self.weights.reset()
        if jitter:
            self._spread(jitter)

    def _spread(self, jitter: float) -> None:
        """Part the copies by Liu and West's kernel, which keeps the mean and the covariance.

        Other particles serve as the noise, so no matrix is factored. It works within bands of
        damage, so that a cloud with two peaks keeps them.
        """
        size = self.particles.shape[1] // _BANDS
        bands = self.particles[0].argsort()[: _BANDS * size].reshape(_BANDS, size)
        particles = self.particles[:, bands]
        means = particles.mean(axis=2, keepdims=True)
        particles -= means
        noise = jitter * particles.take(self._random.permutation(size), axis=2)
        self.particles[:, bands] = means + (1 - jitter**2) ** 0.5 * particles + noise
