"""Robust summaries of one noisy series."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.prognosis.method import Floats

_UPPER_QUARTILE = 1.1503  # of the size of a standard normal number
_MEDIAN_TO_STD = 1.48
_WIDEST_HALF = 25  # rows


def known_mean(rows: Floats, otherwise: float = np.nan) -> Floats:
    """The mean over the first axis, of the finite values; `otherwise` where there are none."""
    known = np.isfinite(rows)
    totals, counts = np.where(known, rows, 0).sum(axis=0), known.sum(axis=0)
    return np.where(counts, totals / np.maximum(counts, 1), otherwise)


def _running_median(values: Floats, half: int) -> Floats:
    """Centred, with a window that narrows at the ends, so a monotonic series is unchanged."""
    half = min(half, (len(values) - 1) // 2)
    smooth = values.copy()
    if half > 0:
        smooth[half:-half] = np.median(sliding_window_view(values, 2 * half + 1), axis=1)
        for edge in range(1, half):
            smooth[edge] = np.median(values[: 2 * edge + 1])
            smooth[-1 - edge] = np.median(values[-2 * edge - 1 :])
    return smooth


def denoised(values: Floats) -> Floats:
    """A running median: no dip or spike shorter than about a hundredth of the series is left."""
    return _running_median(values, min(1 + len(values) // 100, _WIDEST_HALF))


def white_noise(values: Floats) -> float:
    """The standard deviation of the row-to-row noise, unmoved by trend and by outliers."""
    if len(values) < 4:
        return 0.0
    curvature = np.abs(np.diff(values, 2))  # free of the trend, and with six times the variance
    # The upper quartile, as a median would be 0 for a sensor that moves in coarse steps.
    return float(np.quantile(curvature, 0.75) / _UPPER_QUARTILE / np.sqrt(6))


def trailing_outliers(values: Floats) -> int:
    """How many of the last values, at most 3, lie far from the trend of those before them."""
    for count in 3, 2, 1:
        body = values[:-count]
        if len(body) >= 6:
            step = float(np.abs(np.diff(body[-6:])).max()) + white_noise(body)
            # Without the first two, which the median cannot clean and which may be outliers too.
            extent = float(np.ptp(_running_median(body, 2)[2:]))
            limit = max(8 * step, 0.3 * extent)
            if (np.abs(values[-count:] - body[-1]) > limit).all():
                return count
    return 0


def without_spikes(values: Floats) -> Floats:
    """Outliers replaced by a running median. The rest keep their noise."""
    smooth = _running_median(values, min(2 + len(values) // 100, _WIDEST_HALF))
    gaps = np.abs(values - smooth)
    limit = 5 * max(white_noise(values), _MEDIAN_TO_STD * float(np.median(gaps)))
    return np.where(gaps > limit, smooth, values)
