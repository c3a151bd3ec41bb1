"""`edge-train backtest`."""

import json
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.table_flags import table_options
from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.tables.options import ReadOptions
from training.cli.flags import fit_options
from training.options import Options
from training.report.terminal import echo


@click.command(
    epilog=example(
        "edge-train backtest wear.csv --unit pump --time hours --readings vibration \\",
        "    --lead-time 200 --report pumps.html",
    )
)
@click.argument("data", type=Path, nargs=-1, required=True)
@click.option(
    "--folds",
    type=int,
    default=4,
    show_default=True,
    metavar="K",
    help="How many groups of units to hold out in turn.",
)
@click.option(
    "--lead-time",
    type=float,
    metavar="T",
    help="How far ahead the alarm looks.  [default: a tenth of the typical life]",
)
@click.option(
    "--warning",
    default=AlarmRule.warning,
    show_default=True,
    metavar="P",
    help="The chance of failure within the lead time that raises a warning.",
)
@click.option(
    "--critical",
    default=AlarmRule.critical,
    show_default=True,
    metavar="P",
    help="The chance that makes it critical.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--report", type=Path, metavar="FILE.html", help="Also write a report to pass on.")
@fit_options
@table_options
def backtest(
    data: tuple[Path, ...],
    folds: int,
    lead_time: float | None,
    warning: float,
    critical: float,
    as_json: bool,
    report: Path | None,
    options: Options,
    read_options: ReadOptions,
) -> None:
    """Try a model on units that it has not seen, against the calendar.

    Takes the options of `fit`. Says how good the forecasts were, and what replacing parts on
    the alarm would have missed and wasted.
    """
    from training.cli.loading import check_output, read_fleet
    from training.cli.progress import terminal_progress
    from training.evaluation.api import Backtest, source_name
    from training.evaluation.findings import investigate

    rule = AlarmRule(lead_time=lead_time, warning=warning, critical=critical)
    if report:
        check_output("--report", report, data, options)
    fleet = read_fleet(data, options, read_options)
    result = Backtest(
        investigate(source_name(data), fleet, options, folds, rule, terminal_progress())
    )
    if report:
        result.save_report(report)
        say(f"Wrote {report}.")
    echo(json.dumps(result.as_dict(), indent=2, allow_nan=False) if as_json else str(result))
