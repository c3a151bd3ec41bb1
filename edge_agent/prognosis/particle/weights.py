"""The particles' weights, kept as logarithms so that none underflows."""

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Indices


class LogWeights:
    def __init__(self, memory: Memory, count: int) -> None:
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


def effective_fraction(weights: Floats) -> float:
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
