"""`edge-agent export`."""

import io
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.config_flag import config_option
from edge_agent.files import replacing

if TYPE_CHECKING:
    from edge_agent.admin.export import Exported


@click.command(epilog=example("edge-agent export --like pump7 -o pumps.csv"))
@click.option("-o", "--output", type=Path, metavar="FILE", help="Default: standard output.")
@click.option("--asset", "names", multiple=True, metavar="NAME", help="Only this one. Repeatable.")
@click.option("--like", metavar="NAME", help="Only the assets that run the same model as this one.")
@config_option
def export(path: Path, output: Path | None, names: tuple[str, ...], like: str | None) -> None:
    """Write the kept readings as a CSV for `edge-train fit`.

    Each life is a unit: pump7, then pump7#2 after a reset. The agent may be running.
    """
    from edge_agent.admin.access import read_only_store
    from edge_agent.admin.export import export_readings
    from edge_agent.config.schema import load_config

    with read_only_store(load_config(path)) as store:
        if output is None:
            done = export_readings(store, names, like, sys.stdout)
        else:
            with replacing(output) as file:
                text = io.TextIOWrapper(file, "utf-8", newline="")
                try:
                    done = export_readings(store, names, like, text)
                finally:
                    text.detach()
    _advise(done, output or Path("FILE.csv"))


def _advise(done: "Exported", output: Path) -> None:
    columns, lives = done.columns, len(done.failed) + len(done.survivors)
    say(f"Wrote {done.rows:,} readings. Lives: {lives}, of which failed: {len(done.failed)}.")
    if done.truncated and columns.dated:
        units = ", ".join(done.truncated)
        say(f"The first readings of {units} were dropped, so `fit` would take them for too young.")
    command = ["edge-train", "fit", str(output), "--unit", columns.unit or "unit"]
    command += ["--time", columns.time]
    lists = {"readings": columns.readings, "conditions": columns.conditions}
    for flag, values in (lists | {"survivors": tuple(done.survivors)}).items():
        command += [f"--{flag}", ",".join(values)] if values else []
    say(f"To learn from them, with your earlier files:\n  {shlex.join(command)} -o new.rul")
