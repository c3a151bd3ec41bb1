"""Fit a draft of each member in each fold, and run it on the fold's held-out units.

The blend's weights and widths are chosen on these trials. They are not what the verdict scores.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.blend import NO_OPINION, as_life
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Method, Specification
from edge_agent.prognosis.methods import build_method
from training.data.fleet import Unit
from training.evaluation.folds import Fold
from training.job import Fitter, Job
from training.methods.auto.members import SLOW
from training.progress import silent

_TRIAL_ROWS = 40
_MOST_ROWS_A_FOLD = 6000
_MOST_SLOW_ROWS = 300  # of a unit; the slow methods keep far fewer bins than this
_PARTICLES = 400


@dataclass(frozen=True, eq=False)
class Trial:
    """One held-out unit, at some of its rows."""

    fold: int
    truth: Floats
    """The remaining life, or as much of it as was seen."""
    cap: Floats
    """Forecasts are compared up to here: the horizon, or a survivor's last row."""
    failed: bool
    lives: Mapping[str, Floats]
    """Each method's quantiles, shape (rows, levels)."""

    def life_by(self, name: str) -> Floats:
        return self.lives.get(name, np.tile(NO_OPINION, (len(self.truth), 1)))


Drafts = Mapping[tuple[int, str], Specification]
"""By the fold's number and the member's name. A member that could not be fitted is missing."""


def run_trials(
    job: Job, folds: Sequence[Fold], fitters: Mapping[str, Fitter]
) -> tuple[list[Trial], Drafts]:
    """A member that cannot be fitted in every fold is missing from every trial."""
    options = replace(job.options, particles=min(job.options.particles, _PARTICLES))
    work = partial(_try_member, replace(job, options=options, draft=True, progress=silent))
    tasks = {(fold.number, name): (fold, name, fitters[name]) for name in fitters for fold in folds}
    tried = zip(tasks, job.map("Held-out trials", work, tasks.values()), strict=True)
    results = {key: result for key, result in tried if result}
    names = [name for name in fitters if all((fold.number, name) in results for fold in folds)]

    trials = []
    for fold in folds:
        for index, unit in enumerate(_sample(fold.held_out)):
            truth = unit.life - unit.ages[_trial_rows(unit)]
            cap = np.minimum(job.horizon or np.inf, np.inf + truth if unit.failed else truth)
            lives = {name: results[fold.number, name][1][index] for name in names}
            if len(truth) and lives:
                trials.append(Trial(fold.number, np.minimum(truth, cap), cap, unit.failed, lives))
    return trials, {key: spec for key, (spec, _) in results.items()}


def _try_member(
    job: Job, task: tuple[Fold, str, Fitter]
) -> tuple[Specification, list[Floats]] | None:
    fold, name, fit = task
    try:
        spec = fit(replace(job, fleet=fold.rest)).spec
        method = build_method(spec)
    except UserError:
        return None
    return spec, [_run_member(method, unit, slow=name in SLOW) for unit in _sample(fold.held_out)]


def _run_member(method: Method, unit: Unit, *, slow: bool) -> Floats:
    estimator, unit = method.start(Memory(unit.name.encode())), unit.alive()
    wanted, lives = set(_trial_rows(unit).tolist()), []
    every = 1 + len(unit.ages) // _MOST_SLOW_ROWS if slow else 1
    for row in sorted(wanted.union(range(0, len(unit.ages), every))):
        estimate = estimator.update(unit.ages.item(row), unit.readings[row], unit.conditions[row])
        if row in wanted:
            lives.append(as_life(estimate))
    return np.array(lives)


def _trial_rows(unit: Unit) -> np.ndarray:
    rows = np.flatnonzero((unit.ages >= unit.life / 20) & (unit.ages < unit.life))
    return rows.take(np.linspace(0, len(rows) - 1, min(len(rows), _TRIAL_ROWS)).astype(int))


def _sample(units: Sequence[Unit]) -> Sequence[Unit]:
    """An even spread of a large fold: more units would cost time and change little."""
    rows = sum(len(unit.ages) for unit in units)
    count = min(len(units), max(len(units) * _MOST_ROWS_A_FOLD // rows, 10))
    return [units[i] for i in np.linspace(0, len(units) - 1, count).round().astype(int)]
