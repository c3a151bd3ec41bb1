"""A particle filter over the parameters of the curve that the health indicator follows.

Each particle is a life and a curve. It is weighed against the indicator's whole history, which
is kept in bins. The weight changes by the ratio of the new likelihood to the old, so no reading
counts twice. Particles then move by Metropolis steps, which leave the posterior unchanged.
"""

import math
from collections.abc import Callable

import numpy as np

from edge_agent.prognosis.graph import Singles
from edge_agent.prognosis.history import Bins, History, fading_covariance
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import MEDIAN, P05, P95, Estimate, Floats, Specification
from edge_agent.prognosis.particle.particle_set import LogWeights, ess_fraction, systematic
from edge_agent.prognosis.quantiles import quantiles
from edge_agent.prognosis.surrogate.curves import FAMILIES
from edge_agent.prognosis.surrogate.indicator import Indicator
from edge_agent.prognosis.surrogate.prior import Prior

BINS = 24
TOLERANCE = 0.02
"""A step in the indicator that is too small to be an outlier."""

_MOST_VARIANCE = 0.1**2  # from imputed sensors: beyond it, the reading counts as missing
_RESAMPLE_BELOW, _RESTART_BELOW = 0.6, 0.03  # effective fraction of the particles
_TEMPERATURES = 0.003, 0.015, 0.06, 0.2, 0.5, 1.0
_REINTRODUCED = 0.1
_MISFIT = 4.0  # mean squared residual, in standard deviations, that makes a history suspect
_IMPOSSIBLE = -1e30
_CONFIRMATIONS = 5  # readings whose median must be past the limit for the part to have failed

Likelihood = Callable[[Singles], tuple[Floats, Singles]]
"""Particles -> their log-likelihoods, and their curves' levels now."""


class SurrogateMethod:
    def __init__(self, spec: Specification) -> None:
        settings = spec.settings
        self.count = int(settings["particles"])
        self.indicator = Indicator(spec.parts["indicator"])
        self.prior = Prior(spec.parts["prior"])
        self.family = FAMILIES[settings["surrogate"]]
        self.noise = float(settings["noise"])
        self.wander, self.wander_time = float(settings["wander"]), float(settings["wander_time"])
        self.failed_above = float(settings["failed_above"])
        # Where the first reading has a threshold, its direction is 1 or -1; else 0.
        self.threshold, self.direction = float(settings["threshold"]), float(settings["direction"])

    def start(self, memory: Memory) -> "SurrogateFilter":
        return SurrogateFilter(self, memory)


def covariance(bins: Bins, noise: float, wander: float, wander_time: float) -> Floats:
    """Of the bins around their curve: white noise, and slowly varying correlated noise."""
    slow = wander**2 * fading_covariance(bins.first, bins.last, np.array([wander_time]))[0]
    white = np.maximum(bins.noise, noise) ** 2 / bins.weight + 1e-3 * wander**2
    result: Floats = slow + np.diag(white)
    return result


