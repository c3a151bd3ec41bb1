"""Measure the correlation of the residuals: in time, and from channel to channel."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.particle.residual_model import Channel

_LAGS = 14
_MOST_OFFSET = 0.9


def error_structure(series: Sequence[tuple[Floats, Floats]], life: float) -> list[Channel]:
    """From each unit's ages and standardised residuals, shape (rows, channels)."""
    channels = series[0][1].shape[1]
    timed = [(ages, np.clip(values, -4, 4)) for ages, values in series if len(ages) > 3]
    found = [_in_time([(a, v[:, i]) for a, v in timed], life) for i in range(channels)]
    weights = channel_weights(np.vstack([values for _, values in series]))
    return [
        replace(channel, weight=weight, offset_overlap=channel.offset_share * (1 / weight - 1))
        for channel, weight in zip(found, weights.tolist(), strict=True)
    ]


def with_offset(channel: Channel, share: float, life: float) -> Channel:
    """The channel's errors, once `share` of a larger variance is a further lasting offset."""
    own = channel.offset_share * (1 - share)
    if not own + share:
        return channel
    time = (own * channel.offset_time + share * life) / (own + share)
    overlap = channel.offset_overlap * (1 - share)
    return replace(
        channel, offset_share=min(own + share, 0.99), offset_time=time, offset_overlap=overlap
    )


def channel_weights(residuals: Floats) -> Floats:
    """1 for a channel with independent errors, 1 / k for each of k that are fully correlated."""
    known = np.isfinite(residuals).astype(float)
    values = np.nan_to_num(np.clip(residuals, -4, 4))
    counts = np.maximum(known.T @ known, 1)
    covariance = values.T @ values / counts
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
    correlation = np.abs(covariance / np.outer(scale, scale))
    correlation[correlation < 2 / np.sqrt(counts)] = 0.0  # no more than chance
    weights: Floats = 1 / np.maximum(correlation.sum(axis=1), 1.0)
    return weights


def _in_time(series: Sequence[tuple[Floats, Floats]], life: float) -> Channel:
    """Match the autocorrelation with a slow offset plus quicker correlated noise."""
    series = [(ages[np.isfinite(v)], v[np.isfinite(v)]) for ages, v in series]
    series = [(ages, values) for ages, values in series if len(ages) > 3]
    if not series:
        return Channel()
    rows = sum(len(ages) for ages, _ in series)
    variance = max(sum(float(v @ v) for _, v in series) / rows, 1e-12)
    longest = max(int(np.median([len(ages) for ages, _ in series])) // 2, 1)
    times, correlations = [], []
    for lag in np.unique(np.geomspace(1, longest, _LAGS).astype(int)):
        long = [(ages, values) for ages, values in series if len(ages) > lag]
        times.append(np.median(np.concatenate([a[lag:] - a[:-lag] for a, _ in long])))
        correlations.append(np.concatenate([v[lag:] * v[:-lag] for _, v in long]).mean() / variance)
    lags, seen = np.array(times), np.array(correlations)
    if seen[:3].mean() < 2.5 / np.sqrt(rows * len(seen[:3])):
        return Channel()

    def misfit(guess: tuple[float, float, float]) -> float:
        share, slow, quick = guess
        model = share * np.exp(-lags / slow) + (1 - share) * np.exp(-lags / quick)
        # Falling short of the correlation makes the filter overconfident, which is worse.
        return float(np.square(np.where(model < seen, 2, 1) * (model - seen)).sum())

    fractions = np.linspace(0, _MOST_OFFSET, 19)
    slows = life * np.array([0.1, 0.2, 0.5, 1, 3])
    quicks = np.geomspace(lags[0] / 5, max(life / 5, lags[0]), 20)
    share, slow, quick = map(float, min(product(fractions, slows, quicks), key=misfit))
    return Channel(offset_share=share, offset_time=slow, correlation_time=quick)
