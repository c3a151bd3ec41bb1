"""The `edge-train` program."""

import click

from edge_agent.cli.base import Program, example

_COMMANDS = "demo simulate inspect lives fit backtest plot laws reproduce"


@click.group(
    "edge-train",
    cls=Program,
    homes={name: f"training.cli.{name}:{name}" for name in _COMMANDS.split()},
    epilog=example(
        "edge-train demo",
        "edge-train fit wear.csv --unit pump --time hours --readings vibration -o pump.rul",
    ),
)
@click.version_option(package_name="rul-edge-agent")
def program() -> None:
    """Turn histories of worn parts into a model file, and say how far it can be trusted."""
