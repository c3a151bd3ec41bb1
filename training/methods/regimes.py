"""Learn how operating conditions move the readings, and which readings follow the wear."""

from collections.abc import Sequence

import numpy as np
from sklearn.cluster import KMeans

from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.regimes import Regimes

_COUNTS = (1, 2, 3, 4, 6, 8, 12)
_ROWS_A_REGIME = 100
_MOST_ROWS = 20_000


def moving_channels(readings: Floats) -> list[int]:
    return [i for i, v in enumerate(readings.T) if len(np.unique(v[np.isfinite(v)])) > 1]


def fit_regimes(
    readings: Floats, conditions: Floats, wear: Floats, channels: Sequence[int]
) -> Specification:
    """`wear` is any measure of it. It is fitted too, so that its effect is not put down to drift.

    The number of regimes is the smallest that explains the readings about as well as any.
    """
    complete = np.isfinite(conditions).all(axis=1)
    if complete.sum() < 10:
        conditions, complete = conditions[:, :0], np.ones(len(wear), bool)
    rows = np.flatnonzero(complete)
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
    values, conditions, wear = readings[rows][:, channels], conditions[rows], wear[rows]
    scale = conditions.std(axis=0)
    scale = np.where(scale > 1e-12 * np.abs(conditions).max(axis=0), scale, 1.0)
    most = min(len(rows) // _ROWS_A_REGIME, len(np.unique(conditions, axis=0)))
    trials = [_fit(values, conditions / scale, wear, k) for k in _COUNTS if k == 1 or k <= most]
    best = min(error for error, _ in trials)
    error, arrays = next(trial for trial in trials if trial[0] <= best + 0.02)
    if len(scale) and (plain := _fit(values, conditions[:, :0], wear, 1))[0] <= error + 0.02:
        arrays, scale = plain[1], scale[:0]
    arrays |= {"centres": arrays["centres"] * scale, "condition_scale": scale}
    return Specification("regimes", {"channels": list(channels)}, arrays)


def standardised(spec: Specification, readings: Floats, conditions: Floats) -> Floats:
    """Every row as the gateway will see it, shape (rows, channels)."""
    regimes = Regimes(spec)
    rows = [regimes.standardise(*row) for row in zip(readings, conditions, strict=True)]
    return np.array(rows).reshape(len(readings), len(regimes.channels))


def _fit(
    values: Floats, conditions: Floats, wear: Floats, count: int
) -> tuple[float, dict[str, Floats]]:
    """Return the mean logarithm of what is left unexplained, and the regimes' arrays."""
    labels = np.zeros(len(values), int)
    if count > 1:
        labels = KMeans(count, n_init=3, random_state=0).fit_predict(conditions)
    ranks = wear.argsort().argsort() / len(wear) * 2 - 1
    trend = np.polynomial.legendre.legvander(ranks, 3)
    shape = count, values.shape[1]
    centres = np.zeros((count, conditions.shape[1]))
    slopes = np.zeros((*shape, conditions.shape[1]))
    usual, spread, left = np.zeros(shape), np.ones(shape), np.zeros(values.shape[1])
    for regime in range(count):
        inside = labels == regime
        if inside.sum() < _ROWS_A_REGIME / 4 and count > 1:
            return np.inf, {}
        centres[regime] = conditions[inside].mean(axis=0)
        for channel, column in enumerate(values.T):
            rows = inside & np.isfinite(column)
            if not rows.any():
                continue
            gaps, middle = conditions[rows] - centres[regime], np.median(column[rows])
            design, target = np.hstack([gaps, trend[rows]]), column[rows] - middle
            # The ridge keeps a condition that barely moves within a regime from an extreme slope.
            ridge = np.diag([1e-4 * len(gaps)] * gaps.shape[1] + [1e-9] * trend.shape[1])
            # One fault code would set the slopes, and outweigh all that the conditions explain.
            fenced = np.clip(target, *_fences(target))
            inliers = design[fenced == target]
            fit = np.linalg.solve(inliers.T @ inliers + ridge, inliers.T @ target[fenced == target])
            slopes[regime, channel] = fit[: gaps.shape[1]]
            rest = target - gaps @ slopes[regime, channel]
            rest = np.clip(rest, *_fences(rest))
            usual[regime, channel], spread[regime, channel] = middle + rest.mean(), rest.std()
            left[channel] += np.abs(fenced - design @ fit).sum()
    # A sensor that is constant in one regime takes its scale from the others.
    whole = np.array([_extent(column[np.isfinite(column)]) for column in values.T])
    floor = np.maximum(spread.max(axis=0) / 100, 1e-6 * np.where(whole > 0, whole, 1.0))
    arrays = {
        "centres": centres,
        "usual": usual,
        "slopes": slopes.transpose(0, 2, 1),
        "spread": np.maximum(spread, floor),
    }
    return float(np.log(left + 1e-4 * len(values) * np.where(whole > 0, whole, 1.0)).mean()), arrays


def _extent(values: Floats) -> float:
    return float(np.ptp(np.clip(values, *_fences(values)))) if len(values) else 1.0


def _fences(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.02, 0.98])
    return (low - (high - low), high + (high - low)) if high > low else (values.min(), values.max())
