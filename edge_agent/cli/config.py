"""`edge-agent config`."""

import json
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.config_flag import apply_change, config_option, report_reload
from edge_agent.errors import UserError
from edge_agent.text import counted


@click.group(epilog=example("edge-agent config set mqtt.host 10.0.0.5", "edge-agent config check"))
def config() -> None:
    """Check, read and change the configuration."""


@config.command(epilog=example("edge-agent config check --models"))
@config_option
@click.option("--models", is_flag=True, help="Also run each model, and check the tags against it.")
def check(path: Path, models: bool) -> None:
    """Check every key, and that the files it names are there."""
    from edge_agent.admin.checking import faults
    from edge_agent.config.schema import load_config

    settings = load_config(path)
    if found := list(faults(settings, load_models=models)):
        raise UserError("\n".join(f"{path}: {fault}" for fault in found))
    assets = counted(len(settings.assets), "asset")
    click.echo(f"{path} is valid: {assets}, broker {settings.mqtt.address}.")
    if settings.assets and not models:
        say("Add --models to load and try the models too.")


@config.command(epilog=example("edge-agent config get mqtt.port", "edge-agent config get assets"))
@click.argument("key")
@config_option
def get(path: Path, key: str) -> None:
    """Print the value of KEY, or its default. A section is printed as JSON."""
    from edge_agent.config.editing import get_value

    value = get_value(path, key)
    click.echo(value if isinstance(value, str) else json.dumps(value, indent=2, default=str))


@config.command(
    "set",
    context_settings={"ignore_unknown_options": True},  # a value may be negative
    epilog=example("edge-agent config set assets.pump7.lead_time 72"),
)
@click.argument("key")
@click.argument("value")
@config_option
def set_(path: Path, key: str, value: str) -> None:
    """Set KEY, keeping the file's comments.

    A value that would make the file invalid is refused. A running agent applies the change.
    """
    from edge_agent.config.editing import set_value

    set_value(path, key, value)
    apply_change(path)


@config.command(epilog=example("edge-agent config unset assets.pump7.lead_time"))
@click.argument("key")
@config_option
def unset(path: Path, key: str) -> None:
    """Remove KEY, so that its default applies."""
    from edge_agent.config.editing import unset_value

    unset_value(path, key)
    apply_change(path)


@config.command(epilog=example("edge-agent config reload"))
@config_option
def reload(path: Path) -> None:
    """Have the running agent reload a file that was edited by hand, and wait until it has."""
    from edge_agent.admin.access import reload_agent
    from edge_agent.config.schema import load_config

    if (problems := reload_agent(load_config(path))) is None:
        raise UserError(f"No agent runs on {path}. It will read the file when it starts.")
    report_reload(problems)
