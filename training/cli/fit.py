"""`edge-train fit`."""

import textwrap
from pathlib import Path

import click

from edge_agent.cli.base import example
from edge_agent.cli.option_flags import option_flags
from edge_agent.cli.table_flags import table_options
from edge_agent.tables.options import ReadOptions
from training.options import Options


@click.command(
    epilog=example(
        "edge-train fit wear.csv --unit pump --time hours --readings vibration -o pump.rul",
        "edge-train fit --time hours --readings vibration --threshold 7.1 -o pump.rul",
    )
)
@click.argument("data", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    help="The model file to write.",
)
@option_flags(Options, "options")
@table_options
def fit(data: tuple[Path, ...], output: Path, options: Options, read_options: ReadOptions) -> None:
    """Fit a model to histories of worn parts, or from a law or a threshold alone."""
    from edge_agent.bundle.writer import save_model
    from training.cli.loading import check_output, read_fleet
    from training.cli.progress import terminal_progress
    from training.fitting import fit_fleet

    check_output("-o", output, data, options)
    fleet = read_fleet(data, options, read_options)
    model = fit_fleet(fleet, options, terminal_progress())
    save_model(model, output)

    for sentence in model.verdict.splitlines():
        click.echo(textwrap.fill(sentence, 100, subsequent_indent="  ", break_on_hyphens=False))
    click.echo(f"Wrote {output} (model {model.checksum}).")
