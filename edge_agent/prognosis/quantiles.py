"""Quantiles of weighted values, which are most of the cost of a forecast, and their widening."""

from functools import lru_cache

import numpy as np

from edge_agent.prognosis.method import LEVELS, NORMAL, Floats, Indices


def ranking(values: Floats) -> Indices:
    """`argsort` for finite values, up to ties in their last few digits.

    Each value carries its index in its last bits through a plain sort. That is twice as fast, and
    breaks ties alike on every processor.
    """
    indices, last_bits, other_bits = _tags(len(values))
    tagged = values.view(np.int64) & other_bits
    tagged |= indices
    tagged.view(np.float64).sort()
    tagged &= last_bits
    return tagged


@lru_cache(maxsize=8)
def _tags(count: int) -> tuple[Indices, Indices, Indices]:
    last_bits = (1 << count.bit_length()) - 1
    return np.arange(count), np.array(last_bits), np.array(~last_bits)


def quantile_indices(values: Floats, weights: Floats) -> Indices:
    """The index of the value at each of `LEVELS`. The weights need not sum to 1."""
    order = ranking(values)
    cumulative = weights.take(order).cumsum()
    chosen: Indices = order.take(cumulative.searchsorted(LEVELS * cumulative[-1]))
    return chosen


def quantiles(values: Floats, weights: Floats) -> Floats:
    chosen = values.take(quantile_indices(values, weights))
    chosen.sort()  # as `ranking` may have swapped near ties
    return chosen


def pooled(values: Floats, masses: Floats) -> Floats:
    """The quantiles at `LEVELS` of values with these masses, which sum to 1; interpolated."""
    order = ranking(values)
    masses = masses.take(order)
    middles = masses.cumsum()
    middles -= 0.5 * masses
    return np.sort(np.interp(LEVELS, middles, values.take(order)))


def widened(deviations: Floats, spread: Floats | float) -> Floats:
    """Quantiles about their median, once an independent normal error of `spread` is added."""
    return np.copysign(np.hypot(deviations, spread * NORMAL), NORMAL)