class SurrogateFilter:
    def __init__(self, method: SurrogateMethod, memory: Memory) -> None:
        self._method, self._prior, self._random = method, method.prior, memory.random
        self._history, shape = History(memory, BINS), (self._prior.size, method.count)
        self._log_weights = LogWeights(memory, method.count)
        self._particles = memory.array("particles", shape, dtype=np.float32)
        self._fits = memory.array("log_likelihoods", method.count)
        self._levels = memory.array("levels", method.count, dtype=np.float32)
        self._past_threshold = memory.array("past_threshold", _CONFIRMATIONS, dtype=np.bool_)
        self._particles[:] = self._prior.draw(method.count, 0.0, self._random)

    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        """Add the reading to the history, weigh and move the particles by it, and forecast."""
        usable = self._record(age, readings, conditions)
        likelihood = self._likelihood(age)
        fits, self._levels[:] = likelihood(self._particles)
        gains = np.where(fits > _IMPOSSIBLE, fits - self._fits, _IMPOSSIBLE)
        weights = self._log_weights.multiply(gains)
        self._fits[:] = fits
        effective = ess_fraction(weights) * len(weights)
        if (
            effective < max(_RESTART_BELOW * len(weights), 2)
            or fits[weights.argmax()] <= _IMPOSSIBLE
        ):
            self._restart(age, likelihood)
        else:
            if effective < _RESAMPLE_BELOW * len(weights):
                self._resample(weights)
            self._move(age, likelihood)
        return self._forecast(age, usable)

    def _record(self, age: float, readings: Floats, conditions: Floats) -> bool:
        """Add the reading to the history. Return False if something was read but left out."""
        method = self._method
        if not math.isnan(readings[0]):
            self._past_threshold[:-1] = self._past_threshold[1:]
            self._past_threshold[-1] = (readings[0] - method.threshold) * method.direction > 0
        value, variance = method.indicator(readings, conditions)
        if variance > _MOST_VARIANCE:
            return bool(np.isnan(readings).all())
        weight = 1 / (1 + variance / method.noise**2)
        self._history.add(age, value, tolerance=max(TOLERANCE, 4 * method.noise), weight=weight)
        return not self._history.last_is_outlier

    def _likelihood(self, age: float) -> Likelihood:
        """The log-likelihood of the history, and of having survived to `age`."""
        method, bins = self._method, self._history.bins()
        spread = covariance(bins, method.noise, method.wander, method.wander_time)
        whiten = np.linalg.inv(np.linalg.cholesky(spread)).astype(np.float32)
        values = bins.value.astype(np.float32)[:, None]
        ages = np.append(bins.age, age)[:, None]

        def likelihood(particles: Singles) -> tuple[Floats, Singles]:
            lives = self._prior.lives(particles)
            used = np.minimum(ages / lives, 1).astype(np.float32)
            levels = method.family(self._prior.curves(particles), used)
            residuals = whiten @ (values - levels[:-1])
            fits = -0.5 * np.einsum("bp,bp->p", residuals, residuals).astype(np.float64)
            return np.where(lives > age, fits, _IMPOSSIBLE), levels[-1]

        return likelihood

    def _resample(self, weights: Floats) -> None:
        survivors = systematic(weights, self._random)
        for values in self._particles, self._fits, self._levels:
            values[:] = values.take(survivors, axis=-1)
        self._log_weights.reset()

    def _move(self, age: float, likelihood: Likelihood, temperature: float = 1.0) -> None:
        """One Metropolis step for each particle, along the difference of two others."""
        particles, prior, random = self._particles, self._prior, self._random
        size, count = particles.shape
        others = particles.take(random.permutation(count), axis=1)
        steps = others - np.roll(others, 1, axis=1)
        # Differences alone cannot spread a particle set that has collapsed.
        steps += 0.05 * (random.random((size, count), np.float32) - 0.5)
        steps *= 2.4 / math.sqrt(2 * size) * np.exp(random.uniform(-1.5, 0.3, count))
        proposed = particles + steps
        log_ratios = prior.log_density(proposed) - prior.log_density(particles)
        # A few propose a new draw from the prior instead. For those, the prior cancels.
        fresh = random.permutation(count)[: round(_REINTRODUCED * count)]
        proposed[:, fresh], log_ratios[fresh] = prior.draw(len(fresh), age, random), 0.0
        fits, levels = likelihood(proposed)
        accepted = log_ratios + temperature * (fits - self._fits) > -random.standard_exponential(
            count
        )
        accepted &= fits > _IMPOSSIBLE
        for old, new in (particles, proposed), (self._fits, fits), (self._levels, levels):
            np.copyto(old, new, where=accepted)

    def _restart(self, age: float, likelihood: Likelihood) -> None:
        """After the weights collapse, draw from the prior and apply the likelihood by tempering."""
        self._particles[:] = self._prior.draw(self._method.count, age, self._random)
        self._fits[:], self._levels[:] = likelihood(self._particles)
        self._log_weights.reset()
        for before, temperature in zip((0.0, *_TEMPERATURES), _TEMPERATURES, strict=False):
            self._resample(self._log_weights.multiply((temperature - before) * self._fits))
            self._move(age, likelihood, temperature)

    def _forecast(self, age: float, usable: bool) -> Estimate:
        weights, lives = self._log_weights.normalised(), self._prior.lives(self._particles)
        levels = self._levels.astype(np.float64)
        low, median, high = quantiles(levels, weights)[[P05, MEDIAN, P95]].tolist()
        if self._has_failed():
            return Estimate("failed", None, (low, median, high))
        life = np.maximum(quantiles(lives, weights) - age, 0)
        fitting = usable and -2 * self._fits.max() < _MISFIT * (min(self._history.count, BINS) + 4)
        return Estimate("ok" if fitting else "suspect", life, (low, median, high))

    def _has_failed(self) -> bool:
        beyond = self._history.recent[-_CONFIRMATIONS:] > self._method.failed_above
        return bool(max(beyond.sum(), self._past_threshold.sum()) > _CONFIRMATIONS / 2)
