"""Run each fold's units through the gateway's own trackers, with models fitted without them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.forecast import ALARMS
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.scores import QUANTILE_KEYS, Track
from edge_agent.text import listed
from training.data.fleet import Unit
from training.evaluation.folds import Fold
from training.job import Job, cores, parallel
from training.options import Options

FoldFitter = Callable[[Fold, Options], tuple[FittedModel, FittedModel]]
"""Fits a fold's model and its calendar."""


@dataclass(frozen=True, kw_only=True, eq=False)
class HeldOutUnit:
    """A unit, with the forecasts of a model and a calendar that were fitted without it."""

    unit: Unit
    fold: int
    method: str
    """What the fold fitted, such as "80% particle, 20% calendar"."""
    model: Track
    calendar: Track


def run_folds(
    job: Job, folds: Sequence[Fold], fit: FoldFitter, rule: AlarmRule
) -> list[HeldOutUnit]:
    """The held-out units, in the fleet's order."""
    available = cores(job.options.jobs)
    options = [replace(job.options, jobs=share) for share in share_cores(available, len(folds))]
    work, tasks = partial(_run_fold, fit, rule), zip(folds, options, strict=True)
    at_once = min(available, len(folds))
    results = parallel("Held-out units", work, tasks, at_once, job.progress, job.options.dask)
    by_name = {each.unit.name: each for result in results for each in result}
    return [by_name[unit.name] for unit in job.fleet.units]


def share_cores(available: int, folds: int) -> list[int]:
    """The cores for each fold's own fit: one, but a last round that is not full shares them all."""
    last = folds % available
    return [1] * (folds - last) + [len(range(fold, available, last)) for fold in range(last)]


def _run_fold(fit: FoldFitter, rule: AlarmRule, task: tuple[Fold, Options]) -> list[HeldOutUnit]:
    fold, options = task
    try:
        model, calendar = fit(fold, options)
    except UserError as error:
        names = listed(unit.name for unit in fold.held_out)
        raise UserError(f"In the fold that holds out {names}: {error}") from None
    return [
        HeldOutUnit(
            unit=unit,
            fold=fold.number,
            method=_method(model),
            model=_track(model, unit, rule),
            calendar=_track(calendar, unit, rule),
        )
        for unit in fold.held_out
    ]


def _track(model: FittedModel, unit: Unit, rule: AlarmRule) -> Track:
    # The row at the moment of failure is no forecast, and an alarm there comes too late.
    ages = unit.ages[unit.ages < unit.life] if unit.failed else unit.ages
    quantiles, alarms = np.empty((len(ages), 5)), np.empty(len(ages), np.int8)
    tracker = model.track(unit.name, rule, is_new=True)  # its ages are settled already
    for row, reading in enumerate(unit.as_readings()[: len(ages)]):
        forecast = tracker.update(reading)
        quantiles[row] = [getattr(forecast, key) for key in QUANTILE_KEYS]
        alarms[row] = ALARMS.index(forecast.alarm)
    return Track(ages=ages, quantiles=quantiles, alarms=alarms)


def _method(model: FittedModel) -> str:
    weights = model.record.get("auto", {}).get("weights", {})
    members = sorted(((weight, name) for name, weight in weights.items() if weight), reverse=True)
    if len(members) < 2:
        return str(members[0][1]) if members else model.spec.kind
    return ", ".join(f"{weight:.0%} {name}" for weight, name in members)
