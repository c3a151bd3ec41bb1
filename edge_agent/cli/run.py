"""`edge-agent run`."""

from pathlib import Path

import click

from edge_agent.cli.base import example
from edge_agent.cli.config_flag import config_option


@click.command(epilog=example("edge-agent run --config agent.toml"))
@config_option
def run(path: Path) -> None:
    """Serve the configured assets until stopped.

    Readings come from the broker, and a forecast goes back for each.
    SIGHUP reloads the configuration; SIGTERM or Ctrl-C stops.
    """
    from edge_agent.service.signals import Signals

    signals = Signals()  # before the slow imports: an early signal must not kill the process

    from edge_agent.service.agent import LinkDied
    from edge_agent.service.startup import serve
    from edge_agent.service.systemd import start_log

    start_log()
    try:
        serve(path, signals)
    except LinkDied:
        raise click.ClickException("The link's thread has died. Start the agent again.") from None
