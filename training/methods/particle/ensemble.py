"""The measurement ensemble of Baraldi, Compare, Sauco and Zio (2013).

Bagged networks learn the readings from the true state. A reading's variance is the networks'
spread plus a noise that one more network learns as a function of the state. Here states run from
-1 to 1 and readings are standardised.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from edge_agent.prognosis.method import Floats, Indices
from training.job import Job
from training.methods.nets import bootstrap, fit_net, out_of_bag

NETS, DRAFT_NETS, HIDDEN = 200, 24, 5
_DECAYS = (1.0, 0.1, 0.003)
_SOLVER: dict[str, Any] = {"activation": "tanh", "solver": "lbfgs", "max_iter": 100, "tol": 1e-6}
_PILOT_NETS = 8
_ROWS_A_NET = 1000
_LEAST_NOISE = 0.003


@dataclass(frozen=True, eq=False)
class Ensemble:
    nets: list[Any]
    noise_net: Any
    """Gives the logarithm of the noise's variance, less `noise_level`."""
    noise_level: Floats
    residuals: Floats
    """Of each pair, from the nets that had not seen it, in standard deviations."""

    def predict(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the spread's variance and the noise's variance, each (states, channels)."""
        each = _predictions(self.nets, states)
        noise = np.exp(_predictions([self.noise_net], states)[0] + self.noise_level)
        return each.mean(axis=0), each.var(axis=0), noise


def fit_ensemble(
    job: Job,
    states: Floats,
    readings: Floats,
    groups: Indices,
    nets: int,
    hidden: int,
    extra: float = 0.0,
) -> Ensemble:
    """Pairs of one group are bagged together: they share a unit, and so its errors.

    `extra` is added to the noise, for errors that these pairs are too few to show.
    """
    random = job.random("ensemble")
    fit = partial(_fit_member, states, _filled(states, readings, hidden), groups, hidden)

    def bagged(stage: str, decay: float, draws: Any) -> tuple[list[Any], Floats]:
        members = job.map(stage, fit, [(decay, seed, draw) for seed, draw in enumerate(draws)])
        return members, readings - out_of_bag(_predictions(members, states), draws[:, groups] == 0)

    pilot = bootstrap(groups, _PILOT_NETS, random)
    decay = _strongest_decay([bagged("Weight decay", d, pilot)[1] for d in _DECAYS], groups)
    members, residuals = bagged("Measurement ensemble", decay, bootstrap(groups, nets, random))

    # Out-of-bag residuals: those of pairs that a net has fitted would make the noise too small.
    each = _predictions(members, states)
    residuals = np.where(np.isnan(residuals), readings - each.mean(axis=0), residuals)
    spread = each.var(axis=0)
    noise_net, level = _fit_noise(states, residuals, spread, extra, int(groups.max()) + 1)
    noise = np.exp(_predictions([noise_net], states)[0] + level)
    return Ensemble(members, noise_net, level, residuals / np.sqrt(spread + noise))


def _strongest_decay(residuals: list[Floats], groups: Indices) -> float:
    """The strongest that is not clearly worse than the best: within two standard errors."""
    sizes = np.bincount(groups)
    totals = [np.bincount(groups, np.nansum(np.abs(each), axis=1)) for each in residuals]
    errors = np.array(totals) / sizes
    worse = errors - errors[errors.mean(axis=1).argmin()]
    standard_errors = worse.std(axis=1) / np.sqrt(len(sizes))
    margin = np.minimum(2 * standard_errors, 0.15 * errors.mean(axis=1).min())
    return _DECAYS[int(np.argmax(worse.mean(axis=1) <= margin))]


def _fit_member(
    states: Floats, readings: Floats, groups: Indices, hidden: int, task: tuple[float, int, Any]
) -> Any:
    decay, seed, draw = task
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(draw[groups]))[:_ROWS_A_NET]
    return _net(states[rows], readings[rows], draw[groups[rows]].astype(float), hidden, decay, seed)


def _net(
    states: Floats, targets: Floats, weights: Floats | None, hidden: int, decay: float, seed: int
) -> Any:
    # Doubling the input lets a tanh turn within the range with small weights, despite the decay.
    settings = _SOLVER | {"hidden_layer_sizes": hidden, "alpha": decay, "random_state": seed}
    net = fit_net(2 * states[:, None], targets, weights, **settings)
    net.coefs_[0] *= 2
    return net


def _predictions(nets: list[Any], states: Floats) -> Floats:
    return np.array([net.predict(states[:, None]).reshape(len(states), -1) for net in nets])


def _filled(states: Floats, readings: Floats, hidden: int) -> Floats:
    """A net learns all channels at once, so a gap is imputed by a net of its own channel."""
    filled = readings.copy()
    for column in filled.T:
        if (gaps := np.isnan(column)).any():
            net = _net(states[~gaps], column[~gaps], None, hidden, _DECAYS[1], 0)
            column[gaps] = net.predict(states[gaps, None])
    return filled


def _fit_noise(
    states: Floats, residuals: Floats, spread: Floats, extra: float, groups: int
) -> tuple[Any, Floats]:
    """Fit the logarithm of the variance by Fisher scoring, each round a least-squares net."""
    squares = np.square(residuals)
    squares = np.minimum(squares, 9 * np.nanquantile(squares, 0.95, axis=0))  # outliers
    total = np.nanmean(squares, axis=0)
    share = np.maximum(1 - spread.mean(axis=0) / np.maximum(total, 1e-30), 0.25)
    squares = squares * share + extra + _LEAST_NOISE**2
    level = np.log(np.nanmean(squares, axis=0))
    # Rows of one unit are correlated, so their effective number is smaller.
    decay = 4.0 * max(1.0, len(states) / (40 * groups))
    logs = np.zeros_like(squares)
    for _ in range(4):
        ratios = np.nan_to_num(squares / np.exp(level + logs), nan=1.0)
        net = _net(states, logs + np.minimum(ratios, 16) - 1, None, HIDDEN, decay, 0)
        logs = _predictions([net], states)[0]
    return net, level + np.log(np.nanmean(squares / np.exp(level + logs), axis=0))
