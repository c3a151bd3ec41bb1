"""The fleet's mean curve of damage against effective age, and where each unit is on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression

from edge_agent.prognosis.laws.learned import Learned
from edge_agent.prognosis.method import Floats
from training.data.smoothing import white_noise, without_spikes

_SEGMENTS, _KNOTS = 40, 40
_LEAST_SLOPE = 0.02  # of the mean slope: the curve must be invertible
_WIDTHS = (0.5, 2.0, 5.0, 12.0, 40.0)  # of the smoothing, in knots
_MOST_START_STD = 0.2  # in lives
_SPEEDS = np.geomspace(0.1, 10, 121)


@dataclass(frozen=True, kw_only=True, eq=False)
class Path:
    """One unit's damage, as means over a bounded number of segments of its life."""

    ages: Floats
    levels: Floats
    counts: Floats
    """Rows in each segment."""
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
        """The effective age of each segment."""
        return self.head_start + self.speed * self.ages

    def coarser(self, segments: int) -> "Path":
        """The same path in fewer, longer segments."""
        group = _segments(self.ages, segments)
        counts = np.bincount(group, self.counts).astype(float)
        ages = np.bincount(group, self.counts * self.ages) / counts
        spread = np.square(self.ages - ages[group]) + np.square(self.widths) / 12
        return replace(
            self,
            ages=ages,
            levels=np.bincount(group, self.counts * self.levels) / counts,
            counts=counts,
            widths=np.sqrt(12 * np.bincount(group, self.counts * spread) / counts),
        )


def as_path(ages: Floats, levels: Floats, life: float | None) -> Path:
    """Keeps a little past the failure, to know how the curve crosses the threshold."""
    known = np.isfinite(levels)
    ages, levels = ages[known], without_spikes(levels[known])
    end = max(int(np.searchsorted(ages, 1.04 * (life or np.inf))) + 1, 3)
    ages, levels = ages[:end], levels[:end]
    rows = Path(
        ages=ages,
        levels=levels,
        counts=np.ones(len(ages)),
        widths=np.zeros(len(ages)),
        noise=white_noise(levels),
        step=float(np.median(np.diff(ages))),
        life=life,
    )
    return rows.coarser(_SEGMENTS)


def _segments(ages: Floats, count: int) -> np.ndarray:
    """The first row stands alone: it gives the part's initial level."""
    segment = np.ceil((ages - ages[0]) / (ages[-1] - ages[0]) * count)
    return np.unique(segment, return_inverse=True)[1]


def fit_curve(paths: Sequence[Path], threshold: float, rising: bool) -> tuple[Learned, list[Path]]:
    """Curve registration: alternately average the units and align each to the mean."""
    sign = 1.0 if rising else -1.0
    lives = np.array([path.life or _straight_life(path, threshold) for path in paths])
    life = float(np.exp(np.log(lives).mean()))
    paths = [replace(p, speed=life / own) for p, own in zip(paths, lives, strict=True)]
    for _ in range(4):
        paths = align(paths, _average(paths, threshold, sign, life), threshold)
        # Normalise, so that a typical unit starts at 0 and runs at speed 1.
        start = float(np.mean([path.head_start for path in paths]))
        speed = float(np.exp(np.mean([np.log(path.speed) for path in paths])))
        life = (life - start) / speed
        paths = [
            replace(p, head_start=(p.head_start - start) / speed, speed=p.speed / speed)
            for p in paths
        ]
    return _average(paths, threshold, sign, life), paths


