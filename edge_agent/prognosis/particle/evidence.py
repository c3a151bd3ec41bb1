"""How much a reading's residuals say about each particle.

Textbook filters take residuals to be independent and Gaussian. Real ones are not, and a filter
that believes so counts one fact many times. Each channel's residual is here the sum of

- an offset of the asset's own, which fades over `offset_time`. Given a particle's path it is
  Gaussian, so each particle carries its mean and all share its variance;
- noise that is correlated over `correlation_time`. A reading that follows the last by dt counts
  for tanh(dt / 2 tau) of an independent one, which is exact for the mean of such noise;
- now and then, a wild value. It is recognised against the whole cloud, and left out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edge_agent.prognosis.method import Floats

WILD = 4.5
"""Standard deviations from the cloud's prediction beyond which a value is left out."""


@dataclass(frozen=True, kw_only=True)
class Channel:
    offset_share: float = 0.0
    """The part of the residual's variance that is the asset's offset."""
    offset_time: float = 0.0
    correlation_time: float = 0.0
    weight: float = 1.0
    """Under 1 where channels err together, so that they do not count as independent."""

    def fading(self, elapsed: float) -> float:
        return math.exp(-elapsed / self.offset_time) if self.offset_time else 0.0

    def worth(self, elapsed: float) -> float:
        """What a value counts for, `elapsed` after the last."""
        if not self.correlation_time:
            return self.weight
        return self.weight * max(math.tanh(elapsed / (2 * self.correlation_time)), 1e-12)


def channels_of(settings: Mapping[str, Any]) -> tuple[Channel, ...]:
    return tuple(Channel(**fields) for fields in settings.get("errors", [{}]))


class Witness(NamedTuple):
    """A channel that takes part in the present reading."""

    channel: int
    worth: float
    doubt: float
    """The variance of its offset."""
    noise: float
    """The variance of the rest."""
    lean: float
    """How far the value lies to one side of the cloud's prediction, in standard deviations."""
    wild: bool
    """It is far from the cloud as a whole, and no tail of the cloud explains it."""


def examine(
    index: int, channel: Channel, elapsed: float, doubt: float, surprise: Floats, shares: Floats
) -> Witness:
    worth, noise = channel.worth(elapsed), 1 - channel.offset_share
    squares = np.square(surprise)
    mean = float(surprise @ shares)
    spread = max(float(squares @ shares) - mean * mean, 0.0)
    wild = mean * mean > WILD * WILD * (doubt + noise + spread)
    wild = wild and float((squares < 4 * (doubt + noise)) @ shares) < 0.002
    return Witness(
        index, worth, doubt, noise, mean / math.sqrt(doubt + noise / worth + spread), wild
    )


def log_likelihood(surprises: Floats, log_stds: Floats | None, witnesses: list[Witness]) -> Floats:
    """`surprises` are residuals less the offsets, shape (channels, particles)."""
    total = np.zeros(surprises.shape[1])
    for channel, worth, doubt, noise, _, _ in witnesses:
        squares = np.square(surprises[channel])
        squares *= 0.5 / (doubt + noise / worth)
        total -= squares
        if log_stds is not None:
            total -= worth * log_stds[channel]
    return total
