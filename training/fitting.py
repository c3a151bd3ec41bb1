"""From data and options to a model, and to its cross-validation."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from edge_agent.bundle.writer import assemble, save_model
from edge_agent.errors import UserError
from edge_agent.files import check_writable
from edge_agent.lives.options import EventOptions
from edge_agent.options import from_keywords, options_of, with_keywords
from edge_agent.prognosis.model import FittedModel, Model
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.renewal.wear import WearIndex
from edge_agent.tables.options import ReadOptions
from training import cluster
from training.data.fleet import Fleet
from training.data.loading import load_fleet
from training.evaluation.folds import Fold, check_failures, make_folds
from training.evaluation.held_out import run_folds
from training.evaluation.results import Evaluation
from training.job import Fitted, Fitter, Job
from training.methods.auto.fit import Selection, fit_auto, fit_auto_fold, select_blend
from training.methods.calendar import fit_calendar
from training.methods.particle.fit import fit_particle
from training.methods.regression.fit import fit_regression
from training.methods.surrogate.fit import fit_surrogate
from training.methods.trend import fit_trend
from training.options import BacktestOptions, Options, chosen_method
from training.progress import Progress, silent

_FITTERS: dict[str, Fitter] = {
    "calendar": fit_calendar,
    "particle": fit_particle,
    "regression": fit_regression,
    "surrogate": fit_surrogate,
    "trend": fit_trend,
}


@with_keywords(Options, ReadOptions)
def fit(data: Any = None, output: str | PathLike[str] | None = None, **keywords: Any) -> Model:
    """Fit a model, and write it to `output` if that is given.

    `data` is a path, several, a mapping of columns or a DataFrame; None fits from the options
    alone. The keywords are the flags of `edge-train fit`, with `param` as a mapping.
    Raises `edge_agent.UserError` if the data or the options are wrong.
    """
    return Model(fit_model(data, output, **keywords))


def fit_model(
    data: Any = None, output: str | PathLike[str] | None = None, **keywords: Any
) -> FittedModel:
    options, read_options = from_keywords(keywords, Options, ReadOptions)
    if output is not None:
        check_writable(Path(output))
    model = fit_fleet(load_fleet(data, options, read_options), options)
    if output is not None:
        save_model(model, output)
    return model


def fit_fleet(fleet: Fleet, options: Options, progress: Progress = silent) -> FittedModel:
    method = _method(fleet, options)
    with _job(fleet, options, progress) as job:
        if method != "auto":
            return _model(job, _FITTERS[method](job))
        folds = make_folds(fleet) if len(fleet.failures) > 1 else []
        selection = select_blend(job, folds)
        evaluation = _evaluate(job, folds, selection, BacktestOptions())
        return _model(job, fit_auto(job, selection, evaluation))


def backtest_fleet(
    fleet: Fleet, options: Options, settings: BacktestOptions, progress: Progress = silent
) -> Evaluation:
    """For `auto`, this is the cross-validation that `fit_fleet` takes its verdict from."""
    method, folds = _method(fleet, options), make_folds(fleet, settings.folds)
    check_failures(fleet, len(folds))
    with _job(fleet, options, progress) as job:
        selection = select_blend(job, folds) if method == "auto" else None
        evaluation = _evaluate(job, folds, selection, settings)
    if not evaluation.model.units:
        raise UserError(
            "No unit has a reading between a tenth of its life and its failure, so there is "
            "nothing to score. Check --time and --threshold."
        )
    return evaluation


def _method(fleet: Fleet, options: Options) -> str:
    if not fleet.columns.readings:
        return "calendar"
    return chosen_method(options, has_histories=bool(fleet.units))


def _evaluate(
    job: Job, folds: Sequence[Fold], selection: Selection | None, settings: BacktestOptions
) -> Evaluation:
    # One lead time for all folds, or their alarms could not be added up.
    lead_time = settings.lead_time or job.fleet.typical_life / 10
    rule = replace(settings.alarm_rule(), lead_time=lead_time)
    return Evaluation(
        fleet=job.fleet,
        options=job.options,
        rule=rule,
        time_unit=job.options.time_unit_of(job.fleet.columns),
        units=run_folds(job, folds, partial(_fit_fold, selection), rule) if folds else [],
        uninformative=selection is not None and not selection.sensors,
    )


def _fit_fold(
    selection: Selection | None, fold: Fold, options: Options
) -> tuple[FittedModel, FittedModel]:
    if selection is None:
        model = fit_fleet(fold.rest, options)
    else:
        with _job(fold.rest, options) as job:
            model = _model(job, fit_auto_fold(job, selection, fold.number))
    return model, fit_fleet(fold.rest, Options(method="calendar", horizon=options.horizon))


@contextmanager
def _job(fleet: Fleet, options: Options, progress: Progress = silent) -> Iterator[Job]:
    horizon = options.horizon
    if horizon is None and fleet.units:
        # Units that were still running may have had as long again to go.
        horizon = 3 * max(unit.life * (1 if unit.failed else 2) for unit in fleet.units)
    # The same seed must give the same model on any number of cores; threads reorder sums.
    with cluster.connected(options.dask), threadpool_limits(limits=1):
        yield Job(fleet=fleet, options=options, horizon=horizon, progress=progress)


def _model(job: Job, fitted: Fitted) -> FittedModel:
    return assemble(_profile(job, fitted), fitted.spec, _record(job, fitted))


def _profile(job: Job, fitted: Fitted) -> Profile:
    fleet = job.fleet
    life = fitted.typical_life or (fleet.typical_life if fleet.failures else None)
    horizon = job.horizon or (life and 10 * life)
    # The ages in a log are in hours, which the gateway may get as dates or as numbers.
    from_log = fleet.columns.dated and not fleet.columns.readings
    return Profile(
        columns=replace(fleet.columns, dated=None) if from_log else fleet.columns,
        time_unit=job.options.time_unit_of(job.fleet.columns),
        seed=job.options.seed,
        horizon=horizon and float(horizon),
        typical_life=life,
        typical_step=fleet.typical_step if fleet.units and fleet.columns.readings else None,
        familiar=_familiar(fleet, fitted),
        longest_still=_longest_still(fleet, fitted),
        signals=fleet.signals,
        wear=fleet.wear or _wear_without_data(job, fitted),
    )


def _wear_without_data(job: Job, fitted: Fitted) -> WearIndex | None:
    """A threshold on the first reading is enough to tell when that reading returns towards new."""
    sensor = fitted.spec.parts.get("sensor")
    if job.fleet.threshold is None or (sensor and sensor.kind != "direct"):
        return None
    return WearIndex(worn=job.fleet.threshold, acts=job.options.split == "auto")


def _familiar(fleet: Fleet, fitted: Fitted) -> tuple[tuple[float, float], ...] | None:
    """The range of each input in training, and half as much again on each side."""
    rows = fleet.inputs
    if not len(rows) or fitted.spec.kind == "trend":  # it was not fitted on a worn part
        return None
    ranges = []
    for index, column in enumerate(rows.T):
        values = column[np.isfinite(column)]
        low, high = np.quantile(values, [0.001, 0.999]) if len(values) else (0.0, 0.0)
        if index == 0 and fleet.is_direct and fleet.threshold is not None:
            low, high = min(low, fleet.threshold), max(high, fleet.threshold)
        # A reading that never moved is not used, so nothing that it does can mislead.
        margin = (high - low) / 2 if high > low else 1e30
        ranges.append((float(low - margin), float(high + margin)))
    return tuple(ranges)


def _longest_still(fleet: Fleet, fitted: Fitted) -> tuple[float, ...]:
    if not fleet.units or fitted.spec.kind == "trend":
        return ()
    longest = np.full(len(fleet.columns.readings), fleet.typical_life / 100)
    for unit in fleet.units:
        for index, values in enumerate(unit.readings.T):
            ages, values = unit.ages[np.isfinite(values)], values[np.isfinite(values)]
            changes = ages[np.diff(values, prepend=np.nan) != 0]
            longest[index] = np.diff(changes, append=unit.ages[-1]).max(initial=longest[index])
    return tuple(longest.tolist())


def _record(job: Job, fitted: Fitted) -> dict[str, Any]:
    fleet = job.fleet
    trained_on = {
        "units": len(fleet.units),
        "failed": len(fleet.failures),
        "rows": sum(len(unit.ages) for unit in fleet.units),
        "pairs": len(fleet.pairs.state) if fleet.pairs else 0,
        "threshold": fleet.threshold,
    }
    return {
        "release": version("rul-edge-agent"),
        "trained_on": trained_on,
        "options": _repeatable(job.options),
        "notes": list(fitted.notes),
        **fitted.record,
    }


def _repeatable(options: Options) -> dict[str, Any]:
    """The options that were given, less those that belong to one data set or one computer."""
    others = {
        "pairs",
        "survivors",
        "jobs",
        "dask",
        *(each.name for each in options_of(EventOptions)),
    }
    given = {each.name: getattr(options, each.name) for each in options_of(Options)}
    usual = Options()
    return {k: v for k, v in given.items() if k not in others and v != getattr(usual, k)}
