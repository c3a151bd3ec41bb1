"""All that a backtest found, for the terminal, for JSON and for the report."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from edge_agent.errors import UserError
from edge_agent.prognosis.alarm import AlarmRule
from training.data.fleet import Fleet
from training.evaluation import scores
from training.evaluation.folds import Trial, run_folds
from training.evaluation.replacement import (
    Cost,
    best_interval,
    first_alarm,
    fixed_intervals,
    replace_at,
)
from training.evaluation.scores import Comparison, Scores
from training.job import Progress
from training.methods.auto.verdict import ENOUGH_FAILURES
from training.options import Options


@dataclass(frozen=True, eq=False)
class Side:
    """The model's results, or the calendar's, on the units that failed."""

    comparisons: dict[str, Comparison]
    units: dict[str, Scores]
    scores: Scores


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    source: str
    fleet: Fleet
    options: Options
    rule: AlarmRule
    lead_time: float
    time_unit: str
    methods: list[str]
    """What each fold fitted."""
    trials: list[Trial]
    ours: Side
    calendar: Side
    error_ratio_range: tuple[float, float] | None
    """None with too few failures to tell."""
    outlived: float | None
    """As `scores.outlived`, over the units that were still running."""
    policies: dict[str, Cost]
    intervals: list[Cost]

    @property
    def error_ratio(self) -> float:
        return self.ours.scores.error / max(self.calendar.scores.error, 1e-12)

    @property
    def interval_ratio(self) -> float:
        return self.ours.scores.interval_score / max(self.calendar.scores.interval_score, 1e-12)

    @property
    def notes(self) -> list[str]:
        unscored = [unit.name for unit in self.fleet.failures if unit.name not in self.ours.units]
        return [
            *self.fleet.notes,
            *(
                f'Unit "{name}" has no reading late enough in life to be scored.'
                for name in unscored
            ),
        ]

    def as_dict(self) -> dict[str, Any]:
        return {
            "schema": 1,
            "units": len(self.fleet.units),
            "failed": len(self.fleet.failures),
            "folds": len(self.methods),
            "methods": list(self.methods),
            "time_unit": self.time_unit,
            "horizon": self.options.horizon,
            "error_ratio": self.error_ratio,
            "error_ratio_range": self.error_ratio_range and list(self.error_ratio_range),
            "interval_ratio": self.interval_ratio,
            "coverage": self.ours.scores.coverage,
            "model": asdict(self.ours.scores),
            "calendar": asdict(self.calendar.scores),
            "outlived": self.outlived,
            "alarm": {
                "lead_time": self.lead_time,
                "warning": self.rule.warning,
                "critical": self.rule.critical,
            },
            "replacement": {name: asdict(cost) for name, cost in self.policies.items()},
            "by_unit": [self._unit_as_dict(trial) for trial in self.trials],
            "notes": self.notes,
        }

    def _unit_as_dict(self, trial: Trial) -> dict[str, Any]:
        unit, warned = trial.unit, first_alarm(trial.ours, 1)
        ours, calendar = self.ours.units.get(unit.name), self.calendar.units.get(unit.name)
        return {
            "unit": unit.name,
            "fold": trial.fold,
            "life": unit.life,
            "failed": unit.failed,
            "warned_at": warned if warned <= unit.life else None,
            "model": ours and asdict(ours),
            "calendar": calendar and asdict(calendar),
        }


def investigate(
    source: str, fleet: Fleet, options: Options, folds: int, rule: AlarmRule, progress: Progress
) -> Findings:
    # One lead time for all folds, or their alarms could not be added up.
    lead_time = rule.lead_time or fleet.typical_life / 10
    done = run_folds(fleet, options, folds, replace(rule, lead_time=lead_time), progress)
    by_name = {trial.unit.name: trial for fold in done for trial in fold.trials}
    trials, units = [by_name[unit.name] for unit in fleet.units], fleet.units

    ours, calendar = (_side(trials, name, options.horizon) for name in ("ours", "calendar"))
    errors = [[each.error for each in side.units.values()] for side in (ours, calendar)]
    running = [t for t in trials if not t.unit.failed]
    shares = [scores.outlived(t.ours, t.unit.life, options.horizon) or 0.0 for t in running]

    intervals = fixed_intervals(units)
    warning = replace_at(units, [first_alarm(trial.ours, 1) for trial in trials])
    policies = {
        "warning": warning,
        "critical": replace_at(units, [first_alarm(trial.ours, 2) for trial in trials]),
        "calendar": replace_at(units, [first_alarm(trial.calendar, 1) for trial in trials]),
        "fixed_interval": best_interval(intervals, warning.missed),
    }
    return Findings(
        source=source,
        fleet=fleet,
        options=options,
        rule=rule,
        lead_time=lead_time,
        time_unit=done[0].time_unit,
        methods=[fold.method for fold in done],
        trials=trials,
        ours=ours,
        calendar=calendar,
        error_ratio_range=scores.ratio_range(*errors)
        if len(errors[0]) >= ENOUGH_FAILURES
        else None,
        outlived=sum(shares) / len(shares) if shares else None,
        policies=policies,
        intervals=intervals,
    )


def _side(trials: list[Trial], name: str, horizon: float | None) -> Side:
    comparisons = {
        trial.unit.name: found
        for trial in trials
        if trial.unit.failed
        and (found := scores.compare(getattr(trial, name), trial.unit.life, horizon))
    }
    if not comparisons:
        raise UserError(
            "No unit has a reading between a tenth of its life and its failure, so there is "
            "nothing to score. Check --time and --threshold."
        )
    units = {unit: scores.score(comparison) for unit, comparison in comparisons.items()}
    return Side(comparisons, units, scores.average(list(units.values())))
