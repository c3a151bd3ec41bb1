"""`edge-train reproduce`."""

import json
import textwrap
from dataclasses import asdict, astuple
from importlib import import_module
from pathlib import Path

import click

from edge_agent.cli.base import example
from training.report.terminal import aligned

_STUDIES = {
    "ensemble": "ensemble:table_one",
    "filter": "ensemble:filter_tables",
    "paris": "paris:run",
    "creep": "creep:run",
    "surrogate": "jules:run",
    "kalman": "kalman:run",
}


@click.command(
    epilog=example(
        "edge-train reproduce ensemble --quick", "edge-train reproduce surrogate --data CMAPSSData"
    )
)
@click.argument("study", type=click.Choice(list(_STUDIES)), metavar="STUDY")
@click.option("--quick", is_flag=True, help="Fewer runs: quicker, and less precise.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--data", type=click.Path(path_type=Path), help="The folder of NASA's C-MAPSS files.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="The random seed.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: all]")
def reproduce(
    study: str, quick: bool, as_json: bool, data: Path | None, seed: int, jobs: int | None
) -> None:
    """Reproduce a paper's table, and print its figures beside ours.

    \b
    STUDY is one of:
      ensemble   Baraldi, Compare et al. 2013, Tables 1 and 2: the measurement ensemble
      filter     the same, Tables 4 and 5: learned against analytical measurement model
      paris      Zio, Peloni 2011: credibility weights, with and without outliers
      creep      Baraldi, Cadini et al. 2013, Tables VI and VII: three kinds of knowledge
      surrogate  Jules et al. 2023, Table I; needs --data
      kalman     no paper: the particle filter against the exact answer
    """
    from training.cli.progress import terminal_progress
    from training.studies.study import Setting

    module, name = _STUDIES[study].split(":")
    setting = Setting(quick=quick, seed=seed, data=data, jobs=jobs, progress=terminal_progress())
    report = getattr(import_module(f"training.studies.{module}"), name)(setting)
    if as_json:
        click.echo(json.dumps({"study": study, "quick": quick, **asdict(report)}, indent=2))
        return
    rows = [["", "paper", "ours", "spread"]]
    for name, *values in map(astuple, report.figures):
        rows.append([name, *("-" if value is None else f"{value:.4g}" for value in values)])
    click.echo("\n".join([report.source, "", *aligned(rows), ""]))
    for note in "The spread is the standard deviation over runs.", *report.notes:
        click.echo(textwrap.fill(note, 100))
