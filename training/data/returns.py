"""Find the lasting returns towards new in a whole record of one machine's wear.

Wear builds up slowly, and maintenance takes it back at once. So a return is an abrupt fall from a
level that was reached gradually and is not regained quickly. Any other fall is one edge of an
excursion (a stop, a dropout, a fault code, a battery's recovery after rest), whose rows are left
out. `prognosis/renewal` makes the same decision on the gateway, one reading at a time.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from edge_agent.lives.settle import median_of_three
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.renewal.wear import (
    CONFIRMATIONS,
    NEAR_ZERO,
    SMALLEST_RETURN,
    SMALLEST_SHARE,
)
from training.data.smoothing import white_noise

Flags = NDArray[np.bool_]

_CLEAR = 4.0  # standard deviations of the scatter by which a fall must stand out
_REGAINED_QUICKLY = 0.15  # as a share of the rows that the same wear took before the fall


class Return(NamedTuple):
    row: int
    """The first row after the fall."""
    before: float
    after: float
    borne_out: bool
    """Whether the rows after it go on to wear, or at least go on. A rig's last rows do neither."""

    @property
    def fall(self) -> float:
        return self.before - self.after


class _Trend(NamedTuple):
    """The closest rising curve to a stretch of a record."""

    first: float
    last: float
    scatter: float
    scatter_of_tails: float
    """Both are standard deviations about the curve. The second counts rare departures too."""
    rows: int


class _Found(NamedTuple):
    returns: list[Return]
    stretches: list[_Trend]
    rises: Floats
    """The sizes of the abrupt rises that last."""


def find_returns(ages: Sequence[Floats], wears: Sequence[Floats]) -> list[list[Return]]:
    """Each record's returns. Its wear is about 0 when new, 1 when worn out, and NaN if unknown.

    A reading that only wanders has a few such falls by chance. So there are none unless the
    fleet's records, once cut, really rise: with far less scatter than the size of a fall.
    A change of load moves a reading up as often as down, and maintenance does not. So a fall
    counts only if the fleet has few abrupt rises of its size.
    """
    found = list(map(_in_one_record, ages, wears))
    falls = np.array([each.fall for one in found for each in one.returns])
    rises = np.concatenate([one.rises for one in found])
    rises_like, falls_like = (
        len(sizes) - np.searchsorted(np.sort(sizes), 0.75 * falls) for sizes in (rises, falls)
    )
    smallest = falls[rises_like > np.maximum(falls_like / 2, 2)].max(initial=0.0)
    if len(falls := falls[falls > smallest]):
        stretches = sorted((s.scatter_of_tails, s.rows) for one in found for s in one.stretches)
        rows = np.cumsum([count for _, count in stretches])
        scatter = stretches[np.searchsorted(rows, rows[-1] / 2)][0]
        if np.median(falls) >= 2 * _CLEAR * scatter:
            return [[each for each in one.returns if each.fall > smallest] for one in found]
    return [[] for _ in found]


def abrupt_steps(wear: Floats) -> Floats:
    """The large changes, up or down, from one steady level to another within a row."""
    wear = wear[np.isfinite(wear)]
    steps = np.diff(median_of_three(wear))
    beside = np.maximum(np.abs(steps[:-2]), np.abs(steps[2:]))
    least = np.maximum(3 * beside, max(SMALLEST_RETURN, _CLEAR * white_noise(wear)))
    large: Floats = steps[1:-1][np.abs(steps[1:-1]) >= least]
    return large


def _in_one_record(ages: Floats, wear: Floats) -> _Found:
    rows = np.flatnonzero(np.isfinite(wear))
    while len(rows) > CONFIRMATIONS:
        level = median_of_three(wear[rows])
        falls = _falls(level)
        excursions = _excursions(ages[rows], level, falls)
        if not excursions.any():
            returns, stretches = _between_trends(wear[rows], level, falls)
            returns = [each._replace(row=_first_row(wear, rows, each)) for each in returns]
            steps = abrupt_steps(wear[rows])
            return _Found(returns, stretches, steps[steps > 0])
        rows = rows[~excursions]
    return _Found([], [], np.zeros(0))


def _first_row(wear: Floats, rows: NDArray[np.intp], found: Return) -> int:
    """Rows within the fall, or left out just before it, belong to the life that they resemble."""
    row = int(rows[found.row])
    while row > 1 and abs(wear[row - 1] - found.after) < found.fall / 2:
        row -= 1
    return row


def without_repeats(values: Floats) -> Floats:
    """So that a fault code counts once, however long it lasts."""
    changed: Floats = values[np.diff(values, prepend=np.nan) != 0]
    return changed


def standstill(values: Floats) -> Flags:
    """The rows in which a reading has dropped to about zero, until it jumps away again."""
    rows, stopped = np.flatnonzero(np.isfinite(values)), np.zeros(len(values), bool)
    if len(rows):
        size = np.abs(values[rows])
        limit = NEAR_ZERO * float(np.quantile(without_repeats(size), 0.9))
        # A coarse sensor that reads zero on a new part leaves zero by a single step.
        resolution = np.diff(np.unique(size)).min(initial=np.inf)
        away = max(3 * limit, 1.5 * resolution)
        edges = np.flatnonzero(np.diff(size <= limit, prepend=False, append=False))
        around = np.concatenate([[np.inf], size, [np.inf]])
        for first, end in edges.reshape(-1, 2).tolist():
            stopped[rows[first:end]] = min(around[first], around[end + 1]) > away
    return stopped


