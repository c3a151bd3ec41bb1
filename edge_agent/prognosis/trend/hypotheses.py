"""The posterior over hypotheses about the trend in one part's history.

A hypothesis says when the present phase began, what curve the level has followed since (flat,
straight, or exponential at some rate) and what kind of noise lies on it. Level, slope and the
size of the noise then have closed forms. The phase before, if any, is flat or straight.

Whitening the bins from the newest backwards makes each phase a prefix of the same vectors, so
one Cholesky factor for each kind of noise serves all onsets and all curves.

Here the history spans 1 unit of time, and the level rises from about -1 to the threshold at 0.
"""

import math
from typing import NamedTuple

import numpy as np

from edge_agent.prognosis.history import Bins, fading_covariance
from edge_agent.prognosis.method import Floats, Indices

_RATES = 14
_SHORTEST = 3  # bins in a phase
_ONSETS = np.r_[_SHORTEST:12, 12:64:2]  # bins back from now

# Prior beliefs.
_FLAT, _STRAIGHT, _CURVED = 0.5, 0.25, 0.25
_TWO_PHASES = 0.5
_WEAR_STOPS = 0.1  # how much rarer a phase without wear is after one with it
_NOISE_IF_FLAT = 0.45, 0.05, 0.5  # white, walking, fading
_NOISE_IF_WEARING = 0.05, 0.8, 0.15
_SLOPE_COST = math.log(14 / math.sqrt(2 * math.pi))  # log-uniform over 3 decades, either sign
_GROWTH = 6.0  # wear seldom speeds up by more than this many factors of e before failure
_NOISE_DOF = 2.0  # degrees of freedom of the prior on the noise that the history measured

_WALKS = 5
_FADE_TIMES = 3
_FADE_VARIANCES = np.array([1.5, 12.0])
_KINDS = np.array([1, _WALKS, _FADE_TIMES * len(_FADE_VARIANCES)])
_NOISE_PRIOR = np.log(np.array([_NOISE_IF_FLAT] + [_NOISE_IF_WEARING] * (_RATES + 1)) / _KINDS)
_NOISE_PRIOR = np.repeat(_NOISE_PRIOR.T, _KINDS, axis=0)  # shape (noises, curves)
_CURVE_PRIOR = np.log([_FLAT, _STRAIGHT] + [_CURVED / _RATES] * _RATES)


class Draws(NamedTuple):
    """Equally probable hypotheses. Each field has shape (draws,)."""

    level: Floats
    """Now."""
    slope: Floats
    """Now. Exactly 0 for a flat signal."""
    rate: Floats
    """The slope grows as exp(rate * time)."""
    walk: Floats
    """The variance that the level's random walk gains in a unit of time."""


class _Fits(NamedTuple):
    """Each field has shape (phase lengths, noises, curves), or broadcasts to it."""

    log_marginal: Floats
    variance: Floats
    """Of the noise, as a multiple of the covariance that was given."""
    mean: Floats
    mean_precision: Floats
    curve_mean: Floats
    slope: Floats
    slope_precision: Floats


