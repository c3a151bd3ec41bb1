"""`edge-train plot`."""

from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.table_flags import table_options
from edge_agent.errors import UserError
from edge_agent.files import check_writable
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.progress import reporting_progress


@click.command(
    epilog=example(
        "edge-agent replay pump.rul pump7.csv | edge-train plot - -o pump7.png",
        "edge-train plot export.csv --asset pump7 -o readings.svg",
    )
)
@click.argument("file", type=Path)
@click.option("-o", "--output", type=Path, required=True, help="The picture: .png or .svg.")
@click.option("--asset", "assets", multiple=True, metavar="NAME", help="Only this. Repeatable.")
@click.option("--unit", metavar="COL", help="A table's unit column, if it is not the first.")
@click.option("--time", metavar="COL", help="A table's time column, if it is not the second.")
@table_options
def plot(
    file: Path,
    output: Path,
    assets: tuple[str, ...],
    unit: str | None,
    time: str | None,
    read_options: ReadOptions,
) -> None:
    """Draw forecasts or readings as PNG or SVG.

    FILE is the output of `edge-agent replay` (or - to pipe it in), or of `edge-agent export`.
    """
    from training.report.plot import FORMATS, plot_file

    if output.suffix.lower() not in FORMATS:
        raise UserError(f"-o is {output}. Name a file that ends in {' or '.join(FORMATS)}.")
    check_writable(output)
    with reporting_progress(say):
        notes = plot_file(
            file, output, assets=assets, unit=unit, time=time, read_options=read_options
        )
    for note in notes:
        say(f"Note: {note}")
    say(f"Wrote {output}.")
