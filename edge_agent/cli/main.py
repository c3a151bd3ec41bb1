"""The `edge-agent` program."""

import click

from edge_agent.cli.base import Program, example

_COMMANDS = "run replay watch status init probe config asset model export service"


@click.group(
    cls=Program,
    homes={name: f"edge_agent.cli.{name}:{name}" for name in _COMMANDS.split()},
    epilog=example("edge-agent replay pump.rul pump7.csv", "edge-agent run --config agent.toml"),
)
@click.version_option(package_name="rul-edge-agent")
def main() -> None:
    """Forecast remaining useful life on a gateway and publish it over MQTT."""
