"""A chart of forecasts: for each asset, its remaining life above its state."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.scores import QUANTILE_KEYS
from edge_agent.text import excerpt
from training.report.charts import COLOURS, draw_remaining_life, stroke, thinned
from training.report.forecast_log import Life
from training.report.terminal import amount

Rows = dict[str, Floats]
"""As `Life.columns` gives them."""

_MOST_POINTS = 2000
_SUBTITLE: Any = {"xycoords": "axes fraction", "textcoords": "offset points", "c": COLOURS["soft"]}


def draw_forecasts(lives: list[Life]) -> Figure:
    tables = [_until_failure(life.columns()) for life in lives]
    heights = [2.6, 1.0] if any(np.isfinite(each["state"]).any() for each in tables) else [2.6]
    across = min(len(lives), 2 if len(lives) == 4 else 3)
    down = math.ceil(len(lives) / across)
    size = max(4.6 * across, 9), (0.95 if across > 1 else 1.25) * sum(heights) * down + 1
    figure = Figure(size)
    subject = "remaining life and estimated state" if len(heights) > 1 else "remaining life"
    figure.suptitle(f"Forecasts of {subject}, by age")
    grid = figure.add_gridspec(down * len(heights), across, height_ratios=heights * down)
    for index, (life, rows) in enumerate(zip(lives, tables, strict=True)):
        row, place = index // across * len(heights), index % across
        shown = {key: each[thinned(len(each), _MOST_POINTS)] for key, each in rows.items()}
        time_unit = excerpt(life.time_unit, 24)
        axes = figure.add_subplot(grid[row, place])
        axes.set_title(excerpt(life.name, 40), pad=22)
        axes.annotate(_summary(rows, time_unit), (0, 1), (0, 7), **_SUBTITLE)
        _draw_forecast(axes, shown, time_unit)
        _draw_events(axes, rows)
        if len(heights) > 1:
            axes.tick_params(labelbottom=False)
            axes = figure.add_subplot(grid[row + 1, place], sharex=axes, ylabel="state")
            band = shown["state_p05"], shown["state_p95"]
            axes.fill_between(shown["time"], *band, color=COLOURS["state"], alpha=0.2, linewidth=0)
            axes.plot(
                shown["time"], shown["state"], color=COLOURS["state"], **stroke(shown["time"])
            )
        axes.set_xlabel(f"age, {time_unit}")
    figure.align_ylabels()
    pairs = [zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes]
    marks = {label: handle for pair in pairs for handle, label in pair}
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=len(marks))
    return figure


def _failure(rows: Rows) -> int | None:
    """The row from which the status stays `failed`, if there are rows before it."""
    alive = np.flatnonzero(rows["failed"] == 0)
    return int(alive[-1]) + 1 if len(alive) and rows["failed"][-1] else None


def _until_failure(rows: Rows) -> Rows:
    """A part that runs on long after its limit would leave most of the picture empty."""
    if (failure := _failure(rows)) is None:
        return rows
    ages = rows["time"]
    kept = ages <= ages[failure] + (ages[failure] - ages[0]) / 20
    return {key: each[kept] for key, each in rows.items()}


def _summary(rows: Rows, time_unit: str) -> str:
    ages = rows["time"]
    if (failure := _failure(rows)) is not None:
        raised = ages[:failure][rows["alarm"][:failure] > 0]
        alarm = f"first alarm at {amount(raised[0])}" if len(raised) else "no alarm before that"
        return f"Declared failed at age {amount(ages[failure])}; {alarm}"
    low, median, high = (rows[key][-1] for key in ("rul_p05", "rul", "rul_p95"))
    if rows["failed"][-1] or not np.isfinite([low, median, high]).all():
        return "Failed" if rows["failed"][-1] else ""
    return f"{amount(median)} {time_unit} left (90%: {amount(low)} to {amount(high)})"


def _draw_forecast(axes: Axes, shown: Rows, time_unit: str) -> None:
    ages, median = shown["time"], shown["rul"]
    draw_remaining_life(axes, ages, np.column_stack([shown[k] for k in QUANTILE_KEYS]), time_unit)
    if (suspect := shown["suspect"] > 0).any():
        axes.plot(ages[suspect], median[suspect], "kx", markersize=4, label="suspect", zorder=4)
    if np.isfinite(median).any():
        # The first intervals can be many lives wide, and would flatten all the rest.
        top = min(np.nanmax(shown["rul_p95"]), 1.6 * np.nanmax(median))
        axes.set_ylim(0, 1.1 * top or 1)
    else:
        axes.text(0.5, 0.5, "still learning", transform=axes.transAxes, ha="center")


def _draw_events(axes: Axes, rows: Rows) -> None:
    """From every row: an alarm that stood for one reading must not be thinned away."""
    ages = rows["time"]
    ends = np.append(ages[1:], ages[-1] + np.ptp(ages) / 100)
    along = axes.get_xaxis_transform()
    for level, label in enumerate(("warning", "critical"), 1):
        colour = COLOURS[label]
        edges = np.flatnonzero(np.diff(rows["alarm"] == level, prepend=False, append=False))
        spans = [
            (ages[first], ends[past - 1] - ages[first]) for first, past in edges.reshape(-1, 2)
        ]
        if spans:
            axes.broken_barh(spans, (0.97, 0.03), transform=along, color=colour, label=label)
            axes.broken_barh(spans, (0, 1), transform=along, fc=colour, alpha=0.09, zorder=0.6)
    if (failure := _failure(rows)) is not None:
        end = ages[failure - 1 : failure + 1].mean()  # it came between two readings
        line = [ages[0], end], [end - ages[0], 0]
        axes.plot(
            *line, "--", color=COLOURS["ink"], linewidth=1, label="to declared failure", zorder=2.5
        )