class Hypotheses:
    def __init__(self, bins: Bins, resolution: float) -> None:
        """`bins` run newest first, with ages counted back from now.

        Differences in level under `resolution` count as noise, however many readings show them.
        """
        size, readings = len(bins.age), float(bins.weight.sum())
        noise = max(float(np.sort(bins.noise)[size // 2]), resolution)
        covariances, self._walks = _noises(bins, noise, resolution, readings)
        least = (resolution / noise) ** 2 / 2
        self._rates = np.zeros(_RATES + 2)
        self._rates[2:] = _geomspace(0.4, min(max(readings / 4, 6), 500), _RATES)
        curves = np.zeros((_RATES + 2, size))
        curves[1] = -bins.age
        curves[2:] = np.expm1(-self._rates[2:, None] * bins.age) / self._rates[2:, None]

        onsets = _ONSETS[size - _SHORTEST >= _ONSETS]
        self._lengths = lengths = np.append(onsets, size)
        self._origin = float(bins.value[0])
        values = bins.value - self._origin
        self._fits = fits = fit_prefixes(covariances, values, curves, lengths, least)
        logs = fits.log_marginal + _CURVE_PRIOR
        logs += self._growth_prior(bins.age[lengths - 1])
        if len(onsets):
            lines = (curves[:2] - curves[:2, -1:])[:, ::-1]
            before = fit_prefixes(
                covariances[:, ::-1, ::-1], values[::-1], lines, size - onsets, least
            )
            top = before.log_marginal.max(axis=(1, 2), keepdims=True)
            chances = np.exp(before.log_marginal - top) * [_FLAT, 1 - _FLAT]
            total = chances.sum(axis=(1, 2), keepdims=True)
            wore = (chances * (before.slope > 0)).sum(axis=(1, 2), keepdims=True) / total
            logs[:-1] += top + np.log(total) + _onset_prior(bins, onsets, noise)[:, None, None]
            logs[:-1] += (fits.slope[:-1] <= 0) * np.log1p((_WEAR_STOPS - 1) * wore)
        self._cumulative = np.exp(np.maximum(logs - logs.max(), -40)).cumsum()

    def draw(self, uniform: Floats, normal: Floats) -> Draws:
        """Turn `uniform` (draws,) and `normal` (3, draws) numbers into hypotheses."""
        fits = self._fits
        picks = np.searchsorted(self._cumulative, uniform * self._cumulative[-1])
        length, noise, curve = index = np.unravel_index(picks, fits.log_marginal.shape)
        # Wilson and Hilferty's cube gives the chi-squared spread of an estimated variance.
        spread = 2 / (9 * (self._lengths[length] - 2 + _NOISE_DOF))
        variance = (
            fits.variance[index] / np.maximum(1 - spread + np.sqrt(spread) * normal[0], 0.2) ** 3
        )
        slope = fits.slope[index] + normal[1] * np.sqrt(variance / fits.slope_precision[index])
        slope[curve == 0] = 0.0
        level = self._origin + fits.mean[length, noise, 0] - slope * fits.curve_mean[index]
        level += normal[2] * np.sqrt(variance / fits.mean_precision[length, noise, 0])
        return Draws(level, slope, self._rates[curve], variance * self._walks[noise])

    def _growth_prior(self, durations: Floats) -> Floats:
        """Penalise a curve whose slope must grow enormously between its onset and the threshold."""
        distance = max(-self._origin, 0.0)
        ahead = np.log1p(self._rates * distance / (np.abs(self._fits.slope) + 1e-9))
        behind = np.minimum(self._rates * durations[:, None, None], 3.0)
        penalty: Floats = -(((ahead + behind) / _GROWTH) ** 4)
        return penalty


def _geomspace(low: float, high: float, steps: int) -> Floats:
    return low * (high / low) ** (np.arange(steps) / (steps - 1))


def _noises(bins: Bins, noise: float, resolution: float, readings: float) -> tuple[Floats, Floats]:
    """The bins' covariance under each kind of noise, and the random walk that each holds.

    The kinds are white noise alone, with a random walk, and with correlation that fades.
    """
    diagonal = np.arange(len(bins.age))
    white = np.maximum(bins.noise, noise) ** 2 / bins.weight
    walk = np.minimum(bins.age[:, None], bins.age)
    walk[diagonal, diagonal] -= np.minimum(bins.last - bins.first, bins.age) / 6
    walks = np.zeros(len(_NOISE_PRIOR))
    walks[1 : 1 + _WALKS] = _geomspace(10 / readings, 5 * readings, _WALKS) * noise**2
    times = _geomspace(1.5 / readings, max(0.05, 3 / readings), _FADE_TIMES)
    fading = fading_covariance(bins.first, bins.last, times)

    covariances = np.zeros((len(walks), *walk.shape))
    covariances[1 : 1 + _WALKS] = walks[1 : 1 + _WALKS, None, None] * walk
    covariances[1 + _WALKS :] = np.concatenate([fading * v for v in _FADE_VARIANCES * noise**2])
    covariances[:, diagonal, diagonal] += white
    # Each kind is scaled to the scatter that was seen from one reading to the next.
    scatter = 1 + walks / (2 * readings * noise**2)
    scatter[1 + _WALKS :] += np.outer(_FADE_VARIANCES, -np.expm1(-1 / (readings * times))).ravel()
    covariances /= scatter[:, None, None]
    covariances[:, diagonal, diagonal] += resolution**2
    return covariances, walks / scatter


def fit_prefixes(
    covariances: Floats, values: Floats, curves: Floats, lengths: Indices, least: float
) -> _Fits:
    """Generalised least squares of level + slope * curve, on the first `lengths` bins.

    The first curve is all zeros. The noise's variance is not taken to be under `least`.
    """
    size, columns = len(values), np.vstack([np.ones_like(values), values, curves])
    # Bordering a covariance with vectors leaves them whitened in its factor: numpy has no
    # triangular solver, and this is quicker than its general one.
    bordered = np.zeros((len(covariances), size + len(columns), size + len(columns)))
    bordered[:, :size, :size] = covariances
    bordered[:, size:, :size] = columns
    bordered[:, size:, size:] = 1e60 * np.eye(len(columns))
    factor = np.linalg.cholesky(bordered)
    del bordered
    whitened = factor[:, size:, :size]
    one, value, curve = whitened[:, :1], whitened[:, 1:2], whitened[:, 2:]
    within = (np.arange(size) < lengths[:, None]).astype(float)

    def total(terms: Floats) -> Floats:
        sums: Floats = within @ terms.reshape(-1, size).T
        return sums.reshape(len(lengths), len(terms), -1)

    weight = total(one * one)
    mean, curve_mean = total(one * value) / weight, total(one * curve) / weight
    precision = np.maximum(total(curve * curve) - weight * curve_mean**2, 1e-30)
    slope = (total(curve * value) - weight * mean * curve_mean) / precision
    explained = slope**2 * precision
    misfit = np.maximum(total(value * value) - weight * mean**2 - explained, 0) + _NOISE_DOF

    contrasts = lengths.astype(np.float64)[:, None, None] - 1
    dof = contrasts + _NOISE_DOF
    variance = np.maximum(misfit / dof, least)
    log_marginal = -(dof * np.log(variance) + misfit / variance) / 2
    log_marginal[..., 1:] -= np.log1p(explained / variance)[..., 1:] / 2 + _SLOPE_COST
    volume = total(np.log(np.diagonal(factor, axis1=1, axis2=2)[:, None, :size]))
    log_marginal += (
        _NOISE_PRIOR[:, : len(curves)] - volume - np.log(weight) / 2 + _constant(contrasts)
    )
    return _Fits(log_marginal, variance, mean, weight, curve_mean, slope, precision)


def _constant(contrasts: Floats) -> Floats:
    """What integrating over the noise's variance leaves, by Stirling's formula."""
    half, prior = (contrasts + _NOISE_DOF) / 2, _NOISE_DOF / 2
    constant: Floats = (np.log(2 * np.pi / half) - contrasts * math.log(2 * math.pi)) / 2
    return constant + prior * math.log(prior) - math.lgamma(prior)


def _onset_prior(bins: Bins, onsets: Indices, noise: float) -> Floats:
    """Log odds of each onset against none, with the density of the step in level across it."""
    share = np.maximum(np.diff(bins.age[onsets - 1], append=1.0), 1e-12)
    steps = np.abs(np.diff(bins.value))
    usual = noise * np.sqrt(1 / bins.weight[onsets] + 1 / bins.weight[onsets - 1])
    usual += (steps[onsets - 2] + steps[onsets]) / 2
    density = 1 / (np.pi * usual * (1 + (steps[onsets - 1] / usual) ** 2))
    return np.log(share * density * _TWO_PHASES / (1 - _TWO_PHASES))
