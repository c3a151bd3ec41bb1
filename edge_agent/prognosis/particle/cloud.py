"""One asset's particles and their weights.

A particle is a column: the law's states, then the logarithm of its speed if units differ in
speed, then its mean offset on each channel that has one.
"""

from collections.abc import Callable

from edge_agent.errors import UserError
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.particle.weights import Weights, effective_share, systematic
from edge_agent.prognosis.quantiles import ranking

FEWEST_PARTICLES, MOST_PARTICLES = 10, 1_000_000
_RESAMPLE_BELOW = 0.5
_COLLAPSE_BELOW = 0.1
_MOST_STAGES = 12
_BANDS = 5


def checked_count(particles: int) -> int:
    if not FEWEST_PARTICLES <= particles <= MOST_PARTICLES:
        raise UserError(f"Fit it with {FEWEST_PARTICLES} to {MOST_PARTICLES:,} particles.")
    return int(particles)


class Cloud:
    def __init__(
        self, memory: Memory, count: int, *, states: int = 1, speeds: bool = False, offsets: int = 0
    ) -> None:
        self._particles: Floats = memory.array((states + speeds + offsets, count))
        self.states = self._particles[:states]
        self.damage: Floats = self._particles[0]
        self.log_speeds: Floats | None = self._particles[states] if speeds else None
        self.offsets = self._particles[states + speeds :]
        self.weights = Weights(memory, count)
        self._random = memory.random

    def weigh(self, log_likelihood: Floats, again: Callable[[], Floats]) -> Floats:
        """Apply a likelihood and return the shares. `again` computes it for moved particles.

        One that is much sharper than the cloud would leave a handful of particles. It is applied
        in stages instead, with the cloud resampled and spread between them.
        """
        shares = self.weights.multiply(log_likelihood)
        if effective_share(shares) >= _COLLAPSE_BELOW:
            return shares
        self.weights.multiply(-log_likelihood)  # take it back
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

    def refresh(self) -> Floats:
        """Resample if the effective sample size has fallen too far. Returns the shares."""
        shares = self.weights.shares()
        if effective_share(shares) < _RESAMPLE_BELOW:
            # Rows beside the damage have little noise of their own: copying would wear them out.
            self._resample(shares, jitter=0.2 if len(self._particles) > 1 else 0.0)
            shares.fill(1 / len(shares))
        return shares

    def _bearable(self, log_likelihood: Floats, part: float) -> float:
        """Cut `part` of the likelihood down until it leaves a fifth of the particles effective."""
        for _ in range(60):
            if effective_share(self.weights.shares_after(part * log_likelihood)) >= 0.2:
                break
            part /= 3
        return part

    def _resample(self, shares: Floats, jitter: float) -> None:
        particles = self._particles
        particles[:] = particles.take(systematic(shares, self._random), axis=1)
        self.weights.reset()
        if jitter:
            self._spread(jitter)

    def _spread(self, jitter: float) -> None:
        """Part the copies by Liu and West's kernel, which keeps the mean and the covariance.

        Other particles serve as the noise, so no matrix is factored. It works within bands of
        damage, so that a cloud with two peaks keeps them.
        """
        rows, count = self._particles.shape
        size = count // _BANDS
        particles = self._particles.take(ranking(self.damage), axis=1)
        bands = particles[:, : _BANDS * size].reshape(rows, _BANDS, size)
        gaps = bands - bands.sum(axis=2, keepdims=True) / size
        bands += jitter * gaps.take(self._random.permutation(size), axis=2)
        bands -= (1 - (1 - jitter**2) ** 0.5) * gaps
        self._particles[:] = particles
