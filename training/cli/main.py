"""The `edge-train` program."""

from importlib.util import find_spec

import click

from edge_agent.cli.base import Program, example, say

_COMMANDS = "demo simulate inspect fit backtest plot laws reproduce"
_EXTRA = ("sklearn", "skl2onnx", "scipy", "onnx", "joblib", "matplotlib", "amqtt")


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


def main() -> None:
    missing = [name for name in _EXTRA if find_spec(name) is None]
    if missing:
        say(
            f"Error: edge-train needs the [train] extra; this install lacks {', '.join(missing)}. "
            'In the project\'s folder, run: pip install ".[train]". '
            "A gateway needs only edge-agent, which works without it."
        )
        raise SystemExit(2)
    program()
