"""The likelihood of a reading's residuals, for each particle.

Residuals of real sensors are not independent and Gaussian, and a filter that assumes so is
overconfident. Each channel's residual is here the sum of

- the asset's own offset, which decays over `offset_time`. Given a particle's path it is Gaussian,
  so it is Rao-Blackwellised: each particle carries its mean, and all share its variance;
- noise that is correlated over `correlation_time`. A reading that follows the last by dt counts
  for tanh(dt / 2 tau) of an independent one, which is exact for the mean of such noise;
- an occasional outlier, which is detected against the whole particle set and left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.particle.sensors import Residuals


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
    def offset_variance(self) -> float:
        """The variance of a new asset's offset."""
        return self.offset_share + self.offset_overlap

    def decay(self, elapsed: float) -> float:
        return math.exp(-elapsed / self.offset_time) if self.offset_time else 0.0

    def weight_after(self, elapsed: float) -> float:
        """A value's weight in the likelihood, `elapsed` after the last."""
        if not self.correlation_time:
            return self.weight
        return self.weight * max(math.tanh(elapsed / (2 * self.correlation_time)), 1e-12)


@dataclass(slots=True)
class Observation:
    """A channel that takes part in the present reading."""

    channel: int
    weight: float
    variance: float
    """Of its innovation, given the particle: the offset's, plus the noise's over `weight`."""
    score: float
    """The mean innovation, in standard deviations."""
    outlier: bool
    """The mean innovation is large, and almost no particle predicts the value."""


class ResidualModel:
    """The estimate of one asset's sensor offsets."""

    OUTLIER_LIMIT = 4.5
    """Standard deviations from the prediction beyond which a value is left out."""

    def __init__(self, channels: tuple[Channel, ...], offsets: Floats, memory: Memory) -> None:
        """`offsets` are the particles' rows for the channels that have an offset, in order."""
        self._channels = channels
        having = [index for index, channel in enumerate(channels) if channel.offset_share]
        self._offsets = dict(zip(having, offsets, strict=True))
        self._variances: Floats = memory.array("offset_variances", len(channels))
        self._last_used: Floats = memory.array("last_used", len(channels))  # ages
        self.reset()

    def reset(self) -> None:
        """Go back to the prior of the offsets."""
        for offsets in self._offsets.values():
            offsets.fill(0.0)
        self._last_used.fill(-math.inf)
        self.reset_variances()

    def reset_variances(self) -> None:
        self._variances[:] = [channel.offset_variance for channel in self._channels]

    def predict(self, elapsed: float) -> None:
        for index, offsets in self._offsets.items():
            channel = self._channels[index]
            kept = channel.decay(elapsed)
            offsets *= kept
            shortfall = channel.offset_variance - self._variances.item(index)
            self._variances[index] += (1 - kept * kept) * shortfall

    def innovations(self, residuals: Residuals) -> Residuals:
        """Take each particle's offsets off its residuals, in place."""
        for index, offsets in self._offsets.items():
            residuals.values[index] -= offsets
        return residuals

    def observe(self, age: float, innovations: Residuals, weights: Floats) -> list[Observation]:
        """One observation for each channel that was read."""
        observations = []
        for index, channel in enumerate(self._channels):
            innovation = innovations.values[index]
            if math.isnan(mean := float(innovation.dot(weights))):
                continue
            squares = innovation * innovation
            spread = max(float(squares.dot(weights)) - mean * mean, 0.0)
            offset_variance, noise = self._variances.item(index), 1 - channel.offset_share
            outlier = (
                mean * mean > self.OUTLIER_LIMIT**2 * (offset_variance + noise + spread)
                and float(weights[squares < 4 * (offset_variance + noise)].sum()) < 0.002
            )
            weight = channel.weight_after(age - self._last_used.item(index))
            variance = offset_variance + noise / weight
            score = mean / math.sqrt(variance + spread)
            observations.append(Observation(index, weight, variance, score, outlier))
        return observations

    def update_offsets(self, age: float, innovations: Residuals, used: list[Observation]) -> None:
        """A Kalman update on each offset."""
        for observation in used:
            index = observation.channel
            self._last_used[index] = age
            if offset_variance := self._variances.item(index):
                gain = offset_variance / observation.variance
                self._offsets[index] += gain * innovations.values[index]
                self._variances[index] = offset_variance * (1 - gain)


def log_likelihood(innovations: Residuals, observations: list[Observation]) -> Floats:
    """For each particle, up to a constant."""
    values, log_stds = innovations
    factors, weights = np.zeros(len(values)), np.zeros(len(values))
    for observation in observations:
        factors[observation.channel] = -0.5 / observation.variance
        weights[observation.channel] = observation.weight
    squares = values * values
    if len(observations) < len(values):
        np.nan_to_num(squares, copy=False)
    total: Floats = factors.dot(squares)
    if log_stds is not None:
        total -= weights.dot(log_stds)
    return total
