"""Check a command's output file, and load its data."""

from collections.abc import Sequence
from pathlib import Path

from edge_agent.cli.base import say
from edge_agent.errors import UserError
from edge_agent.files import check_writable
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.progress import reporting_progress
from training.cli.progress import terminal_progress
from training.data.fleet import Fleet
from training.data.loading import load_fleet
from training.options import Options


def check_output(flag: str, output: Path, data: Sequence[Path], options: Options) -> None:
    """Refuse now, and not after minutes of work, a file that cannot or must not be written."""
    check_writable(output)
    inputs = *data, options.pairs, *options.events
    if output.resolve() in {Path(path).resolve() for path in inputs if path}:
        raise UserError(f"{flag} {output} would overwrite the data. Name another file.")


def read_fleet(data: Sequence[Path], options: Options, read_options: ReadOptions) -> Fleet:
    """Load the data, and tell the user how it was read."""
    with reporting_progress(say):
        fleet = load_fleet(list(data), options, read_options, terminal_progress())
    for note in fleet.notes:
        say(f"Note: {note}")
    if fleet.units:
        rows, failed = sum(len(unit.ages) for unit in fleet.units), len(fleet.failures)
        read = f"Read {rows} rows. " if fleet.columns.readings else ""
        cut_short = any(life.ended in ("replacement", "repair") for life in fleet.lives)
        others = "replaced, repaired or still running" if cut_short else "still running"
        say(f"{read}Units: {failed} failed, {len(fleet.units) - failed} {others}.")
    return fleet
