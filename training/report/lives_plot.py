"""The picture of `edge-train lives`: each machine's readings and lives, or a timeline."""

import math
from collections.abc import Callable, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from edge_agent.files import replacing
from edge_agent.prognosis.method import Floats
from edge_agent.text import excerpt
from training.data.fleet import Fleet
from training.data.life import Life, Record
from training.report.charts import COLOURS, chart_style
from training.report.lives_table import summary

MOST_MACHINES = 120

_ENDINGS = {
    "failure": (COLOURS["critical"], "X"),
    "replacement": (COLOURS["state"], "o"),
    "repair": (COLOURS["calendar"], "D"),
    "running": (COLOURS["soft"], ">"),
}
_STOP = "#e4e7eb"
_BAR = 0.09  # the height of the lives' bar, as a share of a panel
_HEAD, _FOOT = 1.0, 0.55  # inches

Place = Callable[[Any], Any]
"""From the times of lives and records to the x axis."""


def plot_lives(fleet: Fleet, output: Path, *, state: str | None, zone: tzinfo) -> list[str]:
    """`state` names the column of true damage. Returns notes for the user."""
    lives: dict[str, list[Life]] = {record.name: [] for record in fleet.records}
    for life in fleet.lives:
        lives.setdefault(life.unit, []).append(life)
    shown = dict(list(lives.items())[:MOST_MACHINES])
    per_unit = 86400 if fleet.columns.dated else 1

    def place(time: Any) -> Any:
        return time / per_unit

    with chart_style() as warnings:
        figure = _panels(fleet, shown, state, place) if fleet.records else _timeline(shown, place)
        for axes in figure.axes:
            _time_axis(axes, fleet, zone, narrow=axes.get_position().width < 0.5)
        height = figure.get_figheight()
        label = f"{excerpt(fleet.columns.time)}{f' ({zone})' if fleet.columns.dated else ''}"
        figure.supxlabel(label, y=0.08 / height, fontsize=10)
        figure.suptitle(summary(fleet), x=0.01, y=1 - 0.1 / height, ha="left", weight="bold")
        corner = 0.005, 1 - 0.33 / height
        figure.legend(handles=_legend(fleet), loc="upper left", bbox_to_anchor=corner, ncols=10)
        with replacing(output) as file:
            figure.savefig(file, format=output.suffix[1:].lower(), dpi=110)
    notes = []
    if len(shown) < len(lives):
        notes.append(f"The picture shows the first {len(shown)} of {len(lives)} units.")
    if any("missing from" in str(warning.message) for warning in warnings):
        notes.append("The picture's font lacks some letters of the names. An .svg file has them.")
    return notes


def _figure(width: float, plots: float, left: float) -> Figure:
    """Sizes are in inches. Margins are fixed: matplotlib's own layout is slow for 100 panels."""
    height = plots + _HEAD + _FOOT
    figure = Figure((width, height), constrained_layout=False)
    figure.subplots_adjust(left / width, _FOOT / height, 1 - 0.2 / width, 1 - _HEAD / height)
    return figure


def _panels(fleet: Fleet, lives: dict[str, list[Life]], state: str | None, place: Place) -> Figure:
    records = [record for record in fleet.records if record.name in lives]
    columns = 1 if len(records) <= 12 else 2 if len(records) <= 30 else 4
    rows = math.ceil(len(records) / columns)
    figure = _figure(12.5 + 1.5 * columns, max(4.0, rows * (1.5 if columns == 1 else 1.2)), 0.9)
    grid = figure.add_gridspec(rows, columns, hspace=0.6 if columns > 1 else 0.3, wspace=0.14)
    reading = fleet.wear.reading if fleet.wear and fleet.threshold is None else 0
    of_state = bool(state) and all(record.state is not None for record in records)
    levels = [
        r.state if of_state and r.state is not None else r.readings[:, reading] for r in records
    ]
    name = state if state and of_state else fleet.columns.readings[reading]
    figure.supylabel(excerpt(name), x=0.1 / figure.get_figwidth(), fontsize=10)
    limit = fleet.threshold if of_state or not state else None
    common = _range(levels, limit)
    whole = min(r.times[0] for r in records), max(r.times[-1] for r in records)
    # Machines that were watched at different times would each fill only a sliver of one axis.
    together = np.median([np.ptp(record.times) for record in records]) > np.ptp(whole) / 4
    for index, (record, level) in enumerate(zip(records, levels, strict=True)):
        axes = figure.add_subplot(grid[index])
        axes.set_title(excerpt(record.name, 40), fontsize=10, pad=3)
        _draw_record(axes, record, level, lives[record.name], limit, place)
        first, last = whole if together else record.times[[0, -1]]
        margin = (last - first) / 80 or 1.0
        axes.set_xlim(place(first - margin), place(last + margin))
        axes.set_ylim(*(common if limit is not None else _range([level], None)))
        axes.locator_params(axis="y", nbins=3 if rows > 2 else 6)
        axes.tick_params(labelsize=9, labelbottom=not together or columns > 1 or index == rows - 1)
    return figure


def _range(levels: Sequence[Floats], limit: float | None) -> tuple[float, float]:
    """All but the wildest values, with room beneath for the bar of lives."""
    values = np.concatenate(levels)
    values = values[np.isfinite(values)]
    low, inner_low, inner_high, high = np.quantile(
        values if len(values) else [0], [0, 0.01, 0.99, 1]
    )
    reach = inner_high - inner_low or math.inf
    ends = [max(low, inner_low - reach), min(high, inner_high + reach)]
    ends += [] if limit is None else [limit]
    size = max(ends) - min(ends) or abs(ends[0]) or 1.0
    return min(ends) - 2.6 * _BAR * size, max(ends) + 0.06 * size


