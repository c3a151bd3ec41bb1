"""`edge-agent replay`."""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path

import click

from edge_agent.cli.base import example, say
from edge_agent.cli.option_flags import option_flags
from edge_agent.cli.table_flags import table_options
from edge_agent.errors import UserError
from edge_agent.lives.options import EventOptions
from edge_agent.tables.options import ReadOptions


@click.command(
    epilog=example(
        "edge-agent replay pump.rul pump7.csv --lead-time 200 > forecasts.jsonl",
        "edge-agent replay pump.rul fleet.xlsx --asset pump7 | tail -1",
    )
)
@click.argument("model", type=Path)
@click.argument("data", type=Path, nargs=-1, required=True)
@click.option(
    "--asset",
    metavar="NAME",
    help="The asset's name, where DATA has no unit column; else the one unit to replay.",
)
@click.option("--unit", metavar="COL", help="The unit column, if it is not the model's.")
@click.option(
    "--lead-time",
    type=float,
    metavar="T",
    help="How far ahead the alarm looks.  [default: a tenth of the typical life]",
)
@option_flags(EventOptions, "log")
@table_options
def replay(
    model: Path,
    data: tuple[Path, ...],
    asset: str | None,
    unit: str | None,
    lead_time: float | None,
    log: EventOptions,
    read_options: ReadOptions,
) -> None:
    """Forecast from the rows of a file, as the gateway would have.

    Prints one JSON object a line, with the keys of the MQTT payload. DATA is a file, a folder,
    or - for standard input, with the columns that MODEL was fitted with.
    """
    from edge_agent.bundle.reader import read_model
    from edge_agent.cli.playback import play
    from edge_agent.lives.events import events_for
    from edge_agent.lives.readings import sampled_columns
    from edge_agent.prognosis.alarm import AlarmRule
    from edge_agent.tables.histories import read_assets
    from edge_agent.tables.progress import reporting_progress

    rule = AlarmRule(lead_time=lead_time)
    loaded = read_model(model)
    columns = loaded.profile.columns
    sampled = sampled_columns(columns.inputs, loaded.profile.signals)
    columns = replace(columns, conditions=sampled[len(columns.readings) :])
    with reporting_progress(say):
        assets = read_assets(data, columns, unit=unit, asset=asset, read_options=read_options)
    events, notes = events_for(assets, data, log, read_options)
    for note in *assets.notes, *notes:
        say(f"Note: {note}")
    try:
        for forecast in play(loaded, assets, events, rule):
            sys.stdout.write(json.dumps(forecast.as_dict(), allow_nan=False) + "\n")
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it exits, and would complain of the same thing.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise UserError(
                f"Cannot write the forecasts: {error.strerror}. Send them where there is room."
            ) from None
