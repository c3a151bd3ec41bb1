"""Forecasts as a table for people, the most urgent first."""

from collections.abc import Mapping
from typing import Any

import click

from edge_agent.text import excerpt

_HEADINGS = (
    "ASSET",
    "STATUS",
    "ALARM",
    "AGE",
    "RUL",
    "90% INTERVAL",
    "UNIT",
    "RISK",
    "READ AT (UTC)",
)
_RIGHT = {"AGE", "RUL", "90% INTERVAL", "RISK"}
_ALARMS = {"critical": (0, "red"), "warning": (1, "yellow")}


def forecast_table(forecasts: Mapping[str, Mapping[str, Any] | None]) -> list[str]:
    """Lines for `click.echo`. Any client may have published a payload, so it is not trusted."""
    ordered = sorted(((name, one or {}) for name, one in forecasts.items()), key=_urgency)
    rows = [_HEADINGS, *(_cells(name, forecast) for name, forecast in ordered)]
    widths = [max(len(row[column]) for row in rows) for column in range(len(_HEADINGS))]
    lines = []
    for row in rows:
        cells = zip(row, widths, _HEADINGS, strict=True)
        line = "  ".join(c.rjust(w) if h in _RIGHT else c.ljust(w) for c, w, h in cells).rstrip()
        lines.append(click.style(line, fg=_ALARMS[row[2]][1]) if row[2] in _ALARMS else line)
    return lines


def _urgency(entry: tuple[str, Mapping[str, Any]]) -> tuple[int, float, str]:
    name, forecast = entry
    rank = _ALARMS.get(str(forecast.get("alarm")), (2,))[0]
    return rank, -round(_finite(forecast.get("failure_probability")) or 0.0, 1), name


def _cells(name: str, forecast: Mapping[str, Any]) -> tuple[str, ...]:
    low, high = _number(forecast.get("rul_p05")), _number(forecast.get("rul_p95"))
    risk = _finite(forecast.get("failure_probability"))
    cells = (
        name,
        forecast.get("status", "waiting"),
        forecast.get("alarm", "-"),
        _number(forecast.get("time")),
        _number(forecast.get("rul")),
        "-" if low == "-" else f"{low} - {high}",
        forecast.get("time_unit", "-"),
        "-" if risk is None else f"{risk:.0%}",
        str(forecast.get("timestamp") or "-")[:19].replace("T", " "),
    )
    return tuple(excerpt(str(cell)) for cell in cells)


def _finite(value: object) -> float | None:
    return value if isinstance(value, int | float) and abs(value) < 1e18 else None


def _number(value: object) -> str:
    number = _finite(value)
    return "-" if number is None else f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
