"""`edge-agent replay`."""

import json
from pathlib import Path

import click

from edge_agent.cli.table_flags import table_options
from edge_agent.tables.layout import Layout


@click.command()
@click.argument("model", type=Path)
@click.argument("data", type=Path)
@table_options
def replay(model: Path, data: Path, layout: Layout) -> None:
    """Forecast from each row of DATA."""
    from edge_agent.bundle.reader import load_model
    from edge_agent.prognosis.reading import Reading
    from edge_agent.tables.histories import read_histories

    loaded = load_model(model)
    names = loaded.profile.columns
    read = read_histories(
        data, unit=names.unit, time=names.time, columns=names.inputs, layout=layout
    )
    for unit in read.units:
        tracker = loaded.track(unit.name)
        for age, values in zip(unit.ages.tolist(), unit.values.tolist(), strict=True):
            print(json.dumps(tracker.update(Reading(tuple(values), age)).as_dict()))
