"""`edge-train fit`."""

import textwrap
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.table_flags import table_options
from edge_agent.files import check_writable
from edge_agent.tables.layout import Layout
from training.cli.flags import fit_options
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
@fit_options
@table_options
def fit(data: tuple[Path, ...], output: Path, options: Options, layout: Layout) -> None:
    """Fit a model to histories of worn parts, or from a law or a threshold alone."""
    from edge_agent.bundle.writer import save_model
    from edge_agent.errors import UserError
    from training.cli.progress import terminal_progress
    from training.fitting import fit_fleet
    from training.loading import load_fleet

    check_writable(output)
    if output.resolve() in {Path(path).resolve() for path in (*data, options.pairs) if path}:
        raise UserError(
            f"-o {output} would overwrite the data. Name another file, such as model.rul."
        )
    fleet = load_fleet(list(data), options, layout)
    for note in fleet.notes:
        say(note)
    if fleet.units:
        rows, running = (
            sum(len(u.ages) for u in fleet.units),
            len(fleet.units) - len(fleet.failures),
        )
        say(f"Read {rows} rows. Units: {len(fleet.failures)} failed, {running} still running.")
    model = fit_fleet(fleet, options, terminal_progress())
    save_model(model, output)

    untested = (
        f"Fitted the {model.recipe.kind} method. It has not been tried on held-out units: "
        "`edge-train backtest` does that, given histories."
    )
    for sentence in *model.record["notes"], *model.record.get("verdict", [untested]):
        click.echo(textwrap.fill(sentence, 100, subsequent_indent="  ", break_on_hyphens=False))
    click.echo(f"Wrote {output} (model {model.checksum}).")
