"""`edge-agent service`."""

from contextlib import suppress
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.init import host_name
from edge_agent.errors import UserError

_root = click.option(
    "--root", type=Path, metavar="DIR", help="Work under this folder, and touch nothing else."
)


@click.group(epilog=example("sudo edge-agent service install"))
def service() -> None:
    """Install the agent as a systemd service, or remove it."""


@service.command(
    epilog=example("sudo edge-agent service install", "edge-agent service install --root image/")
)
@_root
@click.option("--instance", metavar="NAME", help="Set up edge-agent@NAME, one of several agents.")
def install(root: Path | None, instance: str | None) -> None:
    """Write the units, a user, a configuration and a broker ACL.

    A configuration or ACL that is already there is kept.
    """
    from edge_agent.admin import installing, permissions
    from edge_agent.config.schema import load_config

    if root is None:
        installing.require_systemd()
    if advice := installing.unusable_program():
        if root is None:
            raise UserError(advice)
        say(advice)
    for path in installing.install(root or Path("/"), host_name(), instance):
        click.echo(path)
    if root is None:
        installing.system("systemd-sysusers", "edge-agent.conf")
        installing.system("systemctl", "daemon-reload")
    with suppress(UserError):  # a kept configuration may be invalid, which `config check` reports
        settings = (root or Path("/")) / permissions.SETTINGS / f"{instance or 'agent'}.toml"
        for obstacle in permissions.obstacles(load_config(settings)):
            say(obstacle)
    unit = f"edge-agent@{instance}" if instance else "edge-agent"
    say(f"Next, edit /etc/edge-agent/{instance or 'agent'}.toml, and then:")
    say(f"  sudo systemctl enable --now {unit}")


@service.command(epilog=example("sudo edge-agent service uninstall"))
@_root
def uninstall(root: Path | None) -> None:
    """Stop the agents and remove the units. Configuration, models and state stay."""
    from edge_agent.admin import installing

    if root is None:
        installing.require_systemd()
        # As patterns, which may match nothing without that being an error.
        installing.system("systemctl", "stop", "edge-agent.servic[e]", "edge-agent@*.service")
    for path in installing.uninstall(root or Path("/")):
        click.echo(path)
    if root is None:
        installing.system("systemctl", "daemon-reload")
    say("The service is removed. /etc/edge-agent and /var/lib/edge-agent are kept.")
