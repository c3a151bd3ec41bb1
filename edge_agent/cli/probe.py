"""`edge-agent probe`."""

from pathlib import Path

import click
from click.core import ParameterSource

from edge_agent.cli.base import example, say
from edge_agent.cli.config_flag import config_option
from edge_agent.errors import UserError


@click.command(
    epilog=example(
        "edge-agent probe 'plant/#'",
        "edge-agent probe 'plant/#' --model pump.rul --asset pump7 >> agent.toml",
    )
)
@click.argument("topic", default="#")
@click.option("--model", type=Path, metavar="FILE", help="Print the configuration for this model.")
@click.option("--asset", help="The machine's name, where the topic carries several.")
@click.option(
    "--seconds", type=click.FloatRange(0), default=5, show_default=True, help="How long to listen."
)
@click.option("--rebirth", is_flag=True, help="Ask Sparkplug nodes to name their aliases.")
@config_option
@click.option("--host", help="The broker's host. With it, no configuration is needed.")
@click.option("--port", type=click.IntRange(1, 65535), help="The broker's port.")
def probe(
    topic: str,
    model: Path | None,
    asset: str | None,
    seconds: float,
    rebirth: bool,
    path: Path,
    host: str | None,
    port: int | None,
) -> None:
    """List the tags, formats and rates on TOPIC, a filter; by default, on all topics.

    With --model, the result is an asset's configuration, and the list goes to standard error.
    """
    from msgspec.structs import replace

    from edge_agent.admin.listening import listen
    from edge_agent.config.editing import as_written
    from edge_agent.config.schema import MqttSettings, check_name, load_config
    from edge_agent.inputs.discovery.catalog import Catalog
    from edge_agent.inputs.discovery.suggest import suggest
    from edge_agent.protocols.mqtt.topics import fault_in
    from edge_agent.protocols.sparkplug.host import subscriptions

    if fault := fault_in(topic):
        raise UserError(f"{topic!r} is not a topic filter: {fault}.")
    if asset is not None:
        check_name("--asset", asset)
    named = click.get_current_context().get_parameter_source("path") != ParameterSource.DEFAULT
    config = load_config(path) if named or (path.exists() and not (host or port)) else None
    mqtt = config.mqtt if config else MqttSettings()
    mqtt = replace(mqtt, host=host or mqtt.host, port=port or mqtt.port)
    profile = None
    if model is not None:
        from edge_agent.bundle.reader import read_model

        profile = read_model(model).profile
    try:
        filters = subscriptions(topic)[:1]
    except ValueError:
        filters = (topic,)

    say(f"Listening to {topic} at {mqtt.address} for {seconds:g} s.")
    catalog = Catalog(profile.columns.unit if profile else None)
    listen(mqtt, filters, seconds, catalog, ask=rebirth)
    if not (lines := catalog.lines()):
        raise UserError(
            f"Nothing arrived on {topic}. Try a wider filter or more --seconds, "
            "and check that the broker's ACL lets this user read there."
        )
    click.echo("\n".join(lines), err=profile is not None)
    if model is None or profile is None:
        return
    taken = config.assets if config else ()
    table = suggest(catalog, profile, as_written(model, path), asset, taken)
    if table is None:
        raise UserError("None of these tags holds a number. Try another filter, or more --seconds.")
    click.echo(f"\n{table}")
    say("\nAdd it to the configuration, and check each tag that is marked as a guess.")
