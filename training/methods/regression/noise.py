"""The noise of the remaining life about the ensemble's mean, from units that it had not seen."""

import numpy as np
from scipy.stats import norm

from edge_agent.prognosis.method import LEVELS, MASSES, NORMAL, P05, P16, P84, P95, Floats

_SCORED = [P05, P16, P84, P95]
_SPREADS = np.geomspace(0.005, 1.5, 60)
_MOST_ROWS = 8000


def noise_table(
    predicted: Floats, model_variance: Floats, truth: Floats, cap: float, units: int
) -> Floats:
    """Rows: a predicted mean; the noise there; the mean of the life before it is capped.

    The nets learn min(life, cap). Near the cap that mean belongs to a longer life, part of which
    is cut off, and the forecast must be of that longer life.
    """
    every = slice(None, None, 1 + len(truth) // _MOST_ROWS)
    predicted, model_variance, truth = predicted[every], model_variance[every], truth[every]
    top = min(float(predicted.max()), cap)
    last = predicted <= np.quantile(predicted, 0.08)
    final_error = max(float(np.sqrt(np.square(predicted - truth)[last].mean())), top / 1000)
    knots = np.concatenate(
        [final_error * np.array([-2.0, -1.0]), top * np.linspace(0, 1, 41) ** 1.5]
    )
    # A part that still runs has some life left, even where the nets predict none.
    means = knots + final_error * norm.pdf(knots / final_error) / norm.cdf(knots / final_error)
    means = np.minimum(means, 0.995 * cap)

    losses, uncapped = [], []
    for spread in _SPREADS:
        shape = np.exp(spread * NORMAL - spread**2 / 2)
        trials = np.geomspace(means[0] / 2, 50 * means[-1], 400)
        capped = np.minimum(trials[:, None] * shape, cap) @ MASSES
        uncapped.append(np.interp(means, capped + 1e-9 * trials, trials))
        quantiles = np.interp(predicted, knots, uncapped[-1])[:, None] * shape[_SCORED]
        errors = truth[:, None] - np.minimum(quantiles, cap)
        losses.append((errors * (LEVELS[_SCORED] - (errors < 0))).sum(axis=1))

    roots = np.sqrt(np.maximum(predicted, 0) / top)
    gaps = np.square(np.sqrt(np.maximum(knots, 0) / top)[:, None] - roots)
    near = np.exp(-(gaps - gaps.min(axis=1, keepdims=True)) / (2 * 0.08**2))
    # The spread that suits a few units best is too small for the next. This much more brought
    # simulated fleets of several kinds to their 90%.
    spreads = _SPREADS[(near @ np.transpose(losses)).argmin(axis=1)] * (1 + 2 / units)
    best = np.abs(np.log(spreads[:, None] / _SPREADS)).argmin(axis=1)
    mean = np.maximum.accumulate(np.array(uncapped)[best, np.arange(len(knots))])
    total = np.expm1(_SPREADS[best] ** 2) * mean**2
    noise = np.maximum(total - near @ model_variance / near.sum(axis=1), total / 4)
    return np.array([knots, np.sqrt(noise), mean])
