"""`edge-agent asset`."""

import json
import shlex
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.config_flag import apply_change, config_option
from edge_agent.errors import UserError

_ADD = "edge-agent asset add pump7 --model pump.rul --topic plant/pump7/readings"


@click.group(epilog=example(_ADD, "edge-agent asset reset pump7 --failed"))
def asset() -> None:
    """Add, list, remove, reset and move the parts that are watched."""


@asset.command(epilog=example(_ADD, f"{_ADD} --format kepware --tag vibration=Line1.Pump7.Vib"))
@click.argument("name")
@click.option("--model", required=True, type=Path, metavar="FILE", help="Its model.")
@click.option("--topic", required=True, help="Where its readings are published.")
@click.option(
    "--format", "form", help="json (default), value, telegraf, kepware, siemens, sparkplug."
)
@click.option("--tag", "tags", multiple=True, metavar="COLUMN=TAG", help="A column's plant name.")
@click.option("--lead-time", type=float, help="How far ahead the alarm looks, in the model's unit.")
@click.option("--standby", is_flag=True, help="Only keep its readings, for `asset move-in`.")
@config_option
def add(
    path: Path,
    name: str,
    model: Path,
    topic: str,
    form: str | None,
    tags: tuple[str, ...],
    lead_time: float | None,
    standby: bool,
) -> None:
    """Start watching a part.

    A model that the installed service could not read is copied to models/ beside the configuration.
    """
    from edge_agent.admin.models import within_reach
    from edge_agent.bundle.reader import read_model
    from edge_agent.config.editing import as_written, editing, section
    from edge_agent.config.inputs import parse_input
    from edge_agent.config.schema import check_name, load_config

    check_name("The asset's name", name)
    if not model.exists() and (path.parent / model).exists():
        model = path.parent / model
    if any("=" not in tag for tag in tags):
        raise UserError("--tag takes the model's column and the plant's name, as in wear=Line1.W.")
    given = {
        "model": as_written(model, path),
        "topic": topic,
        "format": form,
        "lead_time": lead_time,
        "standby": standby or None,
        "tags": dict(tag.split("=", 1) for tag in tags) or None,
    }
    keys = {key: value for key, value in given.items() if value is not None}
    with editing(path) as document:
        assets = section(document, "assets")
        if name in assets:
            raise UserError(
                f'{path} already has an asset "{name}". '
                "Change it with `edge-agent config set`, or choose another name."
            )
        parse_input(name, keys).check((fitted := read_model(model)).profile)
        usable = within_reach(load_config(path), model, fitted)
        assets[name] = keys | {"model": as_written(usable, path)}
    say(f"Added {name}.")
    if usable != model:
        say(f"The service could not read {model}, so it will use a copy: {usable}.")
    apply_change(path)


@asset.command("list", epilog=example("edge-agent asset list"))
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list.")
@config_option
def list_(path: Path, as_json: bool) -> None:
    """List the assets, each with its model, format and topics."""
    from edge_agent.config.editing import as_written
    from edge_agent.config.schema import load_config

    rows = [
        (name, as_written(settings.model, path), settings.input.format, settings.input.topics)
        for name, settings in load_config(path).assets.items()
    ]
    if as_json:
        keys = "asset", "model", "format", "topics"
        click.echo(json.dumps([dict(zip(keys, row, strict=True)) for row in rows], indent=2))
    elif not rows:
        say("There are no assets. Add one with `edge-agent asset add`.")
    else:
        rows.insert(0, ("ASSET", "MODEL", "FORMAT", ("TOPICS",)))
        wide = [max(len(row[column]) for row in rows) for column in range(3)]
        for name, model, form, topics in rows:
            cells = map(str.ljust, (name, model, form), wide)
            click.echo("  ".join([*cells, ", ".join(topics)]))


@asset.command(epilog=example("edge-agent asset remove pump7"))
@click.argument("name")
@config_option
def remove(path: Path, name: str) -> None:
    """Stop watching a part. Its history stays, and it goes on if it is added again."""
    from edge_agent.config.editing import editing, section
    from edge_agent.config.schema import no_such_asset

    with editing(path) as document:
        assets = section(document, "assets")
        if name not in assets:
            raise no_such_asset(path, name, assets)
        del assets[name]
    say(f"Removed {name}. Its readings are kept, and its last forecast stays on the broker.")
    apply_change(path)


@asset.command(epilog=example("edge-agent asset reset pump7 --failed"))
@click.argument("name")
@click.option("--failed", is_flag=True, help="The old part had failed. Training needs to know.")
@click.option("--from-zero", is_flag=True, help="The meter runs on: take its next value as age 0.")
@config_option
def reset(path: Path, name: str, failed: bool, from_zero: bool) -> None:
    """Begin a new life after a repair. The old life's readings are kept."""
    from edge_agent.admin.access import send_command
    from edge_agent.config.schema import load_config

    config = load_config(path)
    from_zero |= config.asset(name).from_zero
    command = {"do": "reset", "asset": name, "failed": failed, "from_zero": from_zero}
    ended = send_command(config, command, [name])
    how = "a failure" if ended["failed"] else "replaced before it failed"
    if ended.get("noticed"):
        say(
            f"{name} began a new life at {ended['noticed']}, when its readings showed the "
            f"replacement. The last is recorded as {how}. If the part was replaced once more "
            "since then, run this again."
        )
    elif ended["age"] is None:
        say(f"{name} has had no reading in this life, which starts again.")
    else:
        say(f"{name} begins a new life. The last is recorded as {how}, at age {ended['age']:g}.")


@asset.command("move-out", epilog=example("edge-agent asset move-out pump7 pump8 -o pumps.move"))
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, type=Path, metavar="FILE", help="The file to write.")
@config_option
def move_out(path: Path, names: tuple[str, ...], output: Path) -> None:
    """Hand parts over to another gateway.

    They stop here. The file holds their settings, models, readings and state, for `asset move-in`.
    If it is lost, run this again. To take them back, move the file in here.
    """
    from edge_agent.admin import moving
    from edge_agent.config.schema import load_config

    readings = moving.move_out(load_config(path), list(dict.fromkeys(names)), output)
    say(f"Moved out: {', '.join(names)}, with {readings:,} readings.")
    if not apply_change(path):
        say("Their last forecasts stay on the broker until this agent runs again.")
    say(f"Next, on one other gateway: edge-agent asset move-in {shlex.quote(output.name)}")


@asset.command("move-in", epilog=example("edge-agent asset move-in pumps.move"))
@click.argument("file", type=Path)
@config_option
def move_in(path: Path, file: Path) -> None:
    """Take parts over from another gateway's `asset move-out`.

    They go on with the same numbers and seq. To miss no reading on the way, put them on standby
    here before they move out there.
    """
    from edge_agent.admin import moving
    from edge_agent.config.schema import load_config

    config = load_config(path)
    for name, new in moving.move_in(config, file).items():
        how = "has moved in" if new else "had moved in already"
        say(f"{name} {how}. Its forecasts go to {config.asset_topic(name)}.")
    apply_change(path)
