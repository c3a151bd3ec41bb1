"""`edge-agent watch`."""

import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from edge_agent.cli.base import example
from edge_agent.cli.config_flag import config_option
from edge_agent.text import excerpt

if TYPE_CHECKING:
    from edge_agent.admin.listening import Watcher

_HOME, _REST_OF_LINE, _REST_OF_SCREEN = "\x1b[H", "\x1b[K", "\x1b[J"


@click.command(epilog=example("edge-agent watch", "edge-agent watch --host 10.0.0.5 --once"))
@config_option
@click.option("--host", help="The broker's host. With it, no configuration is needed.")
@click.option("--port", type=click.IntRange(1, 65535), help="The broker's port.")
@click.option("--prefix", help="The first level of the topics. Default: rul.")
@click.option("--all", "everyone", is_flag=True, help="Every agent on the broker, not only this.")
@click.option("--once", is_flag=True, help="Print the table once, and end.")
def watch(
    path: Path,
    host: str | None,
    port: int | None,
    prefix: str | None,
    everyone: bool,
    once: bool,
) -> None:
    """Show a live table of all assets, as SCADA sees them.

    RISK is the probability of failure within the asset's lead time. Ctrl-C ends it.
    """
    from edge_agent.admin.listening import Watcher
    from edge_agent.config.schema import MqttSettings, check_name, load_config
    from edge_agent.protocols.mqtt.client import Broker

    named = click.get_current_context().get_parameter_source("path") != ParameterSource.DEFAULT
    config = load_config(path) if named or not (host or port) else None
    mqtt = config.mqtt if config else MqttSettings()
    prefix = prefix or mqtt.prefix
    for level in prefix.split("/"):
        check_name("A level of --prefix", level)
    agent = None if everyone or config is None else config.agent.id
    watcher = Watcher(prefix, agent, config.assets if agent and config else ())
    broker = Broker.of(mqtt, host=host, port=port)
    with suppress(KeyboardInterrupt), watcher.watching(broker) as client:
        _show(lambda: _screen(watcher, client.is_connected()), once)


def _show(screen: Callable[[], list[str]], once: bool) -> None:
    live, shown = sys.stdout.isatty() and not once, None
    if live:
        click.clear()
    while True:
        lines = screen()
        if live:
            height = shutil.get_terminal_size().lines - 1
            if len(lines) > height:
                lines[height - 1 :] = [f"... and {len(lines) - height + 1} more"]
            # No wrapping while it is drawn: a long line would push the top off the screen.
            text = "".join(f"{line}{_REST_OF_LINE}\n" for line in lines)
            click.echo(f"\x1b[?7l{_HOME}{text}{_REST_OF_SCREEN}\x1b[?7h", nl=False)
        elif lines != shown:
            click.echo("\n".join(lines if shown is None else ["", *lines]))
        shown = lines
        if once:
            return
        time.sleep(0.5 if live else 1.0)


def _screen(watcher: "Watcher", connected: bool) -> list[str]:
    from edge_agent.cli.forecast_table import forecast_table

    lines = [] if connected else ["The broker is unreachable. These forecasts may be old."]
    for agent, health in sorted(watcher.health.copy().items()):
        if health.get("online"):
            good, bad = health.get("accepted"), health.get("rejected")
            lines.append(f"Agent {agent} is online: {good} readings accepted, {bad} rejected.")
            problems = health.get("problems")
            lines += [f"  {one}" for one in problems[:3]] if isinstance(problems, list) else []
        else:
            lines.append(f"Agent {agent} is OFFLINE. Its forecasts may be old.")
    lines = [excerpt(line, 500) for line in lines] or [f"No agent publishes on {watcher.where}."]
    return [*lines, "", *forecast_table(watcher.forecasts.copy())]
