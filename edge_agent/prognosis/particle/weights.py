"""The particles' weights, kept as logarithms so that none underflows."""

import numpy as np
from numpy.typing import NDArray

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats


class Weights:
    def __init__(self, memory: Memory, count: int) -> None:
        self._logs: Floats = memory.array(count)

    def shares(self) -> Floats:
        """The weights, summing to 1."""
        return _normalised(self._logs)

    def shares_after(self, log_likelihood: Floats) -> Floats:
        """What `multiply` would return, without changing anything."""
        logs = self._logs + log_likelihood
        return _normalised(logs - logs.max())

    def multiply(self, log_likelihood: Floats) -> Floats:
        """Weigh by a likelihood, and return the new shares."""
        self._logs += log_likelihood
        self._logs -= self._logs.max()
        return self.shares()

    def reset(self) -> None:
        self._logs.fill(0.0)


def effective_share(shares: Floats) -> float:
    """The effective sample size, 1 / sum(w^2), as a share of the particles."""
    return 1.0 / (float(shares @ shares) * len(shares))


def systematic(shares: Floats, random: np.random.Generator) -> NDArray[np.intp]:
    """Indices of the survivors: particle i gets count * w[i] copies, rounded up or down."""
    count = len(shares)
    ends = np.minimum((shares.cumsum() * count + random.random()).astype(np.intp), count)
    ends[-1] = count
    ends[1:] -= ends[:-1].copy()
    return np.repeat(np.arange(count), ends)


def _normalised(logs: Floats) -> Floats:
    shares = np.exp(logs)
    shares *= 1.0 / shares.sum()
    return shares
