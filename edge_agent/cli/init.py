"""`edge-agent init`."""

import shlex
import socket
from pathlib import Path

import click

from edge_agent.cli.base import example, say


def host_name() -> str:
    return socket.gethostname().partition(".")[0] or "gw1"


@click.command(epilog=example("edge-agent init --id gw1 --host broker.plant.example"))
@click.option(
    "--config",
    "path",
    type=Path,
    metavar="FILE",
    envvar="EDGE_AGENT_CONFIG",
    default="agent.toml",
    help="The file to make. Default: EDGE_AGENT_CONFIG, else ./agent.toml.",
)
@click.option(
    "--id", "name", default=host_name, help="Names the agent in topics. Default: host name."
)
@click.option("--host", default="127.0.0.1", show_default=True, help="The broker's host.")
@click.option("--port", default=1883, show_default=True, help="The broker's port.")
def init(path: Path, name: str, host: str, port: int) -> None:
    """Write a commented configuration to start from."""
    from edge_agent.config.editing import create_config

    create_config(path, {"agent.id": name, "mqtt.host": host, "mqtt.port": port})
    flag = "" if path == Path("agent.toml") else f" --config {shlex.quote(str(path))}"
    say(f"Wrote {path}. Next:")
    say(f"  edge-agent asset add pump7 --model pump.rul --topic plant/pump7/readings{flag}")
    say(f"  edge-agent run{flag}")
    say(f"For the plant's own topics and tags: edge-agent probe --model pump.rul{flag}")
