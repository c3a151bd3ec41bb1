"""Lognormal and Weibull life distributions, fitted by maximum likelihood.

In both, the logarithm of the life is `location + scale * z`. Units that had not failed are
right-censored. A unit that was not new at its first row is left-truncated there if its wear
gives its age. Otherwise only the time from that row on is a fact. That is a forward recurrence
time of a renewal process, with the density S(t) / mean life, where S is the share surviving.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from training.data.fleet import Unit

USUAL_SPREAD = 0.2
"""The prior standard deviation of log-life among parts of a kind. It counts as one more unit,
so that two failures at nearly the same age do not give a narrow interval."""


class Lognormal:
    """The distribution of z."""

    name, mean, deviation = "lognormal", 0.0, 1.0

    def log_density(self, z: Floats) -> Floats:
        return -0.5 * (np.square(z) + math.log(2 * math.pi))

    def log_survival(self, z: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-z))

    def log_mean_life(self, scale: float) -> float:
        """At location 0."""
        return scale**2 / 2

    def log_recurrence_survival(self, z: Floats, scale: float) -> Floats:
        """Of the forward recurrence time: the integral of S from z on, over the mean life."""
        whole = self.log_survival(z - scale)
        used = scale * z - self.log_mean_life(scale) + self.log_survival(z)
        return np.asarray(whole + np.log(-np.expm1(np.minimum(used - whole, -1e-15))))

    def from_normal(self, scores: Floats) -> Floats:
        """The z that has the same probability below it as a standard normal score."""
        return scores


class Weibull:
    """The distribution of z, with the methods of `Lognormal`. The shape is 1 / scale."""

    name, mean, deviation = "Weibull", -np.euler_gamma, math.pi / math.sqrt(6)

    def log_density(self, z: Floats) -> Floats:
        return z + self.log_survival(z)

    def log_survival(self, z: Floats) -> Floats:
        return np.asarray(-np.exp(np.minimum(z, 200)))

    def log_mean_life(self, scale: float) -> float:
        return math.lgamma(1 + scale)

    def log_recurrence_survival(self, z: Floats, scale: float) -> Floats:
        share = special.gammaincc(scale, -self.log_survival(z))
        return np.where(share > 1e-300, np.log(np.maximum(share, 1e-300)), self.log_survival(z))

    def from_normal(self, scores: Floats) -> Floats:
        return np.asarray(np.log(-special.log_ndtr(-np.maximum(scores, -37))))


@dataclass(frozen=True, kw_only=True)
class Distribution:
    family: Lognormal | Weibull
    location: float
    scale: float
    log_likelihood: float
    for_location: float
    for_scale: float
    """How many failures from new the data are worth, for each parameter."""

    def quantile(self, share: float) -> float:
        """The age by which this share of parts has failed, at the fitted parameters."""
        z = self.family.from_normal(special.ndtri(share))
        return float(np.exp(self.location + self.scale * z))


def has_known_age(unit: Unit) -> bool:
    return unit.began == "new" or unit.age_from_wear


def fit_distribution(units: Sequence[Unit], family: Lognormal | Weibull) -> Distribution:
    failed = np.array([unit.failed for unit in units])
    count = int(failed.sum())
    if not count:
        raise UserError(
            "No unit in the data has failed, so there is no life to learn from. "
            "Give a --threshold and use --method particle or --method trend."
        )
    lives, firsts = np.array([(unit.life, unit.ages[0]) for unit in units]).T
    new = np.array([unit.began == "new" for unit in units])
    aged = np.array([has_known_age(unit) for unit in units])
    times = np.where(aged, lives, lives - firsts)
    logs = np.log(np.maximum(times, 1e-9 * lives.max()))
    entries = np.log(firsts[aged & ~new & (firsts > 0)])

    def log_likelihood(location: float, scale: float) -> float:
        z = (logs - location) / scale
        mean = location + family.log_mean_life(scale)
        return float(
            (family.log_density(z[aged & failed]) - math.log(scale)).sum()
            + family.log_survival(z[aged & ~failed]).sum()
            - family.log_survival((entries - location) / scale).sum()
            + (family.log_survival(z[~aged & failed]) - mean).sum()
            + family.log_recurrence_survival(z[~aged & ~failed], scale).sum()
        )

    def cost(guess: Floats) -> float:
        scale = math.exp(min(max(guess[1], -20), 3))
        prior = 0.5 * (USUAL_SPREAD / (scale * family.deviation)) ** 2
        return prior - log_likelihood(guess[0], scale)

    scale = (logs.std() + USUAL_SPREAD / math.sqrt(count)) / family.deviation
    first = logs.mean() - family.mean * scale, math.log(scale)
    best = optimize.minimize(cost, first, method="Nelder-Mead").x
    # The default simplex is flat where a parameter starts near 0, and can stop short.
    simplex = {"initial_simplex": best + np.array([[0, 0], [scale / 2, 0], [0, -0.5]])}
    again = optimize.minimize(cost, best, method="Nelder-Mead", options=simplex).x
    best = again if cost(again) < cost(best) - 1e-3 else best
    location, scale = float(best[0]), math.exp(min(best[1], 3))
    worth = np.array([count, count], float)
    if not new.all():
        variances = np.maximum(_variances(cost, best, scale), 1e-300)
        whole = np.array([(scale * family.deviation) ** 2, 0.5])  # from one failure
        worth = np.clip(whole / variances, max(1, (new & failed).sum()), count)
    return Distribution(
        family=family,
        location=location,
        scale=scale,
        log_likelihood=log_likelihood(location, scale),
        for_location=float(worth[0]),
        for_scale=float(worth[1]),
    )


def _variances(cost: Callable[[Floats], float], best: Floats, scale: float) -> Floats:
    """Of the location and the log of the scale, from the observed information."""
    sizes = 0.01 * np.array([scale, 1.0])
    steps = np.diag(sizes)
    differences = [
        [
            cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    information = np.array(differences) / (4 * np.outer(sizes, sizes))
    if np.linalg.eigvalsh(information).min() <= 0:
        return np.full(2, math.inf)
    return np.diag(np.linalg.inv(information))
