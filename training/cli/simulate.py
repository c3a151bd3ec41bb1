"""`edge-train simulate`."""

import csv
import io
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.errors import UserError
from edge_agent.files import check_writable, replacing
from edge_agent.text import counted


@click.command(
    epilog=example(
        "edge-train simulate plant -o export.csv",
        "edge-train simulate crack --units 10 -o cracks.csv",
    )
)
@click.argument("part", type=click.Choice(["plant", "crack", "paris", "creep"]))
@click.option(
    "--units",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help="How many parts, or machines.  [default: 10; for plant, 8]",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="S", help="Same seed, same file."
)
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), help="The CSV file to write."
)
def simulate(part: str, units: int | None, seed: int, output: Path) -> None:
    """Write a simulated plant's export and log, or histories of a paper's part.

    plant is a year of fans that stop, start, and have their impellers cleaned and replaced. The
    export has one tag a row, and the maintenance log is written beside it as log.csv.

    The others run from new until they fail, at a state of 7 (crack), 40 (paris) or 1.5 (creep).
    Their columns are unit, time, state and reading; creep adds temperature and speed.
    """
    check_writable(output)
    if part == "plant":
        _write_plant(units or 8, seed, output)
    else:
        _write_parts(part, units or 10, seed, output)


def _write_parts(part: str, units: int, seed: int, output: Path) -> None:
    import numpy as np

    from training.data import simulation

    table = simulation.simulate(simulation.PARTS[part], units, seed)
    rows = np.column_stack(list(table.values()))
    with replacing(output) as file:
        np.savetxt(file, rows, "%.8g", ",", header=",".join(table), comments="")
    say(f"Wrote {len(rows)} rows of {units} units to {output}. Columns: {', '.join(table)}.")


def _write_plant(fans: int, seed: int, output: Path) -> None:
    from training.data import plant

    log = output.with_name("log.csv")
    check_writable(log)
    if output.name.casefold() == log.name:
        raise UserError(f"-o is {output}, which is the name for the log. Use -o export.csv.")
    if log.exists() and not log.read_bytes().startswith(",".join(plant.LOG_HEADER).encode()):
        raise UserError(
            f"{log} exists and is not a simulated log. Move it, or give -o another folder."
        )
    year = plant.simulate_plant(fans, seed)
    _write_csv(output, plant.EXPORT_HEADER, year.export())
    _write_csv(log, plant.LOG_HEADER, year.log())
    say(
        f"Wrote a year of {counted(fans, 'fan')} to {output}, and "
        f"{counted(len(year.jobs), 'work order')} to {log}. To fit a model:"
    )
    done = {job.work for job in year.jobs}
    kinds = {"replacement": plant.REPLACED, "repair": plant.CLEANED}
    patterns = [f"--{kind} 'Work={work}'" for kind, work in kinds.items() if work in done]
    click.echo(
        f"edge-train fit {shlex.quote(str(output))} --time Timestamp --readings Vibration "
        f"--conditions Load \\\n"
        f"    --running 'Load > 20' --threshold {plant.LIMIT} "
        f"--events {shlex.quote(str(log))} \\\n"
        f"    {' '.join(patterns)} -o fans.rul"
    )


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    with replacing(path) as file:
        file.write(text.getvalue().encode())
