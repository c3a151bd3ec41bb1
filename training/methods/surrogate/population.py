"""How the fleet's curves are distributed: a nonlinear mixed-effects fit.

Fitting each unit alone would confuse the noise of its fit with real differences between units,
and would leave the parameters of a net with no common meaning. So all are fitted together, by
expectation-maximisation: each unit's curve is shrunk towards the fleet's, and the fleet's mean
and covariance follow the units'.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from edge_agent.prognosis.history import Bins
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.surrogate.curves import LEVEL_PARAMETERS, Family
from edge_agent.prognosis.surrogate.filter import covariance

_ROUNDS = 24
_LEVEL_SPREAD = 0.1  # between units, a priori
_SHAPE_SPREAD = 0.25  # between units' shape parameters, a priori
_PRIOR_UNITS = 1.0  # the weight of those priors, in units
_LIFE_RIDGE = 10.0  # keeps a few units from suggesting that the curve depends on the life
_MOST_DIRECTIONS = 7
_WANDERS = 0.003, 0.006, 0.012, 0.025, 0.05, 0.1, 0.2
_WANDER_TIMES = 0.03, 0.1, 0.3  # typical lives


class Record(NamedTuple):
    """One failed unit."""

    bins: Bins
    life: float
    score: float
    """Of its life among the fleet's."""


@dataclass(frozen=True)
class Population:
    usual: Floats
    with_life: Floats
    """How the usual curve changes with the score of life."""
    covariance: Floats
    wander: float
    wander_time: float


def fit_population(records: Sequence[Record], family: Family, noise: float) -> Population:
    spreads = np.array([_LEVEL_SPREAD] * LEVEL_PARAMETERS + [_SHAPE_SPREAD] * len(family.guess))
    default = np.diag(spreads**2)
    typical = float(np.median([record.life for record in records]))
    usual = _pooled_curve(records, family, spreads)
    fleet = Population(usual, np.zeros_like(usual), default, _WANDERS[3], typical / 10)
    curves = np.tile(usual, (len(records), 1))
    scores = np.array([record.score for record in records])
    design = np.column_stack([np.ones_like(scores), scores])
    for round_ in range(_ROUNDS):
        posteriors = np.zeros_like(default)
        for index, record in enumerate(records):
            curves[index], posterior = _improve(curves[index], record, family, noise, fleet)
            posteriors += posterior
        ridge = np.diag([0.0, _LIFE_RIDGE])
        usual, with_life = line = np.linalg.solve(design.T @ design + ridge, design.T @ curves)
        apart = curves - design @ line
        scatter = apart.T @ apart + posteriors + _PRIOR_UNITS * default
        wander = fleet.wander, fleet.wander_time
        fleet = Population(usual, with_life, scatter / (len(records) + _PRIOR_UNITS), *wander)
        if round_ % 8 == 2:
            wander = _likeliest_wander(curves, records, family, noise, fleet)
            fleet = Population(usual, with_life, fleet.covariance, *wander)
    return fleet


def deviations(fleet: Population, family: Family, units: int) -> Floats:
    """The main directions in which a new unit's curve may differ, shape (parameters, directions).

    Most directions in a net's parameters leave its curve as it is. Those are dropped.
    """
    # A new unit also differs by the uncertainty of the mean.
    root = np.linalg.cholesky(fleet.covariance * (units + 1) / (units - 1))
    used = np.tile(np.sqrt(np.linspace(0, 1, 50))[:, None], len(root))
    usual = fleet.usual[:, None]
    effects = family(usual + root / 10, used) - family(usual - root / 10, used)
    directions: Floats = root @ np.linalg.svd(effects)[2][:_MOST_DIRECTIONS].T
    return directions


def _pooled_curve(records: Sequence[Record], family: Family, spreads: Floats) -> Floats:
    used = np.concatenate([record.bins.age / record.life for record in records])[:, None]
    values = np.concatenate([record.bins.value for record in records])
    guess = np.array([0.0, 1.0, *family.guess])
    scale = _LEVEL_SPREAD * np.sqrt(len(values) / 500)

    def errors(curve: Floats) -> Floats:
        levels = family(curve[:, None], used)[:, 0]
        return np.concatenate([(levels - values) / scale, (curve - guess) / (4 * spreads)])

    curve: Floats = least_squares(errors, guess, max_nfev=50).x
    return curve


def _linearised(curve: Floats, record: Record, family: Family) -> tuple[Floats, Floats]:
    """The record's residuals from `curve`, and the curve's Jacobian, shape (bins, parameters)."""
    perturbed = curve[:, None] + 1e-6 * np.eye(len(curve), len(curve) + 1)
    levels = _levels(perturbed, record, family)
    return record.bins.value - levels[:, -1], (levels[:, :-1] - levels[:, -1:]) / 1e-6


def _levels(curves: Floats, record: Record, family: Family) -> Floats:
    used = np.minimum(record.bins.age / record.life, 1)
    return family(curves, np.repeat(used[:, None], curves.shape[1], axis=1))


def _improve(
    curve: Floats, record: Record, family: Family, noise: float, fleet: Population
) -> tuple[Floats, Floats]:
    """A Gauss-Newton step towards the unit's likeliest curve, and that curve's covariance."""
    precision = np.linalg.inv(covariance(record.bins, noise, fleet.wander, fleet.wander_time))
    prior = np.linalg.inv(fleet.covariance)
    expected = fleet.usual + fleet.with_life * record.score
    residuals, jacobian = _linearised(curve, record, family)
    posterior = np.linalg.inv(jacobian.T @ precision @ jacobian + prior)
    step = posterior @ (jacobian.T @ precision @ residuals - prior @ (curve - expected))
    trials = curve[:, None] + step[:, None] * np.array([1, 0.5, 0.2, 0.05, 0])
    errors = record.bins.value[:, None] - _levels(trials, record, family)
    apart = trials - expected[:, None]
    costs = (errors * (precision @ errors)).sum(axis=0) + (apart * (prior @ apart)).sum(axis=0)
    return trials[:, costs.argmin()], posterior


def _likeliest_wander(
    curves: Floats, records: Sequence[Record], family: Family, noise: float, fleet: Population
) -> tuple[float, float]:
    """The size and duration of wander with the highest marginal likelihood."""
    typical = float(np.median([record.life for record in records]))
    choices = [(size, time * typical) for size, time in product(_WANDERS, _WANDER_TIMES)]
    costs = np.zeros(len(choices))
    for curve, record in zip(curves, records, strict=True):
        residuals, jacobian = _linearised(curve, record, family)
        residuals += jacobian @ (curve - fleet.usual - fleet.with_life * record.score)
        totals = np.array([covariance(record.bins, noise, *choice) for choice in choices])
        totals += jacobian @ fleet.covariance @ jacobian.T
        costs += np.linalg.slogdet(totals)[1] + np.linalg.solve(totals, residuals) @ residuals
    return choices[int(costs.argmin())]
