"""Turn the readings of a fleet's machines into one index of wear, before their lives are known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_agent.lives.settle import median_of_three
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.renewal.wear import WearIndex
from training.data.life import Record
from training.data.returns import Flags, find_returns, standstill, without_repeats
from training.data.smoothing import white_noise

_MOST_ROWS = 20_000  # of a machine, for statistics that do not need them all
_CLEAR = 6.0  # times its noise by which a reading must move to show the wear
_LAG = 8  # rows: long enough for a condition to change by more than its own noise


def condition_effects(
    levels: Sequence[Floats], conditions: Sequence[Floats]
) -> tuple[Floats, Floats, Floats]:
    """The usual conditions, and how each shifts and scales the level.

    The model is level = wear * (1 + scales @ c) + shifts @ c, where c is the departure from the
    usual. It is fitted to changes over a few rows, in which the wear itself hardly moves.
    """
    count = conditions[0].shape[1]
    if not count:
        return np.zeros(0), np.zeros(0), np.zeros(0)
    measured = np.vstack(conditions)[np.isfinite(np.concatenate(levels))]
    columns = [column[np.isfinite(column)] for column in measured.T]
    usual = np.array([np.median(column) if len(column) else 0.0 for column in columns])
    terms, changes = [], []
    for level, condition in zip(levels, conditions, strict=True):
        lag = int(np.clip(len(level) // 30, 1, _LAG))
        rows = np.arange(0, len(level) - lag, 1 + len(level) // _MOST_ROWS)
        y0, y1 = level[rows], level[rows + lag]
        change = condition[rows + lag] - condition[rows]
        middle = (y0 + y1)[:, None] / 2
        terms.append(np.column_stack([change, middle * change, np.ones(len(rows))]))
        changes.append(y1 - y0)
    design, change = np.vstack(terms), np.concatenate(changes)
    known = np.isfinite(design).all(axis=1) & np.isfinite(change)
    slopes = _robust_slopes(design[known], change[known])
    return usual, slopes[:count], slopes[count:-1]


def _robust_slopes(design: Floats, target: Floats) -> Floats:
    """Least squares with Cauchy weights. The slopes are zero unless they explain something."""
    slopes = np.zeros(design.shape[1])
    if len(target) < 10 * len(slopes):
        return slopes
    weights = np.ones(len(target))
    for _ in range(15):
        inverse = np.linalg.pinv((design.T * weights) @ design, hermitian=True)
        slopes = inverse @ (design.T @ (weights * target))
        misses = target - design @ slopes
        spread = 1.48 * float(np.median(np.abs(misses))) or 1e-300
        weights = 1 / (1 + np.minimum(np.abs(misses / (3 * spread)), 1e100) ** 2)
    gain = np.median(np.abs(target - np.median(target))) * 1.48 / spread
    return slopes if gain > 1.05 else 0 * slopes


def monotonicity(levels: Sequence[Floats]) -> float:
    """How much more often the level rises than falls. Wear takes longer than its repair."""
    votes = 0.0
    for level in levels:
        level = level[np.isfinite(level)]
        for lag in {1, 1 + len(level) // 300, 1 + len(level) // 30}:
            votes += float(np.sign(level[lag:] - level[:-lag]).sum()) / max(len(level), 1)
    return votes


def extent(levels: Sequence[Floats]) -> tuple[float, float]:
    """The low and high ends of a typical machine's level, without outliers."""
    smooth = [median_of_three(without_repeats(level[np.isfinite(level)])) for level in levels]
    ends = np.array([np.quantile(each, [0.02, 0.98]) for each in smooth if len(each)])
    return float(np.median(ends[:, 0])), float(np.quantile(ends[:, 1], 0.75))


def noise_of(levels: Sequence[Floats]) -> float:
    return float(np.median([white_noise(level[np.isfinite(level)]) for level in levels]))


def rough_wear(
    records: Sequence[Record], threshold: float | None, *, of_state: bool
) -> tuple[list[Floats], list[Flags]]:
    """Each record's index of wear, and the rows in which its machine seems to stand still.

    The index follows the state if that is measured throughout, and else the first reading that
    moves by much more than its noise. If that one has hardly a direction, as the weather has none,
    a later one that shows more replacements takes its place. `of_state`: the threshold does not
    apply to a reading.
    """
    states = [each.state for each in records if each.state is not None]
    conditions = [each.conditions for each in records]
    if states and np.isfinite(np.concatenate(states)).mean() > 0.5:
        candidates, conditions = [states], [each[:, :0] for each in conditions]
    else:
        count = records[0].readings.shape[1] if threshold is None or of_state else 1
        candidates = [[each.readings[:, column] for each in records] for column in range(count)]
        threshold = None if of_state else threshold
    found = [each for levels in candidates if (each := _as_wear(levels, conditions, threshold))]
    if not found:
        sizes = [len(each.ages) for each in records]
        return [np.full(size, np.nan) for size in sizes], [np.zeros(size, bool) for size in sizes]
    best = max(each.monotonicity for each in found)
    first, steadier = found[0], next(each for each in found if each.monotonicity >= best / 4)
    if steadier is not first and _renewals(records, steadier) > max(_renewals(records, first), 1):
        return steadier.wears, steadier.stopped
    return first.wears, first.stopped


class _Candidate(NamedTuple):
    wears: list[Floats]
    stopped: list[Flags]
    monotonicity: float


def _renewals(records: Sequence[Record], candidate: _Candidate) -> int:
    found = find_returns([each.ages for each in records], candidate.wears)
    return sum(each.borne_out and each.fall > 0.5 for returns in found for each in returns)


def _as_wear(
    levels: Sequence[Floats], conditions: Sequence[Floats], threshold: float | None
) -> _Candidate | None:
    """None unless the level moves by much more than its noise."""
    stopped = [standstill(level) for level in levels]
    levels = [np.where(s, np.nan, level) for s, level in zip(stopped, levels, strict=True)]
    levels = corrected(levels, conditions)[1]
    if not any(np.isfinite(level).any() for level in levels):
        return None
    trend = monotonicity(levels)
    sign = 1.0 if trend >= 0 else -1.0
    if threshold is not None:
        low, high = extent(levels)
        sign = sign if low < threshold < high else 1.0 if threshold >= high else -1.0
    new, worn = extent([sign * level for level in levels])
    if not worn - new > _CLEAR * noise_of(levels):
        return None
    worn = worn if threshold is None or sign * threshold <= new else sign * threshold
    wears = [(sign * level - new) / (worn - new) for level in levels]
    return _Candidate(wears, stopped, abs(trend))


def corrected(
    levels: Sequence[Floats], conditions: Sequence[Floats]
) -> tuple[WearIndex, list[Floats]]:
    """An index that knows the conditions' effects, and the levels under the usual conditions."""
    usual, shifts, scales = (tuple(each.tolist()) for each in condition_effects(levels, conditions))
    index = WearIndex(usual=usual, shifts=shifts, scales=scales)
    return index, [index.level([y], c.T) for y, c in zip(levels, conditions, strict=True)]
