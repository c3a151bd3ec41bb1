"""How much a reading's residuals say about each particle.

Textbook filters take residuals to be independent and Gaussian. Real ones are not, and a filter
that believes so counts one fact many times. Each channel's residual is here the sum of

- an offset of the asset's own, which fades over `offset_time`. Given a particle's path it is
  Gaussian, so each particle carries its mean and all share its variance, the doubt;
- noise that is correlated over `correlation_time`. A reading that follows the last by dt counts
  for tanh(dt / 2 tau) of an independent one, which is exact for the mean of such noise;
- now and then, a wild value. It is recognised against the whole cloud, and left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.particle.sensors import Residuals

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
    offset_overlap: float = 0.0
    """More variance for the offset, likewise, where other channels' offsets go with it."""

    @property
    def doubt(self) -> float:
        """The variance of a new asset's offset."""
        return self.offset_share + self.offset_overlap

    def fading(self, elapsed: float) -> float:
        return math.exp(-elapsed / self.offset_time) if self.offset_time else 0.0

    def worth(self, elapsed: float) -> float:
        """What a value counts for, `elapsed` after the last."""
        if not self.correlation_time:
            return self.weight
        return self.weight * max(math.tanh(elapsed / (2 * self.correlation_time)), 1e-12)


@dataclass(slots=True)
class Witness:
    """A channel that takes part in the present reading."""

    channel: int
    worth: float
    variance: float
    """Of its surprise, given the particle: the doubt, and the noise over its worth."""
    lean: float
    """How far the value lies to one side of the cloud's prediction, in standard deviations."""
    wild: bool
    """It is far from the cloud as a whole, and no tail of the cloud explains it."""


class Evidence:
    """What one asset's channels have shown so far."""

    def __init__(self, channels: tuple[Channel, ...], offsets: Floats, memory: Memory) -> None:
        """`offsets` are the particles' rows for the channels that have an offset, in order."""
        self._channels = channels
        having = [index for index, channel in enumerate(channels) if channel.offset_share]
        self._offsets = dict(zip(having, offsets, strict=True))
        self._doubts: Floats = memory.array(len(channels))
        self._heard: Floats = memory.array(len(channels))  # the age at which each last counted
        self.forget()

    def forget(self) -> None:
        """Know no more of this asset's offsets than of any other's."""
        for offsets in self._offsets.values():
            offsets.fill(0.0)
        self._heard.fill(-math.inf)
        self.doubt_afresh()

    def doubt_afresh(self) -> None:
        self._doubts[:] = [channel.doubt for channel in self._channels]

    def fade(self, elapsed: float) -> None:
        for index, offsets in self._offsets.items():
            channel = self._channels[index]
            kept = channel.fading(elapsed)
            offsets *= kept
            self._doubts[index] += (1 - kept * kept) * (channel.doubt - self._doubts.item(index))

    def surprises(self, residuals: Residuals) -> Residuals:
        """Take each particle's offsets off its residuals, in place."""
        for index, offsets in self._offsets.items():
            residuals.values[index] -= offsets
        return residuals

    def examine(self, age: float, surprises: Residuals, shares: Floats) -> list[Witness]:
        """One witness for each channel that was read."""
        witnesses = []
        for index, channel in enumerate(self._channels):
            surprise = surprises.values[index]
            if math.isnan(mean := float(surprise.dot(shares))):
                continue
            squares = surprise * surprise
            spread = max(float(squares.dot(shares)) - mean * mean, 0.0)
            doubt, noise = self._doubts.item(index), 1 - channel.offset_share
            wild = (
                mean * mean > WILD * WILD * (doubt + noise + spread)
                and float(shares[squares < 4 * (doubt + noise)].sum()) < 0.002
            )
            worth = channel.worth(age - self._heard.item(index))
            variance = doubt + noise / worth
            lean = mean / math.sqrt(variance + spread)
            witnesses.append(Witness(index, worth, variance, lean, wild))
        return witnesses

    def absorb(self, age: float, surprises: Residuals, witnesses: list[Witness]) -> None:
        """A Kalman step on each offset."""
        for witness in witnesses:
            index = witness.channel
            self._heard[index] = age
            if doubt := self._doubts.item(index):
                gain = doubt / witness.variance
                self._offsets[index] += gain * surprises.values[index]
                self._doubts[index] = doubt * (1 - gain)


def log_likelihood(surprises: Residuals, witnesses: list[Witness]) -> Floats:
    """For each particle, up to a constant."""
    values, log_stds = surprises
    weights, worths = np.zeros(len(values)), np.zeros(len(values))
    for witness in witnesses:
        weights[witness.channel], worths[witness.channel] = -0.5 / witness.variance, witness.worth
    squares = values * values
    if len(witnesses) < len(values):
        np.nan_to_num(squares, copy=False)
    total: Floats = weights.dot(squares)
    if log_stds is not None:
        total -= worths.dot(log_stds)
    return total
