"""`edge-train backtest`."""

import json
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.option_flags import option_flags
from edge_agent.cli.table_flags import table_options
from edge_agent.errors import UserError
from edge_agent.tables.options import ReadOptions
from training.options import BacktestOptions, Options
from training.report.terminal import echo


@click.command(
    epilog=example(
        "edge-train backtest wear.csv --unit pump --time hours --readings vibration \\",
        "    --lead-time 200 --report pumps.html",
    )
)
@click.argument("data", type=Path, nargs=-1)
@option_flags(BacktestOptions, "backtest_options")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--report", type=Path, metavar="FILE.html", help="Also write an HTML report.")
@option_flags(Options, "options")
@table_options
def backtest(
    data: tuple[Path, ...],
    backtest_options: BacktestOptions,
    as_json: bool,
    report: Path | None,
    options: Options,
    read_options: ReadOptions,
) -> None:
    """Score a model on held-out units, against the calendar.

    Takes the options of `fit`. Says how good the forecasts were, and what replacing parts on
    the alarm would have missed and wasted.
    """
    from training.backtesting import Backtest
    from training.cli.loading import check_output, read_fleet
    from training.cli.progress import terminal_progress
    from training.fitting import backtest_fleet

    if not data and not options.events:
        raise UserError("A backtest needs histories. Name a data file, or a log with --events.")
    if report:
        check_output("--report", report, data, options)
    fleet = read_fleet(data, options, read_options)
    evaluation = backtest_fleet(fleet, options, backtest_options, terminal_progress())
    result = Backtest(evaluation, data or options.events)
    if report:
        result.save_report(report)
        say(f"Wrote {report}.")
    echo(json.dumps(result.as_dict(), indent=2, allow_nan=False) if as_json else str(result))