def _draw_record(
    axes: Axes,
    record: Record,
    level: Floats,
    lives: Sequence[Life],
    limit: float | None,
    place: Place,
) -> None:
    across = axes.get_xaxis_transform()
    stops = [(place(start), place(end - start)) for start, end in record.stops]
    axes.broken_barh(stops, (0, 1), color=_STOP, linewidth=0, transform=across, zorder=0.4)
    axes.grid(False)
    rows = _envelope(level)
    style: dict[str, Any] = {
        "markersize": 7 if len(rows) < 60 else 4 if len(rows) < 300 else 2.6,
        "markeredgewidth": 0,
    }
    axes.plot(place(record.times[rows]), level[rows], ".", color=COLOURS["model"], **style)
    if limit is not None:
        axes.axhline(limit, color=COLOURS["critical"], linestyle="--", linewidth=0.9)
    if ended := [life for life in lives if life.ended != "running"]:
        ends, colours = [place(life.end) for life in ended], [_ENDINGS[x.ended][0] for x in ended]
        axes.vlines(ends, 0, 1, colours, linewidth=0.7, alpha=0.6, transform=across)
    _draw_lives(axes, lives, _BAR * 0.9, _BAR * 0.7, place, transform=across)


def _envelope(level: Floats, buckets: int = 1500) -> np.ndarray:
    """The rows to draw. Of many, each stretch's lowest and highest, so that no spike is lost."""
    rows = np.flatnonzero(np.isfinite(level))
    if len(rows) <= 2 * buckets:
        return rows
    parts = np.array_split(rows, buckets)
    return np.unique([part[[level[part].argmin(), level[part].argmax()]] for part in parts])


def _draw_lives(
    axes: Axes, lives: Sequence[Life], middle: float, height: float, place: Place, **where: Any
) -> None:
    """A bar for each life, and a marker for how it ended."""
    for is_new in True, False:
        bars = [
            (place(x.start), place(x.end - x.start)) for x in lives if (x.began == "new") == is_new
        ]
        axes.broken_barh(bars, (middle - height / 2, height), **_bar_style(is_new), **where)
    for ending, logged in {(life.ended, life.logged): None for life in lives}:
        ends = [place(life.end) for life in lives if (life.ended, life.logged) == (ending, logged)]
        style = _marker_style(ending, logged)
        axes.plot(ends, [middle] * len(ends), clip_on=False, zorder=4, **style, **where)


def _bar_style(is_new: bool) -> dict[str, Any]:
    if is_new:
        return {"facecolor": COLOURS["inner"], "linewidth": 0}
    return {"facecolor": "white", "edgecolor": COLOURS["axis"], "hatch": "////", "linewidth": 0.5}


def _marker_style(ending: str, logged: bool) -> dict[str, Any]:
    colour, marker = _ENDINGS[ending]
    face = colour if logged or ending == "running" else "white"
    size = 8 if ending == "failure" else 6
    return {"marker": marker, "color": colour, "mfc": face, "markersize": size, "linestyle": ""}


def _timeline(lives: dict[str, list[Life]], place: Place) -> Figure:
    names = [excerpt(name, 30) for name in lives]
    height = max(1.2, len(lives) * (0.4 if len(lives) <= 20 else 0.2))
    figure = _figure(14, height, 0.4 + 0.09 * max(map(len, names)))
    axes = figure.add_subplot()
    for row, own in enumerate(lives.values()):
        _draw_lives(axes, own, row, 0.45, place)
    axes.set_yticks(range(len(names)), names, fontsize=9)
    axes.set_ylim(len(names) - 0.3, -0.7)
    axes.grid(False, axis="y")
    axes.margins(x=0.015)
    axes.tick_params(labeltop=len(names) > 30)
    return figure


def _time_axis(axes: Axes, fleet: Fleet, zone: tzinfo, *, narrow: bool) -> None:
    if fleet.columns.dated:
        most = 7 if narrow else 16
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=most)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
        axes.xaxis.get_offset_text().set_visible(not narrow)
    else:
        axes.locator_params(axis="x", nbins=5 if narrow else 10)
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")


def _legend(fleet: Fleet) -> list[Artist]:
    """Only what the picture has. Hollow markers are ends that no log records."""
    handles: list[Artist] = []
    for is_new, label in (True, "life from new"), (False, "repaired, or age unknown"):
        if any((life.began == "new") == is_new for life in fleet.lives):
            handles.append(Patch(label=label, **_bar_style(is_new)))
    has_log = any(life.logged for life in fleet.lives)
    for ending in _ENDINGS:
        if any(life.ended == ending for life in fleet.lives):
            handles.append(Line2D([], [], label=ending, **_marker_style(ending, has_log)))
    if has_log and any(not life.logged and life.ended != "running" for life in fleet.lives):
        hollow: dict[str, Any] = _marker_style("replacement", False) | {"color": COLOURS["soft"]}
        handles.append(Line2D([], [], label="hollow: not in the log", **hollow))
    if fleet.threshold is not None and fleet.records:
        label = f"limit, {fleet.threshold:g}"
        handles.append(Line2D([], [], color=COLOURS["critical"], linestyle="--", label=label))
    if any(len(record.stops) for record in fleet.records):
        handles.append(Patch(color=_STOP, label="stopped"))
    return handles
