"""Run each candidate method on units that it was not fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.blend import NO_OPINION, as_life
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Method
from edge_agent.prognosis.methods import build_method
from training.data.fleet import Unit
from training.job import Fitter, Job, silent
from training.methods.auto.voices import SLOW

FOLDS = 4
_JUDGED_ROWS = 40
_MOST_ROWS_A_FOLD = 6000
_MOST_SLOW_ROWS = 300  # of a unit; the slow methods keep far fewer bins than this
_PARTICLES = 400


@dataclass(frozen=True, eq=False)
class Trial:
    """One held-out unit, at some of its rows."""

    fold: int
    life: float
    truth: Floats
    """The remaining life, or as much of it as was seen."""
    cap: Floats
    """Forecasts are compared up to here: the horizon, or a survivor's last row."""
    failed: bool
    lives: Mapping[str, Floats]
    """Each method's quantiles, shape (rows, levels)."""

    def said_by(self, name: str) -> Floats:
        return self.lives.get(name, np.tile(NO_OPINION, (len(self.truth), 1)))


def run_trials(job: Job, fitters: Mapping[str, Fitter]) -> list[Trial]:
    """A method that cannot be fitted in every fold is missing from every trial."""
    # Dealt out in order of life, so that each fold has short ones, long ones and survivors.
    units = sorted(job.fleet.units, key=lambda unit: (unit.failed, unit.life))
    count = min(len(units), FOLDS if len(units) > 6 else 6)
    folds = [units[fold::count] for fold in range(count)]
    options = replace(job.options, particles=min(job.options.particles, _PARTICLES))
    work = partial(_run_fold, replace(job, options=options, draft=True, progress=silent), folds)
    tasks = [(fold, name, fit) for name, fit in fitters.items() for fold in range(count)]
    results = dict(
        zip([t[:2] for t in tasks], job.map("Held-out trials", work, tasks), strict=True)
    )
    names = [name for name in fitters if all(results[fold, name] for fold in range(count))]

    trials = []
    for fold, held in enumerate(folds):
        for index, unit in enumerate(_affordable(held)):
            truth = unit.life - unit.ages[_judged(unit)]
            cap = np.minimum(job.horizon or np.inf, np.inf + truth if unit.failed else truth)
            lives = {name: results[fold, name][index] for name in names}
            if len(truth):
                trials.append(
                    Trial(fold, unit.life, np.minimum(truth, cap), cap, unit.failed, lives)
                )
    return trials if names else []


def _run_fold(job: Job, folds: list[list[Unit]], task: tuple[int, str, Fitter]) -> list[Floats]:
    fold, name, fit = task
    held = {unit.name for unit in folds[fold]}
    rest = job.fleet.only(unit for unit in job.fleet.units if unit.name not in held)
    try:
        method = build_method(fit(replace(job, fleet=rest)).spec)
    except UserError:
        return []
    return [_follow(method, unit, slow=name in SLOW) for unit in _affordable(folds[fold])]


def _follow(method: Method, unit: Unit, *, slow: bool) -> Floats:
    estimator, unit = method.start(Memory(unit.name.encode())), unit.alive()
    judged, lives = set(_judged(unit).tolist()), []
    every = 1 + len(unit.ages) // _MOST_SLOW_ROWS if slow else 1
    for row in sorted(judged.union(range(0, len(unit.ages), every))):
        estimate = estimator.update(unit.ages.item(row), unit.readings[row], unit.conditions[row])
        if row in judged:
            lives.append(as_life(estimate))
    return np.array(lives)


def _judged(unit: Unit) -> np.ndarray:
    rows = np.flatnonzero((unit.ages >= unit.life / 20) & (unit.ages < unit.life))
    return rows.take(np.linspace(0, len(rows) - 1, min(len(rows), _JUDGED_ROWS)).astype(int))


def _affordable(units: Sequence[Unit]) -> Sequence[Unit]:
    """An even spread of a large fold: more units would cost time and change little."""
    rows = sum(len(unit.ages) for unit in units)
    count = min(len(units), max(len(units) * _MOST_ROWS_A_FOLD // rows, 10))
    return [units[i] for i in np.linspace(0, len(units) - 1, count).round().astype(int)]
