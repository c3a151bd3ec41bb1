"""Fit on all units but one, send that one through the agent, and print what comes back."""

import math
import sys
import tempfile
import textwrap
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from edge_agent.bundle.writer import save_model
from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.scores import QUANTILE_KEYS, Track, compare, score
from edge_agent.tables.options import ReadOptions
from edge_agent.text import iso_time
from training.data import simulation
from training.data.fleet import Fleet, Unit
from training.data.loading import load_fleet
from training.demo.broker import HOST, embedded_broker
from training.demo.plant import FORECASTS, READINGS, Send, running_plant
from training.fitting import fit_fleet
from training.options import Options
from training.progress import Progress

_LINES, _BAR = 24, 32
_PAUSE = 0.15  # seconds a line on a terminal, so that one can read along


def simulated(options: Options) -> tuple[Fleet, Options]:
    options = replace(
        options,
        unit="unit",
        time="time",
        readings=("reading",),
        state="state",
        threshold=simulation.CRACK_THRESHOLD,
        degradation=options.degradation or ("crack" if options.method == "auto" else None),
        time_unit="cycles",
    )
    return load_fleet(
        simulation.simulate(simulation.crack, 11, options.seed), options, ReadOptions()
    ), options


def show(fleet: Fleet, options: Options, held_name: str | None, progress: Progress) -> None:
    held = _held_out(fleet, held_name)
    rest = fleet.only(unit for unit in fleet.units if unit is not held)
    rest = replace(rest, signals={})  # the held-out unit's rows have passed them already
    click.echo(f'1. Fitting on {len(rest.units)} units. Unit "{held.name}" is held out.')
    model = fit_fleet(rest, options, progress)
    for sentence in model.verdict.splitlines():
        click.echo(textwrap.fill(sentence, 100, initial_indent="   ", subsequent_indent="   "))
    with tempfile.TemporaryDirectory() as folder, embedded_broker() as port:
        save_model(model, Path(folder, "part.rul"))
        click.echo(f"2. Starting a broker on {HOST}:{port}, and `edge-agent run`.")
        with running_plant(Path(folder), port) as send:
            click.echo(f"3. Readings go to {READINGS}; forecasts come from {FORECASTS}.\n")
            _follow(fleet, held, send)


def _held_out(fleet: Fleet, name: str | None) -> Unit:
    failed = {unit.name: unit for unit in fleet.failures}
    if len(fleet.units) < 2 or not failed:
        raise UserError(
            "The demo needs two units, one of them failed: one to watch, the rest to learn from. "
            "Check --unit, or run `edge-train demo` without data."
        )
    if name is not None and name not in failed:
        raise UserError(
            f'--watch names "{name}", which is not a failed unit.{did_you_mean(name, failed)} '
            f"The failed units: {', '.join(list(failed)[:20])}."
        )
    return failed[name] if name else max(reversed(fleet.failures), key=lambda u: u.began == "new")


def _follow(fleet: Fleet, unit: Unit, send: Send) -> None:
    columns, rows = fleet.columns, [r for r in unit.as_readings() if (r.age or 0) < unit.life]
    shown = set(np.linspace(0, len(rows) - 1, _LINES).round().astype(int).tolist())
    began = time.time() - 3600 * unit.life
    click.echo(
        f"{'age':>9} {'true RUL':>9} {'forecast':>9} {'90% interval':>17}  {'status':<8} "
        f"{'alarm':<8} - interval, o forecast, * truth"
    )
    quantiles = np.empty((len(rows), len(QUANTILE_KEYS)))
    for index, row in enumerate(rows):
        age = row.age or 0.0
        values = [None if math.isnan(value) else value for value in row.values]
        when = iso_time(began + 3600 * age) if columns.dated else age
        forecast = send({columns.time: when, **dict(zip(columns.inputs, values, strict=True))})
        quantiles[index] = [forecast[key] for key in QUANTILE_KEYS]
        if index in shown:
            click.echo(_line(forecast, unit.life - age, 1.6 * unit.life))
            time.sleep(_PAUSE if sys.stdout.isatty() else 0)
    click.echo(f"\n{len(rows)} readings sent, and a forecast received for each.")
    track = Track(ages=unit.ages[: len(rows)], quantiles=quantiles, alarms=np.zeros(0, np.int8))
    if comparison := compare(track, unit.life, None):
        scores = score(comparison)
        click.echo(
            f"The median was off by {scores.error:.1%} of the life on average, and the 90% "
            f"interval held the truth {scores.coverage:.0%} of the time.\n"
            "That is one part; `edge-train backtest` scores a whole fleet."
        )


def _line(forecast: dict[str, Any], truth: float, scale: float) -> str:
    def short(value: float) -> str:
        return f"{value:.{0 if scale > 100 else 2}f}"

    def place(value: float) -> int:
        return min(int(value / scale * _BAR), _BAR - 1)

    bar, median, interval = [" "] * _BAR, "-", "-"
    if forecast["rul"] is not None:
        low, high = forecast["rul_p05"], forecast["rul_p95"]
        bar[place(low) : place(high) + 1] = "-" * (place(high) + 1 - place(low))
        bar[place(forecast["rul"])] = "o"
        median, interval = short(forecast["rul"]), f"{short(low)} to {short(high)}"
    bar[place(truth)] = "*"
    return (
        f"{short(forecast['time']):>9} {short(truth):>9} {median:>9} {interval:>17}  "
        f"{forecast['status']:<8} {forecast['alarm']:<8} |{''.join(bar).rstrip()}"
    )
