"""The results of a cross-validation: the model's scores, the calendar's, and the alarm's cost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.scores import Track, compare
from training.data.fleet import Fleet
from training.evaluation import scores
from training.evaluation.held_out import HeldOutUnit
from training.evaluation.replacement import Cost, best_interval, fixed_intervals, replace_at
from training.evaluation.scores import FleetScores
from training.options import Options


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation:
    fleet: Fleet
    options: Options
    rule: AlarmRule
    """Its lead time is set."""
    time_unit: str
    units: list[HeldOutUnit]
    """Empty if there were too few failures to hold any out."""
    uninformative: bool
    """`auto` found no sensor that follows the wear."""

    @cached_property
    def model(self) -> FleetScores:
        return self._score(lambda each: each.model)

    @cached_property
    def calendar(self) -> FleetScores:
        return self._score(lambda each: each.calendar)

    def _score(self, track: Callable[[HeldOutUnit], Track]) -> FleetScores:
        comparisons = {
            each.unit.name: compare(track(each), each.unit.life, self.options.horizon)
            for each in self.units
            if each.unit.failed
        }
        return FleetScores({name: each for name, each in comparisons.items() if each})

    @property
    def methods(self) -> list[str]:
        """What each fold fitted."""
        return [method for _, method in sorted({(each.fold, each.method) for each in self.units})]

    @property
    def error_ratio(self) -> float:
        return self.model.mean.error / max(self.calendar.mean.error, 1e-12)

    @property
    def interval_ratio(self) -> float:
        return self.model.mean.interval_score / max(self.calendar.mean.interval_score, 1e-12)

    @cached_property
    def error_ratio_range(self) -> tuple[float, float] | None:
        return scores.ratio_range(self.model.errors, self.calendar.errors)

    @property
    def outlived(self) -> float | None:
        """The mean of `scores.outlived` over the units that were still running, if any were."""
        shares = [
            scores.outlived(each.model, each.unit.life, self.options.horizon) or 0.0
            for each in self.units
            if not each.unit.failed
        ]
        return sum(shares) / len(shares) if shares else None

    @cached_property
    def policies(self) -> dict[str, Cost]:
        """The cost of each rule for replacing parts."""
        units = self.fleet.units
        warning = replace_at(units, [each.model.first_alarm(1) for each in self.units])
        return {
            "warning": warning,
            "critical": replace_at(units, [each.model.first_alarm(2) for each in self.units]),
            "calendar": replace_at(units, [each.calendar.first_alarm(1) for each in self.units]),
            "fixed_interval": best_interval(fixed_intervals(units), warning.missed),
        }

    @property
    def notes(self) -> list[str]:
        unscored = [each.name for each in self.fleet.failures if each.name not in self.model.units]
        note = 'Unit "{}" has no reading late enough in life to be scored.'
        return [*self.fleet.notes, *map(note.format, unscored)]
