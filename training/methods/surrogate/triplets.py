"""A siamese net, trained with the triplet loss, whose distance from "as new" measures wear.

Every triplet has the same anchor: the origin of the latent space, which represents a new part.
The positive is a sample with more life left than the negative, so it must lie nearer. The two
mostly come from different units, which lines the units up at failure, whichever way they fail.
A sample is a short run of rows, averaged after the net, because the filter will average too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from edge_agent.prognosis.method import Floats, Indices

_LATENT, _HIDDEN = 3, 16
_BATCH = 96
_LEARNING_RATE = 0.03
_RUN = 3  # rows in a sample
_NEAR_END = 0.03  # of a typical life: closer to failure than this, all samples are much alike
# Weight decay, divided by the number of units. A free hidden layer would learn to recognise
# the training units by their sensors' offsets; with few units, this leaves the net linear.
_DIRECT_DECAY, _HIDDEN_DECAY = 0.03, 0.3


class Net(NamedTuple):
    """latent = x @ direct + tanh(x @ inner + inner_bias) @ outer + bias; "as new" is at 0."""

    direct: Floats
    inner: Floats
    inner_bias: Floats
    outer: Floats
    bias: Floats

    def embed(self, rows: Floats) -> tuple[Floats, Floats]:
        """The latent points, and the hidden layer's outputs."""
        hidden = np.tanh(rows @ self.inner + self.inner_bias)
        return rows @ self.direct + hidden @ self.outer + self.bias, hidden

    def distance(self, rows: Floats) -> Floats:
        distances: Floats = np.linalg.norm(self.embed(rows)[0], axis=1)
        return distances

    def scaled(self, gain: float) -> "Net":
        return Net(
            self.direct * gain, self.inner, self.inner_bias, self.outer * gain, self.bias * gain
        )


@dataclass(frozen=True)
class Samples:
    """Complete, standardised rows of many units, one unit after another."""

    rows: Floats
    unit: Indices
    left: Floats
    """Time to the unit's last known moment, in typical lives."""
    failed: NDArray[np.bool_]
    """Whether that moment was a failure. If not, `left` is only a lower bound."""

    def only(self, keep: NDArray[np.bool_]) -> "Samples":
        return Samples(self.rows[keep], self.unit[keep], self.left[keep], self.failed[keep])


def train(samples: Samples, steps: int, random: np.random.Generator) -> Net:
    """Adam, with a learning rate that falls to 0."""
    width = samples.rows.shape[1]
    net = Net(
        direct=random.normal(0, 0.1 / np.sqrt(width), (width, _LATENT)),
        inner=random.normal(0, 0.5 / np.sqrt(width), (width, _HIDDEN)),
        inner_bias=random.normal(0, 0.3, _HIDDEN),
        outer=random.normal(0, 0.05, (_HIDDEN, _LATENT)),
        bias=np.ones(_LATENT),
    )
    _, counts = np.unique(samples.unit, return_counts=True)
    decays = np.array([_DIRECT_DECAY, _HIDDEN_DECAY, 0, _HIDDEN_DECAY, 0]) / len(counts)
    run = int(np.clip(np.median(counts) // 25, 1, _RUN))
    first = np.repeat(counts.cumsum() - counts, counts)
    last = np.repeat(counts.cumsum() - 1, counts)
    # The end of life counts most: there, a small error is a large share of what is left.
    chances = np.cumsum(1 / ((samples.left + _NEAR_END) * (last - first + 1)))
    means, squares = ([np.zeros_like(weights) for weights in net] for _ in range(2))
    for step in range(1, steps + 1):
        picks = chances.searchsorted(random.random(_BATCH) * chances[-1])
        starts = np.maximum(np.minimum(picks - run // 2, last[picks] - run + 1), first[picks])
        runs = np.minimum(starts[:, None] + np.arange(run), last[picks, None])
        left = samples.left[runs].mean(axis=1)
        order = nearer_to_new(left, samples.failed[picks], samples.unit[picks])
        _, gradients = loss(net, samples.rows[runs], order)
        rate = _LEARNING_RATE * (1 - (step - 1) / steps)
        for weights, gradient, mean, square, decay in zip(
            net, gradients, means, squares, decays, strict=True
        ):
            gradient += decay * weights
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            weights -= rate * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
    return net


def nearer_to_new(left: Floats, failed: NDArray[np.bool_], unit: Indices) -> Floats:
    """Weight [p, n] of the triplet with p as positive and n as negative; 0 unless p is younger."""
    # A running unit's `left` is a lower bound, so it can be a negative only against itself.
    known = failed | (unit[:, None] == unit)
    return np.where(known & (left[:, None] > left), 1.0, 0.0)


def loss(net: Net, runs: Floats, order: Floats) -> tuple[float, Net]:
    """The soft-margin triplet loss of `runs` (samples, rows, sensors), and its gradient."""
    count, run, width = runs.shape
    rows = runs.reshape(-1, width)
    latent, hidden = net.embed(rows)
    lengths = np.sqrt(np.square(latent).sum(axis=1) + 1e-12)
    distances = lengths.reshape(count, run).mean(axis=1)
    wrong = expit(distances[:, None] - distances)
    order = order / max(order.sum(), 1e-12)
    pulls = order * wrong
    by_distance = pulls.sum(axis=1) - pulls.sum(axis=0)
    by_latent = latent * (np.repeat(by_distance, run) / (run * lengths))[:, None]
    by_hidden = by_latent @ net.outer.T * (1 - hidden**2)
    gradient = Net(
        direct=rows.T @ by_latent,
        inner=rows.T @ by_hidden,
        inner_bias=by_hidden.sum(axis=0),
        outer=hidden.T @ by_latent,
        bias=by_latent.sum(axis=0),
    )
    return -float((order * np.log(wrong.T + 1e-300)).sum()), gradient
