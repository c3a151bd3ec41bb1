"""The `--config` option of every command that reads the configuration."""

from pathlib import Path

import click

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
