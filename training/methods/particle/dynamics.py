"""How units scatter about the mean curve, by maximum likelihood.

A unit's effective age is  head start + speed * age + volatility * W.  Its measured level
adds white noise and wander: slow, correlated noise. Linearised about its path, that is a Gaussian
vector, whose covariance separates these five variance components.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from edge_agent.prognosis.laws.learned import Learned
from edge_agent.prognosis.method import Floats
from training.methods.lifetimes import USUAL_SPREAD
from training.methods.particle.curve import Path

WANDER_SPAN = 1.0
"""The wander's correlation time, in lives."""
_MOST_UNITS = 120
Known = Mapping[str, float]
"""Values that are given, not fitted, by name."""


@dataclass(frozen=True, kw_only=True)
class Scatter:
    head_start_std: float
    rate_spread: float
    volatility: float
    wander: float
    noise: float
    speed: float
    """Of the median unit, relative to the curve."""


def fit_scatter(
    paths: Sequence[Path], curve: Learned, threshold: float, fixed: Known, segments: int
) -> Scatter:
    """`fixed` holds fields of `Scatter` that are known. Each path is cut into `segments`."""
    life = float(curve.age_at(np.array([threshold]))[0])
    span = abs(threshold - float(curve.damage_at(np.zeros(1))[0]))
    scales = {"head_start_std": life, "rate_spread": 1.0, "volatility": life**0.5, "wander": span}
    fleet = _Linearised(paths[:: 1 + len(paths) // _MOST_UNITS], curve, life, span, segments)
    sizes = np.array([fixed.get(name, np.nan) / scale for name, scale in scales.items()])
    free = np.isnan(sizes)
    noise = fixed["noise"] / span if "noise" in fixed else None
    guess = np.append(np.log([0.02, 0.15, 0.05, 0.01])[free], 0.0)
    drift = (np.log(fixed["speed"]),) * 2 if "speed" in fixed else (-2, 2)

    def cost(guess: Floats) -> float:
        sizes[free] = np.exp(guess[:-1])
        # Each prior is worth about one unit. It keeps a small fleet from setting a component to 0.
        prior = 0.02 * np.square(guess[:-1] - np.log(0.03)).sum()
        if free[1]:
            prior += np.log(sizes[1]) + 0.5 * (USUAL_SPREAD / sizes[1]) ** 2
        return fleet.cost(sizes, guess[-1], noise) + float(prior)

    for _ in range(2):
        bounds = [(-9.0, 1.0)] * int(free.sum()) + [drift]
        guess = minimize(cost, guess, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6}).x
        cost(guess)
        fleet.relinearise(sizes, guess[-1], noise)
    found = {name: float(size * scales[name]) for name, size in zip(scales, sizes, strict=True)}
    white = span * float(np.sqrt(fleet.white(sizes[2], noise)))
    return Scatter(**found, noise=white, speed=float(np.exp(guess[-1])))


class _Linearised:
    """All units, padded to one length. Time is in lives, and damage in its whole span."""

    def __init__(
        self, paths: Sequence[Path], curve: Learned, life: float, span: float, segments: int
    ) -> None:
        # Taken about the curve first, so that a long segment's mean is not bent by its curvature.
        paths = [
            replace(p, levels=p.levels - curve.damage_at(p.clock)).coarser(segments) for p in paths
        ]

        def padded(rows: list[Floats]) -> Floats:
            longest = max(map(len, rows))
            return np.array([np.pad(row, (0, longest - len(row))) for row in rows])

        clock = padded([path.clock for path in paths])
        self.counts = padded([path.counts for path in paths])
        self.real = self.counts > 0
        reach = life / 2 / min(segments, 20)
        rise = curve.damage_at(clock + reach) - curve.damage_at(clock - reach)
        self.slopes = self.real * rise / (2 * reach) * life / span
        gaps = self.real * padded([path.levels for path in paths])
        self.seen = gaps / span + self.slopes * clock / life
        self.ages = padded([path.ages for path in paths]) / life
        self.log_speeds = np.log([[path.speed] for path in paths])

        ages, both = self.ages[:, :, None], self.real[:, :, None] & self.real[:, None]
        self.eye = np.eye(self.ages.shape[1])
        gaps = np.abs(np.diff(self.ages, prepend=0.0, append=np.inf))
        room = np.minimum(gaps[:, :-1], gaps[:, 1:]) / 4  # keeps the covariance positive
        slack = np.minimum(padded([path.widths for path in paths]) / life / 6, room)[:, :, None]
        self.outer = self.slopes[:, :, None] * self.slopes[:, None]
        # The mean of a Brownian path over a segment varies a little less than its middle point.
        self.brownian = self.outer * (np.minimum(ages, ages.mT) - self.eye * slack)
        self.wander = both * np.exp(-np.abs(ages - ages.mT) / WANDER_SPAN)
        self.roughness = float(np.mean([path.noise**2 for path in paths])) / span**2
        steps = np.median([path.step for path in paths]) / life
        self.stride = float(np.median(np.square(self.slopes[self.real])) * steps)

    def white(self, volatility: float, known: float | None) -> float:
        """The noise's variance: the roughness, less the part that the damage itself explains."""
        if known is not None:
            return known**2
        return max(self.roughness - volatility**2 * self.stride / 3, self.roughness / 20)

    def cost(self, sizes: Floats, drift: float, noise: float | None) -> float:
        covariance, gaps, _ = self._gaussian(sizes, drift, noise)
        root = np.linalg.cholesky(covariance)
        squares = (gaps * np.linalg.solve(covariance, gaps[..., None])[..., 0]).sum()
        return float(0.5 * squares + np.log(np.diagonal(root, axis1=1, axis2=2)).sum())

    def relinearise(self, sizes: Floats, drift: float, noise: float | None) -> None:
        """Linearise the speeds anew, about their estimates."""
        covariance, gaps, by_speed = self._gaussian(sizes, drift, noise)
        gradient = (by_speed * np.linalg.solve(covariance, gaps[..., None])[..., 0]).sum(axis=1)
        self.log_speeds = np.clip(drift + sizes[1] ** 2 * gradient, -3, 3)[:, None]

    def _gaussian(
        self, sizes: Floats, drift: float, noise: float | None
    ) -> tuple[Floats, Floats, Floats]:
        start, spread, volatility, wander = sizes
        speeds = np.exp(self.log_speeds)
        by_speed = self.slopes * speeds * self.ages
        white = self.white(volatility, noise) / np.maximum(self.counts, 1) + 1e-8
        covariance = (
            start**2 * self.outer
            + spread**2 * by_speed[:, :, None] * by_speed[:, None]
            + volatility**2 * speeds[:, :, None] * self.brownian
            + wander**2 * self.wander
            + self.eye * np.where(self.real, white, 1.0)[:, :, None]
        )
        covariance *= 1 + 1e-9 * self.eye
        return covariance, self.seen - by_speed * (1 + drift - self.log_speeds), by_speed
