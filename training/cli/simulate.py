"""`edge-train simulate`."""

from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.files import check_writable, replacing


@click.command(epilog=example("edge-train simulate crack --units 10 -o cracks.csv"))
@click.argument("part", type=click.Choice(["crack", "paris", "creep"]))
@click.option(
    "--units",
    type=click.IntRange(1, 100_000),
    default=10,
    show_default=True,
    metavar="N",
    help="How many parts.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="S", help="Same seed, same file."
)
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), help="The CSV file to write."
)
def simulate(part: str, units: int, seed: int, output: Path) -> None:
    """Write histories of a paper's simulated part, each from new until it fails.

    The columns are unit, time, state and reading; creep adds temperature and speed.
    Parts fail at a state of 7 (crack), 40 (paris) or 1.5 (creep).
    """
    import numpy as np

    from training.data import simulation

    check_writable(output)
    table = simulation.simulate(simulation.PARTS[part], units, seed)
    rows = np.column_stack(list(table.values()))
    with replacing(output) as file:
        np.savetxt(file, rows, "%.8g", ",", header=",".join(table), comments="")
    say(f"Wrote {len(rows)} rows of {units} units to {output}. Columns: {', '.join(table)}.")
