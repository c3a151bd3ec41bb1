"""The particles' weights, kept as logarithms so that none underflows."""

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.quantiles import Indices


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
        logs = self._logs
        logs += log_likelihood
        logs -= logs[logs.argmax()]  # quicker than max()
        return _normalised(logs)

    def reset(self) -> None:
        self._logs.fill(0.0)


def effective_share(shares: Floats) -> float:
    """The effective sample size, 1 / sum(w^2), as a share of the particles."""
    return 1.0 / (float(shares.dot(shares)) * len(shares))


def systematic(shares: Floats, random: np.random.Generator) -> Indices:
    """Indices of the survivors: particle i gets count * w[i] copies, rounded up or down."""
    count = len(shares)
    ends = (shares[:-1].cumsum() * count + random.random()).astype(np.intp)
    # A place goes to the particle after all those whose copies end at or before it.
    return np.bincount(ends, minlength=count)[:count].cumsum()


def _normalised(logs: Floats) -> Floats:
    shares = np.exp(logs)
    shares *= 1.0 / np.add.reduce(shares)
    return shares
