"""What the commands that read or change the configuration share."""

from pathlib import Path

import click

from edge_agent.cli.base import say
from edge_agent.errors import UserError

_LOCAL = Path("agent.toml")
_INSTALLED = Path("/etc/edge-agent/agent.toml")


def _default() -> Path:
    try:
        return _INSTALLED if not _LOCAL.exists() and _INSTALLED.exists() else _LOCAL
    except PermissionError:  # it is there, and reading it will say what to do
        return _INSTALLED


config_option = click.option(
    "--config",
    "path",
    type=Path,
    metavar="FILE",
    envvar="EDGE_AGENT_CONFIG",
    default=_default,
    help=f"The configuration. Default: EDGE_AGENT_CONFIG, else ./{_LOCAL}, else {_INSTALLED}.",
)


def apply_change(path: Path) -> bool:
    """After an edit: reload a running agent, and report the result. False if none runs."""
    from edge_agent.admin.access import reload_agent
    from edge_agent.admin.permissions import obstacles
    from edge_agent.config.schema import load_config

    try:
        config = load_config(path)
        for obstacle in obstacles(config):
            say(obstacle)
        problems = reload_agent(config)
    except UserError as error:
        say(f"The file is changed, but the agent has not reloaded it. {error}")
        return True
    if problems is not None:
        report_reload(problems)
    return problems is not None


def report_reload(problems: list[str]) -> None:
    say("The running agent has reloaded the configuration.")
    for problem in problems:
        say(f"It reports: {problem}")
