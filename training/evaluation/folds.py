"""Fit without some units, then run those through the gateway's own trackers."""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError
from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.forecast import ALARMS
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.model import FittedModel
from edge_agent.text import counted, listed
from training import cluster
from training.data.fleet import Fleet, Unit
from training.fitting import fit_fleet
from training.job import Progress, cores, parallel
from training.options import Options

FEWEST_FAILURES = 3
LEVELS = (0.05, 0.16, 0.5, 0.84, 0.95)
"""The quantiles that a payload has."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Track:
    """One model's forecasts for one unit, at each reading before the unit failed."""

    ages: Floats
    quantiles: Floats
    """Shape (rows, 5), at `LEVELS`. NaN while the tracker was learning."""
    alarms: NDArray[np.int8]
    """0 none, 1 warning, 2 critical."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """A unit, forecast by a model and by a calendar that never saw it."""

    unit: Unit
    fold: int
    ours: Track
    calendar: Track


@dataclass(frozen=True, kw_only=True, eq=False)
class Fold:
    trials: list[Trial]
    method: str
    """What was fitted, such as "80% particle, 20% calendar"."""
    time_unit: str


def _deal(fleet: Fleet, folds: int) -> list[list[Unit]]:
    """The units to hold out in each fold. Failures are dealt first, so that all get their share."""
    failures = len(fleet.failures)
    if not isinstance(folds, Integral) or folds < 2:
        raise UserError(f"--folds is {folds!r}. Give a whole number, 2 or more.")
    if failures < FEWEST_FAILURES:
        raise UserError(
            f"A backtest needs {FEWEST_FAILURES} units that failed, and the data has {failures} "
            f"among {counted(len(fleet.units), 'unit')}. Check --unit and --threshold. "
            "`edge-train fit` can do with fewer."
        )
    folds = min(folds, len(fleet.units))
    if failures - math.ceil(failures / folds) < 2:
        raise UserError(
            f"With --folds {folds}, a fold would learn from one failure. Use --folds {failures}."
        )
    ranked = sorted(fleet.units, key=lambda unit: not unit.failed)
    return [ranked[fold::folds] for fold in range(folds)]


def run_folds(
    fleet: Fleet, options: Options, folds: int, rule: AlarmRule, progress: Progress
) -> list[Fold]:
    held_out = [[unit.name for unit in units] for units in _deal(fleet, folds)]
    available = cores(options.jobs)
    shares = share_cores(available, len(held_out))
    tasks = [
        (number, names, replace(options, jobs=share))
        for number, (names, share) in enumerate(zip(held_out, shares, strict=True), 1)
    ]
    work, at_once = partial(_run_fold, fleet, rule), min(available, len(tasks))
    with cluster.connected(options.dask):
        return parallel("Folds", work, tasks, at_once, progress, options.dask)


def share_cores(available: int, folds: int) -> list[int]:
    """The cores for each fold's own fit: one, but a last round that is not full shares them all."""
    last = folds % available
    return [1] * (folds - last) + [len(range(fold, available, last)) for fold in range(last)]


def _run_fold(fleet: Fleet, rule: AlarmRule, fold: tuple[int, list[str], Options]) -> Fold:
    number, names, options = fold
    held = set(names)
    known = fleet.only(unit for unit in fleet.units if unit.name not in held)
    try:
        model = fit_fleet(known, options)
    except UserError as error:
        raise UserError(f"In the fold that holds out {listed(names)}: {error}") from None
    calendar = fit_fleet(known, Options(method="calendar", horizon=options.horizon, jobs=1))
    trials = [
        Trial(
            unit=unit,
            fold=number,
            ours=follow(model, unit, rule),
            calendar=follow(calendar, unit, rule),
        )
        for unit in fleet.units
        if unit.name in held
    ]
    return Fold(trials=trials, method=_method(model), time_unit=model.profile.time_unit)


def follow(model: FittedModel, unit: Unit, rule: AlarmRule) -> Track:
    # The row at the moment of failure is no forecast, and an alarm there comes too late.
    ages = unit.ages[unit.ages < unit.life] if unit.failed else unit.ages
    quantiles, alarms = np.empty((len(ages), len(LEVELS))), np.empty(len(ages), np.int8)
    tracker = model.track(unit.name, rule)
    for row, reading in enumerate(unit.as_readings()[: len(ages)]):
        said = tracker.update(reading)
        quantiles[row] = said.rul_p05, said.rul_p16, said.rul, said.rul_p84, said.rul_p95
        alarms[row] = ALARMS.index(said.alarm)
    return Track(ages=ages, quantiles=quantiles, alarms=alarms)


def _method(model: FittedModel) -> str:
    weights = model.record.get("auto", {}).get("weights", {})
    voices = sorted(((weight, name) for name, weight in weights.items() if weight), reverse=True)
    if len(voices) < 2:
        return str(voices[0][1]) if voices else model.spec.kind
    return ", ".join(f"{weight:.0%} {name}" for weight, name in voices)
