"""`edge-agent export`."""

import io
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.config_flag import config_option
from edge_agent.files import replacing


@click.command(epilog=example("edge-agent export --like pump7 -o pumps.csv"))
@click.option("-o", "--output", type=Path, metavar="FILE", help="Default: standard output.")
@click.option("--asset", "names", multiple=True, metavar="NAME", help="Only this one. Repeatable.")
@click.option("--like", metavar="NAME", help="Only the assets that run the same model as this one.")
@config_option
def export(path: Path, output: Path | None, names: tuple[str, ...], like: str | None) -> None:
    """Write the kept readings as a CSV, and print the `edge-train fit` command for it.

    Each reset begins a unit: pump7, then pump7#2. The columns life, began and ended tell its lives
    apart. Where `fit` needs a log of the replacements and repairs, that is written beside FILE.
    The agent may be running.
    """
    from edge_agent.admin import refit
    from edge_agent.admin.access import read_only_store
    from edge_agent.admin.export import export_readings, write_log
    from edge_agent.config.schema import load_config

    config, log = load_config(path), None
    with read_only_store(config) as store, _opened(output) as file:
        done = export_readings(config, store, names, like, file)
    failed = sum(life.ended == "failure" for life in done.lives)
    say(f"Wrote {done.rows:,} readings. Lives: {len(done.lives)}, of which failed: {failed}.")
    if refit.needs_log(done) and output is None:
        say("`fit` also needs the log of replacements and repairs. To get it, export with -o FILE.")
    elif refit.needs_log(done) and output is not None:
        with _opened(log := output.with_name(f"{output.stem}-log.csv")) as file:
            write_log(done.log, file)
        say(f"Wrote their replacements and repairs to {log}.")
    for note in refit.cautions(done):
        say(f"Note: {note}")
    command = refit.fit_command(done, output or Path("FILE.csv"), log)
    say(f"To learn from them:\n  {shlex.join(command)}")


@contextmanager
def _opened(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
        return
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        try:
            yield text
        finally:
            text.detach()
