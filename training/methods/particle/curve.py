"""The fleet's mean curve of damage against effective age, and where each unit is on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from edge_agent.prognosis.laws.learned import Learned
from edge_agent.prognosis.method import Floats
from training.smoothing import white_noise, without_spikes

_BLOCKS, _KNOTS = 40, 40
_LEAST_SLOPE = 0.02  # of the mean slope: the curve must be invertible
_HEAD_STARTS = np.linspace(-0.4, 0.9, 53)
_SPEEDS = np.geomspace(0.1, 10, 121)


@dataclass(frozen=True, kw_only=True, eq=False)
class Path:
    """One unit's damage, as means over a bounded number of stretches of its life."""

    ages: Floats
    levels: Floats
    counts: Floats
    """Rows in each stretch."""
    widths: Floats
    """Time that each covers."""
    noise: float
    """Row-to-row, and so including what the damage itself does from one row to the next."""
    step: float
    life: float | None
    head_start: float = 0.0
    speed: float = 1.0

    @property
    def clock(self) -> Floats:
        """The effective age of each stretch."""
        return self.head_start + self.speed * self.ages


def as_path(ages: Floats, levels: Floats, life: float | None) -> Path:
    """Keeps a little past the failure, to know how the curve crosses the threshold."""
    known = np.isfinite(levels)
    ages, levels = ages[known], without_spikes(levels[known])
    end = max(int(np.searchsorted(ages, 1.04 * (life or np.inf))) + 1, 3)
    ages, levels = ages[:end], levels[:end]
    # The first row stands alone: it says where the part began.
    stretch = np.ceil((ages - ages[0]) / (ages[-1] - ages[0]) * _BLOCKS)
    stretch = np.unique(stretch, return_inverse=True)[1]
    counts = np.bincount(stretch).astype(float)
    step = float(np.median(np.diff(ages)))
    middles = np.bincount(stretch, ages) / counts
    spread = np.bincount(stretch, np.square(ages - middles[stretch])) / counts
    return Path(
        ages=middles,
        levels=np.bincount(stretch, levels) / counts,
        counts=counts,
        widths=np.sqrt(12 * spread),
        noise=white_noise(levels),
        step=step,
        life=life,
    )


def fit_curve(paths: Sequence[Path], threshold: float, rising: bool) -> tuple[Learned, list[Path]]:
    """Alternate between averaging the units along their clocks and setting each one's clock."""
    sign = 1.0 if rising else -1.0
    lives = np.array([path.life or _straight_life(path, threshold, sign) for path in paths])
    life = float(np.exp(np.log(lives).mean()))
    paths = [replace(p, speed=life / own) for p, own in zip(paths, lives, strict=True)]
    for _ in range(4):
        paths = align(paths, _average(paths, threshold, sign, life), threshold)
        # Keep the clock's meaning: a typical unit starts at 0 and runs at speed 1.
        start = float(np.mean([path.head_start for path in paths]))
        speed = float(np.exp(np.mean([np.log(path.speed) for path in paths])))
        life = (life - start) / speed
        paths = [
            replace(p, head_start=(p.head_start - start) / speed, speed=p.speed / speed)
            for p in paths
        ]
    return _average(paths, threshold, sign, life), paths


def align(paths: Sequence[Path], curve: Learned, threshold: float) -> list[Path]:
    """Give each unit the head start and speed that lay it on the curve, failure on failure."""
    life = float(curve.age_at(np.array([threshold]))[0])
    starts = life * _HEAD_STARTS[:, None]
    trials = []
    for path in paths:
        speeds = (life - starts) / path.life if path.life else _SPEEDS + 0 * starts
        clocks = starts[..., None] + speeds[..., None] * path.ages
        errors = np.square(curve.damage_at(clocks) - path.levels).mean(axis=-1)
        if not path.life:
            errors[clocks[..., -1] > life] = np.inf  # it had not failed
        trials.append((speeds, errors))
    # A path's residuals are worth a few independent ones. Against them stands the prior that
    # units start alike and run alike, which decides where the curve is flat.
    variance = float(np.median([errors.min() for _, errors in trials])) + 1e-300
    aligned = []
    for path, (speeds, errors) in zip(paths, trials, strict=True):
        prior = np.square(starts / (0.1 * life)) + np.square(np.log(speeds) / 0.5)
        cost = np.minimum(errors, 1e12 * variance) * (3 / variance) + prior
        row, column = np.unravel_index(cost.argmin(), cost.shape)
        aligned.append(
            replace(path, head_start=float(starts[row, 0]), speed=float(speeds[row, column]))
        )
    return aligned


def through(clock: Floats, damage: Floats) -> Learned:
    """A curve through these points that goes straight on, far past both ends."""
    span, tail = 1e4 * (clock[-1] - clock[0]), max(len(clock) // 20, 1)
    first = (damage[tail] - damage[0]) / (clock[tail] - clock[0])
    last = (damage[-1] - damage[-1 - tail]) / (clock[-1] - clock[-1 - tail])
    return Learned(
        clock=np.concatenate([[clock[0] - span], clock, [clock[-1] + span]]),
        curve=np.concatenate([[damage[0] - first * span], damage, [damage[-1] + last * span]]),
    )


def _straight_life(path: Path, threshold: float, sign: float) -> float:
    covered = (path.levels[-1] - path.levels[0]) / (threshold - path.levels[0])
    return float(path.ages[0] + (path.ages[-1] - path.ages[0]) / np.clip(covered, 0.2, 1.0))


def _average(paths: Sequence[Path], threshold: float, sign: float, life: float) -> Learned:
    """Average slopes, not levels, so that a unit that ends early leaves no step in the curve."""
    knots = np.linspace(0, life, _KNOTS + 1)
    rises, spans = np.zeros(_KNOTS), np.zeros(_KNOTS)
    for path in paths:
        inside = np.clip(knots, path.clock[0], path.clock[-1])
        rises += np.diff(np.interp(inside, path.clock, sign * path.levels))
        spans += np.diff(inside)
    seen = np.flatnonzero(spans > 1e-3 * life / _KNOTS)
    slopes = np.interp(np.arange(_KNOTS), seen, rises[seen] / spans[seen])
    slopes[seen[-1] + 1 :] = slopes[seen[-8:]].mean()
    slopes[: seen[0]] = slopes[seen[:8]].mean()
    heights = isotonic_regression(np.append(0, np.cumsum(slopes * np.diff(knots)))).x
    rises = np.diff(heights)
    rises = np.convolve(np.pad(rises, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    start = float(np.median([np.interp(0, path.clock, path.levels) for path in paths]))
    total = max(float(rises.sum()), 0.5 * abs(threshold - start))
    rises = np.maximum(rises, _LEAST_SLOPE * total / _KNOTS)
    left = np.append(np.cumsum(rises[::-1])[::-1], 0) * total / rises.sum()
    return through(knots, threshold - sign * left)
