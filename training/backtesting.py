"""`training.backtest` and its result."""

from dataclasses import asdict
from os import PathLike, fsencode
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError
from edge_agent.files import replacing
from edge_agent.options import from_keywords, with_keywords
from edge_agent.tables.options import ReadOptions
from edge_agent.text import listed
from training.data.loading import load_fleet
from training.evaluation.held_out import HeldOutUnit
from training.evaluation.results import Evaluation
from training.evaluation.verdict import verdict
from training.fitting import backtest_fleet
from training.options import BacktestOptions, Options
from training.report.wording import as_text, planning


class Backtest:
    """How a model did on held-out units. Printing it gives the terminal's table."""

    def __init__(self, result: Evaluation, data: Any = None, /) -> None:
        self._result, self._source = result, _source_name(data)

    @property
    def error_ratio(self) -> float:
        """The median forecast's error as a share of the calendar's: below 1 is better."""
        return self._result.error_ratio

    @property
    def interval_ratio(self) -> float:
        """The 90% interval's score as a share of the calendar's: below 1 is better."""
        return self._result.interval_ratio

    @property
    def coverage(self) -> float:
        """How often the 90% interval held the truth."""
        return self._result.model.mean.coverage

    def as_dict(self) -> dict[str, Any]:
        """Everything, as `edge-train backtest --json` prints it."""
        result = self._result
        outcome, *sentences = verdict(result)
        return {
            "schema": 1,
            "units": len(result.fleet.units),
            "failed": len(result.fleet.failures),
            "folds": len(result.methods),
            "methods": result.methods,
            "time_unit": result.time_unit,
            "horizon": result.options.horizon,
            "error_ratio": self.error_ratio,
            "error_ratio_range": result.error_ratio_range and list(result.error_ratio_range),
            "interval_ratio": self.interval_ratio,
            "coverage": self.coverage,
            "model": asdict(result.model.mean),
            "calendar": asdict(result.calendar.mean),
            "outlived": result.outlived,
            "alarm": {k: getattr(result.rule, k) for k in ("lead_time", "warning", "critical")},
            "replacement": {name: asdict(cost) for name, cost in result.policies.items()},
            "by_unit": [self._unit_as_dict(each) for each in result.units],
            "notes": result.notes,
            "outcome": outcome,
            "verdict": [*sentences, planning(result)],
        }

    def _unit_as_dict(self, held: HeldOutUnit) -> dict[str, Any]:
        unit, warned = held.unit, held.model.first_alarm(1)
        model = self._result.model.units.get(unit.name)
        return {
            "unit": unit.name,
            "fold": held.fold,
            "life": unit.life,
            "failed": unit.failed,
            "warned_at": warned if warned <= unit.life else None,
            "model": model and asdict(model),
            "calendar": model and asdict(self._result.calendar.units[unit.name]),
        }

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write one HTML file that needs nothing else."""
        from training.report.page import render_page  # matplotlib is slow to import

        page = render_page(self._result, self._source)
        with replacing(Path(path)) as file:
            file.write(page.encode(errors="replace"))

    def __str__(self) -> str:
        return as_text(self._result)

    def __repr__(self) -> str:
        return (
            f"Backtest(error_ratio={self.error_ratio:.2f}, "
            f"interval_ratio={self.interval_ratio:.2f}, coverage={self.coverage:.2f})"
        )


@with_keywords(BacktestOptions, Options, ReadOptions)
def backtest(data: Any = None, **keywords: Any) -> Backtest:
    """Hold units out in turn, fit on the others, and score the forecasts against the calendar's.

    `data` and `keywords` are those of `training.fit`. `lead_time`, `warning` and `critical` set
    the alarm, as they do for an asset.
    Raises `edge_agent.UserError` if the data or the options are wrong.
    """
    if data is None and keywords.get("events") is None:
        raise UserError("A backtest needs histories. Give a path, columns or a DataFrame.")
    own, options, read_options = from_keywords(keywords, BacktestOptions, Options, ReadOptions)
    fleet = load_fleet(data, options, read_options)
    return Backtest(backtest_fleet(fleet, options, own), options.events if data is None else data)


def _source_name(data: Any) -> str:
    """The files' names without their folders: a report is passed on to other people."""
    items = data if isinstance(data, list | tuple) else [data]
    paths = [Path(item).absolute() for item in items if isinstance(item, str | PathLike)]
    return listed((fsencode(path.name).decode(errors="replace") for path in paths), 3)
