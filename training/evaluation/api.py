"""`training.backtest` and its result."""

from os import PathLike, fsencode
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError
from edge_agent.files import replacing
from edge_agent.options import from_keywords, with_keywords
from edge_agent.tables.options import ReadOptions
from edge_agent.text import listed
from training.data.loading import load_fleet
from training.evaluation.findings import Findings, investigate
from training.job import silent
from training.options import BacktestOptions, Options
from training.report.page import render_page
from training.report.wording import as_text, verdict


class Backtest:
    """How a model did on units that it had not seen. Printing it gives the terminal's table."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @property
    def error_ratio(self) -> float:
        """The median forecast's error as a share of the calendar's: below 1 is better."""
        return self._findings.error_ratio

    @property
    def interval_ratio(self) -> float:
        """The 90% interval's score as a share of the calendar's: below 1 is better."""
        return self._findings.interval_ratio

    @property
    def coverage(self) -> float:
        """How often the 90% interval held the truth."""
        return self._findings.ours.scores.coverage

    def as_dict(self) -> dict[str, Any]:
        """Everything, as `edge-train backtest --json` prints it."""
        outcome, *sentences = verdict(self._findings)
        return self._findings.as_dict() | {"outcome": outcome, "verdict": sentences}

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write one HTML file that needs nothing else."""
        page = render_page(self._findings)
        with replacing(Path(path)) as file:
            file.write(page.encode(errors="replace"))

    def __str__(self) -> str:
        return as_text(self._findings)

    def __repr__(self) -> str:
        return (
            f"Backtest(error_ratio={self.error_ratio:.2f}, "
            f"interval_ratio={self.interval_ratio:.2f}, coverage={self.coverage:.2f})"
        )


@with_keywords(BacktestOptions, Options, ReadOptions)
def backtest(data: Any, **keywords: Any) -> Backtest:
    """Hold units out in turn, fit on the others, and judge the forecasts against the calendar's.

    `data` and `keywords` are those of `training.fit`. `lead_time`, `warning` and `critical` set
    the alarm, as they do for an asset. Raises `edge_agent.UserError` if any will not do.
    """
    if data is None:
        raise UserError("A backtest needs histories. Give a path, columns or a DataFrame.")
    own, options, read_options = from_keywords(keywords, BacktestOptions, Options, ReadOptions)
    fleet = load_fleet(data, options, read_options)
    return Backtest(
        investigate(source_name(data), fleet, options, own.folds or 4, own.alarm_rule(), silent)
    )


def source_name(data: Any) -> str:
    """The files' names without their folders: a report is passed on to other people."""
    items = data if isinstance(data, list | tuple) else [data]
    paths = [Path(item).absolute() for item in items if isinstance(item, str | PathLike)]
    return listed((fsencode(path.name).decode(errors="replace") for path in paths), 3)
