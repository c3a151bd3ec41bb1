"""`edge-agent model`."""

import json
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.config_flag import apply_change, config_option

_assets = click.option(
    "--asset", "names", multiple=True, metavar="NAME", help="For this asset. Repeatable."
)


@click.group(
    epilog=example("edge-agent model inspect pump.rul", "edge-agent model install pump.rul")
)
def model() -> None:
    """Inspect, install and roll back models."""


@model.command(epilog=example("edge-agent model inspect pump.rul"))
@click.argument("file", metavar="MODEL", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def inspect(file: Path, as_json: bool) -> None:
    """Show a model's columns, method, training data and test results."""
    from edge_agent.bundle.describe import describe, describe_text
    from edge_agent.bundle.reader import read_model

    loaded = read_model(file)
    click.echo(json.dumps(describe(loaded), indent=2) if as_json else describe_text(loaded))


@model.command(epilog=example("edge-agent model install pump.rul --asset pump7"))
@click.argument("file", metavar="MODEL", type=Path)
@_assets
@click.option("--force", is_flag=True, help="Even if it does clearly worse on the kept lives.")
@config_option
def install(path: Path, file: Path, names: tuple[str, ...], force: bool) -> None:
    """Check a model and let it take over.

    It is first compared with the model in use, on the kept lives that have ended. Then it is
    copied to models/ beside the configuration, and replays each asset's kept readings. Without
    --asset, it replaces the model with the same file name, or else the only one with the same
    columns.
    """
    from edge_agent.admin.models import install_model
    from edge_agent.config.schema import load_config

    copy, changed = install_model(
        load_config(path), file, list(dict.fromkeys(names)), say, force=force
    )
    if not changed:
        say(f"Installed as {copy}. No asset has changed its model; name one with --asset.")
    else:
        say(
            f"Installed as {copy}, for {', '.join(changed)}. `edge-agent model rollback` undoes it."
        )
    apply_change(path)


@model.command(epilog=example("edge-agent model rollback --asset pump7"))
@_assets
@config_option
def rollback(path: Path, names: tuple[str, ...]) -> None:
    """Go back to the model before the last install."""
    from edge_agent.admin.models import roll_back_model
    from edge_agent.config.schema import load_config

    say(f"Back to the previous model: {', '.join(roll_back_model(load_config(path), names))}.")
    apply_change(path)
