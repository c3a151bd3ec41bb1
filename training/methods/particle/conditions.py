"""What operating conditions do to a direct reading, and to the rate of wear."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats
from scipy.optimize import least_squares

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.particle.operation import Operation
from training.data.fleet import Unit

_SEGMENTS = 8
_SIGNIFICANCE = 0.005


def held(conditions: Floats, usual: Floats) -> Floats:
    """Gaps filled with the last known value, as the gateway fills them."""
    rows = np.vstack([usual, conditions])
    latest = np.maximum.accumulate(np.isfinite(rows) * np.arange(len(rows))[:, None], axis=0)
    return np.take_along_axis(rows, latest, axis=0)[1:]


def reading_slopes(units: Sequence[Unit]) -> Floats:
    """The first reading's slope on each condition; 0 unless significant.

    Second differences remove the wear, and with it any effect of the conditions on its rate.
    """
    rows = np.vstack(
        [np.diff(np.column_stack([u.conditions, u.readings[:, 0]]), 2, axis=0) for u in units]
    )
    rows = rows[np.isfinite(rows).all(axis=1)]
    slopes = np.zeros(rows.shape[1] - 1)
    moving = np.flatnonzero(np.abs(rows[:, :-1]).sum(axis=0) > 0)
    if len(rows) > 10 + len(moving) and len(moving):
        scale = rows[:, moving].std(axis=0) + 1e-300
        design, target = rows[:, moving] / scale, rows[:, -1]
        fit = np.linalg.lstsq(design, target, rcond=1e-6)[0]
        # Neighbouring second differences overlap, which doubles the estimate's variance.
        slopes[moving] = _significant(fit, design, 2**0.5 * (target - design @ fit)) / scale
    return slopes


def load_slopes(
    ages: Sequence[Floats], clocks: Sequence[Floats], loads: Sequence[Floats]
) -> Floats:
    """The slope of the logarithm of the wear rate on each condition; 0 unless significant.

    For each unit: its rows' ages, their effective ages on the curve, and their conditions.
    """
    every = np.vstack(loads)
    centre, scale = every.mean(axis=0), np.where(np.ptp(every, axis=0) > 0, every.std(axis=0), 1.0)
    # Only slow units grow old, so a condition that drifts with age would seem to slow them.
    oldest = max(float(own[-1]) for own in ages)
    trends = [np.vander(own / oldest, 3)[:, :2] for own in ages]
    within = [np.vstack([rows - rows.mean(axis=0) for rows in table]) for table in (trends, loads)]
    drift = np.linalg.lstsq(within[0], within[1], rcond=None)[0]
    centre = centre - np.vstack(trends).mean(axis=0) @ drift
    scaled = [
        (rows - centre - trend @ drift)[1:] / scale
        for rows, trend in zip(loads, trends, strict=True)
    ]
    cuts = [np.unique(np.linspace(0, len(a) - 1, _SEGMENTS + 1).astype(int)) for a in ages]

    def errors(guess: Floats) -> Floats:
        parts = []
        for age, clock, rows, cut in zip(ages, clocks, scaled, cuts, strict=True):
            rates = np.exp(np.clip(guess[0] + rows @ guess[1:], -5, 5))
            worked = np.append(0, np.cumsum(rates * np.diff(age)))
            # The ends count twice: a unit's own speed shows there, and noise does not.
            gaps = clock[cut] - worked[cut]
            parts += [np.diff(gaps), gaps[-1:] - gaps[:1]]
        return np.concatenate(parts)

    fit = least_squares(errors, np.zeros(1 + len(centre)), max_nfev=30)
    if len(fit.fun) <= 2 * len(fit.x):
        return np.zeros(len(centre))
    return _significant(fit.x, fit.jac, 2 * fit.fun)[1:] / scale


def load_spread(
    units: Sequence[Unit], usual: Floats, load: Callable[[Floats], float], life: float
) -> float:
    """How far, as a logarithm, the load that a forecast would expect was from that which came."""
    squares = []
    for unit in (unit.alive() for unit in units[:: 1 + len(units) // 40]):
        operation, steps = Operation(usual, load, life, Memory(b"")), np.diff(unit.ages, prepend=0)
        rows = zip(steps.tolist(), unit.conditions, strict=True)
        worked, expected = np.array(
            [(operation.advance(*row), operation.expected_load) for row in rows]
        ).T
        ahead, work_ahead = unit.ages[-1] - unit.ages, worked.sum() - worked.cumsum()
        if (scored := (ahead > life / 10) & (work_ahead > 0)).any():
            actual = work_ahead[scored] / ahead[scored]
            squares.append(np.square(np.log(actual / expected[scored])).mean())
    return min(float(np.sqrt(np.mean(squares))), 1.0) if squares else 0.0


def _significant(estimates: Floats, design: Floats, residuals: Floats) -> Floats:
    freedom = len(residuals) - len(estimates)
    gram = design.T @ design
    inverse = np.linalg.inv(gram + np.eye(len(gram)) * (1e-9 * np.trace(gram) + 1e-300))
    errors = np.sqrt(np.diag(inverse) * (residuals @ residuals) / freedom)
    return np.where(
        np.abs(estimates) > stats.t.isf(_SIGNIFICANCE / 2, freedom) * errors, estimates, 0.0
    )
