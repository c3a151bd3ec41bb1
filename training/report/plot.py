"""A picture of forecasts, or of the readings that `edge-agent export` wrote."""

import codecs
import io
import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from edge_agent.admin.export import ADDED_COLUMNS
from edge_agent.errors import UserError, did_you_mean
from edge_agent.files import replacing
from edge_agent.prognosis.method import Floats
from edge_agent.tables.histories import Histories, read_histories
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.summary import summarise
from edge_agent.tables.table import bare, compact
from edge_agent.text import excerpt, listed, quoted
from training.report.charts import chart_style, stroke
from training.report.forecast_log import Life, read_lives
from training.report.forecast_plot import draw_forecasts

FORMATS = (".png", ".svg")
_DPI = 200  # one asset is then 1800 pixels wide, and sharp when shown at half that
_MOST_ASSETS, _MOST_UNITS, _MOST_SENSORS, _MOST_POINTS = 12, 10, 24, 2000


def plot_file(
    source: Path,
    output: Path,
    *,
    assets: Sequence[str],
    unit: str | None,
    time: str | None,
    read_options: ReadOptions,
) -> list[str]:
    """Draw `source` into `output`, and return notes for the user."""
    notes: list[str] = []
    with chart_style() as caught:
        if (lives := _forecasts(source)) is not None:
            chosen = _choose([life.asset for life in lives], assets, _MOST_ASSETS, notes)
            figure = draw_forecasts([lives[index] for index in chosen])
        else:
            found, measures = _readings(source, unit, time, read_options, notes)
            chosen = _choose([each.name for each in found.units], assets, _MOST_UNITS, notes)
            found = replace(found, units=[found.units[index] for index in chosen])
            figure = _draw_readings(found, measures)
        kind = output.suffix.lower()[1:]
        dpi = _DPI if figure.get_figwidth() < 10 else 0.6 * _DPI
        with replacing(output) as file:
            figure.savefig(file, format=kind, dpi=dpi, metadata={"Date": None})
    if kind == "png" and any("missing from font" in str(each.message) for each in caught):
        notes.append("The font lacks some letters of the names. An SVG shows them all.")
    return notes


def _forecasts(source: Path) -> list[Life] | None:
    """None if `source` is something else, which the table reader will read or explain."""
    if str(source) == "-":
        lives = read_lives(_as_text(sys.stdin.buffer), "Standard input")
        if not lives:
            raise UserError("No forecast came on standard input. Pipe `edge-agent replay` to it.")
        return lives
    try:
        with source.open("rb") as file:
            start = file.peek(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
            return read_lives(_as_text(file), str(source)) if start.startswith(b"{") else None
    except OSError:
        return None


def _as_text(file: Any) -> io.TextIOWrapper:
    # PowerShell's ">" writes UTF-16.
    buffered = io.BufferedReader(file)
    wide = buffered.peek(2).startswith(codecs.BOM_UTF16_LE)
    return io.TextIOWrapper(buffered, "utf-16" if wide else "utf-8-sig", "replace")


def _readings(
    source: Path, unit: str | None, time: str | None, read_options: ReadOptions, notes: list[str]
) -> tuple[Histories, dict[str, str]]:
    """The histories, and the unit of measure of each column for which the file gives one.

    An export has the unit first and the time second. Other tables need the flags.
    """
    summary = summarise(source, read_options)
    columns, added = summary["columns"], len(ADDED_COLUMNS)
    if tuple(each["name"].removeprefix("gateway_") for each in columns[-added:]) == ADDED_COLUMNS:
        columns = columns[:-added]
    columns = [each for each in columns if each["missing"] < summary["rows"]]
    if time is None and columns:
        unit, time = _key_columns(columns, summary["rows"], unit)
    time = time or "c1"
    taken = {compact(name) for name in (unit, time) if name}
    sensors = [
        each["name"]
        for each in [tag for tag in columns if tag["position"] is None] or columns
        if each["kind"] == "number"
        and not taken & {compact(each["name"]), bare(each["name"]), f"c{each['position']}"}
    ]
    if not sensors:
        raise UserError(
            f"{source} has no column of numbers beside {quoted(time)}. Give the output of "
            "`edge-agent replay` or `edge-agent export`, or pass --unit and --time."
        )
    if len(sensors) > _MOST_SENSORS:
        notes.append(f"There is no room for: {listed(sensors[_MOST_SENSORS:])}.")
    found = read_histories(
        source, unit=unit, time=time, columns=sensors[:_MOST_SENSORS], read_options=read_options
    )
    notes += found.notes
    return found, {each["name"]: (each["units"] or "").strip("[]()") for each in columns}


def _key_columns(
    columns: list[dict[str, Any]], rows: int, unit: str | None
) -> tuple[str | None, str | None]:
    """The unit column, unless it is given, and the time column."""
    first = columns[0]
    numbers_rows = first["kind"] == "number" and first["max"] - first["min"] + 1 == rows > 1
    is_unit = first["kind"] == "text" or (
        first["kind"] == "number" and first["position"] == 1 and first["max"].is_integer()
    )
    if unit is None and len(columns) > 2 and is_unit and not numbers_rows:
        unit = first["name"]
    others = [each for each in columns if compact(each["name"]) != compact(unit or "")]
    dates = [each for each in others if each["kind"] == "time" and each["min"] != each["max"]]
    return unit, next((each["name"] for each in dates or others), None)


def _choose(names: list[str], wanted: Sequence[str], most: int, notes: list[str]) -> list[int]:
    for name in wanted:
        if name not in names:
            raise UserError(
                f"There is no asset {quoted(name)}.{did_you_mean(name, names)} "
                f"The assets: {listed(dict.fromkeys(names), 30)}."
            )
    chosen = [index for index, name in enumerate(names) if not wanted or name in wanted]
    if len(chosen) > most:
        notes.append(f"Drew the first {most} of {len(chosen)}. Choose others with --asset.")
    return chosen[:most]


def _draw_readings(found: Histories, measures: dict[str, str]) -> Figure:
    across = min(math.ceil(len(found.columns) / 3), 4)
    down = math.ceil(len(found.columns) / across)
    figure = Figure((max(4.6 * across, 9), max(2.2 * down, 3.5) + 0.9))
    by_date = found.dated and len(found.units) == 1
    figure.suptitle(f"Sensor readings, by {'date' if by_date else 'age'}")
    for index, name in enumerate(found.columns):
        axes = figure.add_subplot(down, across, index + 1, title=excerpt(name, 40))
        axes.set_ylabel(excerpt(measures.get(name) or name, 24))
        for unit in found.units:
            x: Any = unit.ages
            if by_date and unit.timestamps is not None:
                x = (unit.timestamps * 1000).astype("datetime64[ms]")
            rows = _extremes(unit.values[:, index])
            axes.plot(x[rows], unit.values[rows, index], **stroke(rows))
        if index + across >= len(found.columns):
            dated = "date, UTC" if by_date else "hours since the first reading"
            axes.set_xlabel(dated if found.dated else excerpt(found.time, 40))
    names = [excerpt(unit.name, 24) for unit in found.units]
    figure.legend(figure.axes[0].lines, names, loc="outside lower center", ncols=min(len(names), 5))
    return figure


def _extremes(values: Floats) -> np.ndarray:
    """The rows that draw the same picture as all would: each segment's lowest and highest."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) <= 2 * _MOST_POINTS:
        return known
    segments = np.array_split(known, _MOST_POINTS)
    return np.unique([rows[[values[rows].argmin(), values[rows].argmax()]] for rows in segments])
