"""Infer the state of histories that have only readings, from what is known of the sensor."""

from dataclasses import replace

import numpy as np
from scipy.special import expit
from sklearn.impute import SimpleImputer
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.particle.sensors import logit
from training.data.fleet import Fleet, Pairs, Unit
from training.options import Options

# Zio and Peloni's values. They give no wall thickness; 100 suits their threshold of 40.
LOGIT_DEFAULTS = {"thickness": 100.0, "beta0": 0.06, "beta1": 1.25, "noise_std": 0.22**0.5}
_MOST_PAIRS = 2000


def infer_states(fleet: Fleet, options: Options) -> Fleet:
    """The law is then fitted to these states as to any noisy measure of the damage."""
    if fleet.units[0].state is not None:
        return fleet
    if options.measurement == "logit":
        states = [_from_logit(unit, options) for unit in fleet.units]
    elif fleet.pairs:
        states = _from_pairs(fleet.units, fleet.pairs)
    else:
        return fleet
    units = [replace(unit, state=state) for unit, state in zip(fleet.units, states, strict=True)]
    return replace(fleet, units=tuple(units), state_is_inferred=True)


def _from_logit(unit: Unit, options: Options) -> Floats:
    sensor = {**LOGIT_DEFAULTS, **options.param}
    wall = sensor["thickness"]
    state: Floats = wall * expit((logit(unit.level, wall) - sensor["beta0"]) / sensor["beta1"])
    return state


def _from_pairs(units: tuple[Unit, ...], pairs: Pairs) -> list[Floats]:
    """A linear fit, which extrapolates beyond the pairs, plus a kernel correction within them."""
    every = slice(None, None, 1 + len(pairs.state) // _MOST_PAIRS)
    prepare = make_pipeline(SimpleImputer(keep_empty_features=True), StandardScaler())
    inputs = prepare.fit_transform(np.hstack([pairs.readings, pairs.conditions])[every])
    truth = pairs.state[every]
    line = Ridge().fit(inputs, truth)
    rest = truth - line.predict(inputs)
    correction = KernelRidge(kernel="rbf").fit(inputs, rest)
    curved = np.var(rest - correction.predict(inputs)) < 0.5 * np.var(rest)

    def estimate(rows: Floats) -> Floats:
        return np.asarray(line.predict(rows) + curved * correction.predict(rows))

    # A regression draws noisy readings toward the middle; a worn part must reach the threshold.
    slope, shift = np.polyfit(truth, estimate(inputs), 1)
    states = []
    for unit in units:
        rows = prepare.transform(np.hstack([unit.readings, unit.conditions]))
        missing = np.isnan(unit.readings).all(axis=1)
        states.append(np.where(missing, np.nan, (estimate(rows) - shift) / max(slope, 0.1)))
    return states
