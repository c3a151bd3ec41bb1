"""A signal's whole past in fixed memory, without its outliers.

The newest readings wait in a short queue. A robust line through the queue separates an outlier from
a real jump: a jump is kept once it fills most of the queue. From its middle, a reading goes
into a bin of its own. When the bins run out, the two neighbours that are narrowest for their
distance from the present are merged. So the recent past stays sharp, and the distant past coarse.
"""

from typing import NamedTuple

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats

FEWEST_FOR_OUTLIERS = 5
"""With fewer readings than this, none can be called an outlier."""

_QUEUE = 9
_MIDDLE = _QUEUE // 2
_OUTLIER = 4.5  # standard deviations
_NOISE_WINDOW = 32  # readings
_MEDIAN_TO_STD = 1.9  # 1.48 for a normal sample, and more because the line was fitted to it


class Bins(NamedTuple):
    """Oldest first. Each field has shape (bins,)."""

    age: Floats
    value: Floats
    noise: Floats
    """The standard deviation of one reading, as it was at the time."""
    weight: Floats
    """How many readings the means above are of."""
    first: Floats
    last: Floats


class History:
    def __init__(self, memory: Memory, bins: int) -> None:
        self._bins = memory.array("bins", (bins + 1, len(Bins._fields)))
        self._queue = memory.array("queue", (_QUEUE, len(Bins._fields)))
        self._inliers = memory.array("inliers", _QUEUE, dtype=np.bool_)
        self._counts = memory.array("counts", 2, dtype=np.int64)  # readings, bins in use
        self._noise = memory.array("noise", 1)

    @property
    def count(self) -> int:
        """How many readings have been added."""
        return int(self._counts[0])

    @property
    def recent(self) -> Floats:
        """The last few values, outliers included."""
        return self._queue[-min(self.count, _QUEUE) :, 1]

    @property
    def last_is_outlier(self) -> bool:
        """Whether the last reading is left out, at least until more like it come."""
        return self.count > 0 and not self._inliers[-1]

    def add(self, age: float, value: float, *, tolerance: float, weight: float = 1.0) -> None:
        """A reading within `tolerance` of its neighbours' line is never an outlier."""
        self._counts[0] += 1
        self._queue[:-1] = self._queue[1:]
        self._queue[-1] = age, value, 0.0, weight, age, age
        self._flag_outliers(tolerance)
        if self.count >= _QUEUE:
            for row in range(0 if self.count == _QUEUE else _MIDDLE, _MIDDLE + 1):
                if self._inliers[row]:
                    self._keep(self._queue[row], age)

    def bins(self) -> Bins:
        start = _MIDDLE + 1 if self.count >= _QUEUE else _QUEUE - self.count
        waiting = self._queue[start:][self._inliers[start:]]
        return Bins(*np.concatenate([self._bins[: self._counts[1]], waiting]).T)

    def _flag_outliers(self, tolerance: float) -> None:
        size = min(self.count, _QUEUE)
        if size < FEWEST_FOR_OUTLIERS:
            self._inliers[:] = True
            return
        queue = self._queue[-size:]
        residuals, rise = _robust_line(queue[:, 0], queue[:, 1])
        deviations = np.abs(residuals)
        recent_noise = _MEDIAN_TO_STD * float(np.sort(deviations)[size // 2])
        if self.count > _QUEUE:  # a jump tilts the line, and its residuals are not noise
            recent_noise = min(recent_noise, 3 * float(self._noise[0]) + tolerance)
        share = 1 / min(max(self.count - _QUEUE + 1, 1), _NOISE_WINDOW)
        self._noise += share * (recent_noise - self._noise)
        queue[:, 2] = noise = float(self._noise[0])
        # A smooth curve leaves a line too, but by less than it moves between readings.
        limit = max(_OUTLIER * max(noise, recent_noise), abs(rise) / size, tolerance)
        self._inliers[-size:] = deviations <= limit

    def _keep(self, row: Floats, now: float) -> None:
        bins = self._bins
        bins[self._counts[1]] = row
        if self._counts[1] < len(bins) - 1:
            self._counts[1] += 1
            return
        first, last = bins[:-1, 4], bins[1:, 5]
        at = int(np.argmin((last - first) / (now - last)))
        older, newer = bins[at], bins[at + 1]
        older[3] += newer[3]
        older[:3] += (newer[:3] - older[:3]) * (newer[3] / older[3])
        older[5] = newer[5]
        bins[at + 1 : -1] = bins[at + 2 :]


def fading_covariance(first: Floats, last: Floats, times: Floats) -> Floats:
    """Covariance of the bins' means of unit noise whose correlation is exp(-lag / time).

    Shape (times, bins, bins).
    """
    widths = np.maximum((last - first) / times[:, None], 1e-4)
    kept = -np.expm1(-widths) / widths
    gaps = np.maximum(first[:, None] - last, first - last[:, None]).clip(min=0)
    # Capped, because arithmetic on numbers near underflow is slow.
    covariance: Floats = np.exp(-np.minimum(gaps / times[:, None, None], 40))
    covariance *= kept[:, :, None] * kept[:, None, :]
    diagonal = np.arange(len(first))
    covariance[:, diagonal, diagonal] = 2 * (1 - kept) / widths
    return covariance


def _robust_line(ages: Floats, values: Floats) -> tuple[Floats, float]:
    """Siegel's repeated-median line: its residuals, and its rise from first age to last."""
    size = len(ages)
    place = (ages - ages[0]) / (ages[-1] - ages[0])
    apart = place[:, None] - place
    slopes = (values[:, None] - values) / np.copysign(np.maximum(np.abs(apart), 1e-12), apart)
    np.fill_diagonal(slopes, np.inf)
    slopes.sort(axis=1)
    medians = np.sort(slopes[:, (size - 2) // 2] + slopes[:, (size - 1) // 2]) / 2
    rise = float(medians[size // 2] + medians[(size - 1) // 2]) / 2
    level = values - rise * place
    middle = np.sort(level)
    return level - (middle[size // 2] + middle[(size - 1) // 2]) / 2, rise
