"""`edge-train demo`."""

from pathlib import Path

import click

from edge_agent.cli.base import example
from edge_agent.cli.option_flags import option_flags
from edge_agent.cli.table_flags import table_options
from edge_agent.tables.options import ReadOptions
from training.options import Options


@click.command(
    epilog=example(
        "edge-train demo", "edge-train demo wear.csv --unit pump --time hours --readings vibration"
    )
)
@click.argument("data", nargs=-1, type=click.Path(path_type=Path))
@click.option("--watch", metavar="UNIT", help="The unit to hold out and send.  [default: the last]")
@option_flags(Options, "options")
@table_options
def demo(
    data: tuple[Path, ...], watch: str | None, options: Options, read_options: ReadOptions
) -> None:
    """Run the whole job: fit, start a broker and an agent, and watch a part wear out.

    Without DATA it simulates fatigue cracks. With DATA and the options of `fit`, it does the
    same on your histories. It uses a free loopback port and leaves nothing behind.
    """
    from training.cli.loading import read_fleet
    from training.cli.progress import terminal_progress
    from training.demo.show import show, simulated

    if data:
        fleet = read_fleet(data, options, read_options)
    else:
        click.echo("Simulated fatigue cracks, read by one noisy sensor (Baraldi et al. 2013).")
        fleet, options = simulated(options)
    show(fleet, options, watch, terminal_progress())