def align(paths: Sequence[Path], curve: Learned, threshold: float) -> list[Path]:
    """Give each unit the head start and speed that best fit the curve, with failures aligned."""
    life = float(curve.age_at(np.array([threshold]))[0])
    # The spread of the first levels sets the prior of the head starts.
    firsts = curve.age_at(np.array([path.levels[0] for path in paths]))
    firsts -= [path.speed * path.ages[0] for path in paths]
    start_std = float(
        np.clip(np.sqrt(np.square(firsts).mean()), 1e-6 * life, _MOST_START_STD * life)
    )
    starts = np.clip(start_std * np.linspace(-4, 4, 41)[:, None], -0.5 * life, 0.9 * life)
    trials = []
    for path in paths:
        speeds = (life - starts) / path.life if path.life else _SPEEDS + 0 * starts
        clocks = starts[..., None] + speeds[..., None] * path.ages
        errors = np.square(curve.damage_at(clocks) - path.levels).mean(axis=-1)
        if not path.life:
            errors[clocks[..., -1] > life] = np.inf  # it had not failed
        trials.append((speeds, errors))
    # A path's residuals count as three independent ones. The prior, that units start alike and
    # run alike, decides where the curve is flat.
    variance = float(np.median([errors.min() for _, errors in trials])) + 1e-300
    aligned = []
    for path, (speeds, errors) in zip(paths, trials, strict=True):
        prior = np.square(starts / start_std) + np.square(np.log(speeds) / 0.5)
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


def _straight_life(path: Path, threshold: float) -> float:
    """A first guess for a unit that has not failed: it goes on as it has so far."""
    covered = (path.levels[-1] - path.levels[0]) / (threshold - path.levels[0])
    return float(path.ages[0] + (path.ages[-1] - path.ages[0]) / np.clip(covered, 0.2, 1.0))


def _average(paths: Sequence[Path], threshold: float, sign: float, life: float) -> Learned:
    """Average slopes, not levels, so that a unit that ends early leaves no step in the curve."""
    knots = np.linspace(0, life, _KNOTS + 1)
    rises, spans = np.zeros((2, len(paths), _KNOTS))
    for index, path in enumerate(paths):
        clock, levels = path.clock, path.levels
        if path.life:
            before = clock < life
            clock, levels = np.append(clock[before], life), np.append(levels[before], threshold)
        inside = np.clip(knots, clock[0], clock[-1])
        rises[index] = np.diff(np.interp(inside, clock, sign * levels))
        spans[index] = np.diff(inside) * _KNOTS / life
    steps = _smoothed(rises.sum(axis=0), spans.sum(axis=0), _best_width(rises, spans))
    steps = np.diff(isotonic_regression(np.append(0, steps.cumsum())).x)
    start = float(np.median([np.interp(0, path.clock, path.levels) for path in paths]))
    total = max(float(steps.sum()), 0.5 * abs(threshold - start))
    steps = np.maximum(steps, _LEAST_SLOPE * total / _KNOTS)
    left = np.append(np.cumsum(steps[::-1])[::-1], 0) * total / steps.sum()
    return through(knots, threshold - sign * left)


def _best_width(rises: Floats, spans: Floats) -> float:
    """The smoothing with the least leave-one-unit-out error."""
    if len(rises) < 2:
        return _WIDTHS[1]
    all_rises, all_spans = rises.sum(axis=0), spans.sum(axis=0)

    def error(width: float) -> float:
        residuals = [
            own - span * _smoothed(all_rises - own, all_spans - span, width)
            for own, span in zip(rises[:30], spans[:30], strict=True)
        ]
        return float(np.square(np.cumsum(residuals, axis=1)).sum())

    # Smoothing blunts a knee, so it must lower the error clearly. Where the true curve is smooth,
    # it removes nearly all of the error that is due to averaging so few units.
    best = min(_WIDTHS, key=error)
    return best if error(best) < (1 - 0.5 / len(rises)) * error(_WIDTHS[0]) else _WIDTHS[0]


def _smoothed(rises: Floats, spans: Floats, width: float) -> Floats:
    """The rise from knot to knot. A Gaussian blur, mirrored at the ends so as to keep the sum."""
    seen = np.flatnonzero(spans > 0.05)
    if not len(seen):
        return np.full(_KNOTS, rises.sum() / max(spans.sum(), 1e-9))
    steps = np.interp(np.arange(_KNOTS), seen, rises[seen] / spans[seen])
    steps[seen[-1] + 1 :] = rises[seen[-8:]].sum() / spans[seen[-8:]].sum()
    steps[: seen[0]] = rises[seen[:8]].sum() / spans[seen[:8]].sum()
    blurred: Floats = gaussian_filter1d(steps, width, mode="reflect")
    return blurred
