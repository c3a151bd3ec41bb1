"""`edge-train lives`."""

import json
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.option_flags import option_flags
from edge_agent.cli.table_flags import table_options
from edge_agent.errors import UserError
from edge_agent.tables.options import ReadOptions
from training.options import Options
from training.report.terminal import echo


@click.command(
    epilog=example(
        "edge-train lives export.csv --time Timestamp --readings Vibration --plot lives.png",
        "edge-train lives --events log.csv --failure 'Work=*failed*' --json",
    )
)
@click.argument("data", type=Path, nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--plot", type=Path, metavar="FILE.png", help="Also draw them, as PNG or SVG.")
@option_flags(Options, "options")
@table_options
def lives(
    data: tuple[Path, ...],
    as_json: bool,
    plot: Path | None,
    options: Options,
    read_options: ReadOptions,
) -> None:
    """Show how the data are cut into lives, without fitting.

    Takes the options of `fit`. With --events and no DATA, the lives come from the log alone.
    """
    from edge_agent.tables.progress import reporting_progress
    from training.cli.loading import check_output
    from training.cli.progress import terminal_progress
    from training.data.loading import cut_fleet
    from training.report.lives_table import lives_as_dict, lives_as_text

    if not data and not options.events:
        raise UserError("Name a data file, or a maintenance log with --events.")
    if plot:
        if plot.suffix.lower() not in (".png", ".svg"):
            raise UserError(f"--plot is {plot}. Name a file that ends in .png or .svg.")
        check_output("--plot", plot, data, options)
    with reporting_progress(say):
        fleet = cut_fleet(list(data), options, read_options, terminal_progress())
    time_unit, zone = options.time_unit_of(fleet.columns), read_options.zone()
    for note in fleet.notes:
        say(f"Note: {note}")
    if as_json:
        echo(json.dumps(lives_as_dict(fleet, time_unit), indent=2, allow_nan=False))
    else:
        echo(lives_as_text(fleet, time_unit, zone))
    if plot:
        from training.report.lives_plot import plot_lives  # matplotlib is slow to import

        for note in plot_lives(fleet, plot, state=options.state, zone=zone):
            say(f"Note: {note}")
        say(f"Wrote {plot}.")