def _falls(level: Floats) -> list[tuple[int, int]]:
    """The rows before and after each large fall. A window's mean may put one row in between."""
    steps = np.diff(level)
    falls: list[tuple[int, int]] = []
    for row in np.flatnonzero(steps < -SMALLEST_RETURN / 2).tolist():
        if falls and falls[-1][1] == row:
            falls[-1] = falls[-1][0], row + 1
        else:
            falls.append((row, row + 1))
    return [(high, low) for high, low in falls if level[high] - level[low] >= SMALLEST_RETURN]


def _excursions(ages: Floats, level: Floats, falls: list[tuple[int, int]]) -> Flags:
    """The rows of the excursions that these falls begin or end."""
    found, gap = np.zeros(len(level), bool), 10 * float(np.median(np.diff(ages)))

    def jumps(low: int, high: int) -> bool:
        return abs(high - low) == 1 and abs(ages[high] - ages[low]) <= gap

    for high, low in falls:
        quarter = (level[high] - level[low]) / 4
        under, over = level[low] + quarter, level[high] - quarter
        began = high - _count_until(level[high::-1], np.less_equal, under)
        regained = low + _count_until(level[low:], np.greater_equal, over)
        built, lasted = high - began, regained - low
        spans = []
        if began >= 0 and level[began + 1] >= over and jumps(began, began + 1):
            spans.append((began + 1, low))
        if regained < len(level):
            jumped_back = level[regained - 1] <= under and jumps(regained - 1, regained)
            # A rest restores only part of the wear. A short life may follow a whole return.
            quickly = _REGAINED_QUICKLY * built / (1 if level[low] > level[high] / 5 else 4)
            if lasted < quickly or (jumped_back and (lasted < built or began < 0)):
                spans.append((high + 1, regained))
        if spans:
            first, end = min(spans, key=lambda span: span[1] - span[0])
            found[first:end] = True
    return found


def _count_until(values: Floats, holds: Callable[[Floats, float], Flags], limit: float) -> int:
    """How many values precede the first that holds. The cost is in proportion to the answer."""
    end = 16
    while not (hits := holds(values[:end], limit)).any() and end < len(values):
        end *= 4
    return int(hits.argmax()) if hits.any() else len(values)


def _between_trends(
    wear: Floats, level: Floats, falls: list[tuple[int, int]]
) -> tuple[list[Return], list[_Trend]]:
    """The falls that stand far above the scatter about the rising wear on either side.

    Dropping a fall joins the stretches around it, so of neighbours only the smaller goes at a time.
    """
    trend = cache(lambda start, end: _trend(wear[start:end]))
    while True:
        starts = [0, *(low for _, low in falls)]
        stretches = list(map(trend, starts, [*(high + 1 for high, _ in falls), len(wear)]))
        found = [
            _as_return(low, float(level[high]), float(level[low]), *around)
            for (high, low), around in zip(falls, pairwise(stretches), strict=True)
        ]
        # A part may be replaced soon after a repair, with little wear in between.
        built = np.maximum.accumulate([each.last - each.first for each in stretches])
        sound = map(_is_return, found, stretches, stretches[1:], built[1:])
        sizes = np.where(list(sound), np.inf, [each.fall for each in found])
        if np.isinf(sizes).all():
            lowest = (min(e.after, s.first) for e, s in zip(found, stretches[1:], strict=True))
            return [e._replace(after=a) for e, a in zip(found, lowest, strict=True)], stretches
        around = np.r_[np.inf, sizes, np.inf]
        dropped = (sizes < around[:-2]) & (sizes <= around[2:])
        falls = [fall for fall, drop in zip(falls, dropped, strict=True) if not drop]


def _as_return(row: int, before: float, after: float, earlier: _Trend, later: _Trend) -> Return:
    borne_out = later.last - later.first > (before - after) / 10 or later.rows > earlier.rows / 5
    return Return(row, before, after, borne_out)


def _is_return(found: Return, earlier: _Trend, later: _Trend, built: float) -> bool:
    """`built` is the most that the wear has risen in one stretch, up to the later one."""
    after = min(found.after, later.first)
    fall = min(found.before - after, earlier.last - later.first)
    scatter = _CLEAR * max(earlier.scatter, later.scatter)
    builds_up = built >= fall / 2
    lasts = found.borne_out or after < found.before / 5
    # Neither the beginning nor the end of a slow run-down.
    abrupt = max(earlier.last - found.before, found.after - later.first) < fall / 2
    return (
        builds_up and lasts and abrupt and fall >= max(scatter, SMALLEST_SHARE * found.before, 0.1)
    )


def _trend(wear: Floats) -> _Trend:
    if len(wear) < CONFIRMATIONS:
        return _Trend(0.0, 0.0, math.inf, math.inf, len(wear))
    smooth = median_of_three(wear)
    curve = isotonic_regression(smooth).x
    scatter = np.quantile(np.abs(wear - curve), 0.8) / 1.28
    worst = np.quantile(np.abs(smooth - curve), 0.99) / 2.58
    return _Trend(float(curve[1]), float(curve[-2]), float(scatter), max(worst, scatter), len(wear))
