"""The matplotlib style and the drawing code that the report and `edge-train plot` share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from edge_agent.prognosis.method import Floats

COLOURS = {
    "ink": "#1c2733",
    "soft": "#566372",
    "axis": "#9aa6b2",
    "grid": "#e9edf1",
    "model": "#1565a8",
    "inner": "#abcbe8",
    "outer": "#d6e6f4",
    "calendar": "#c2690a",
    "state": "#1f8050",
    "warning": "#f2b632",
    "critical": "#b3261e",
}
"""For a light background. The report's style sheet has a dark variant under each name."""
UNIT_COLOURS = "#0072b2 #e69f00 #009e73 #cc79a7 #56b4e9 #808080 #d55e00 #9467bd #bcbd22 #8c564b"

_STYLE = {
    "text.parse_math": False,  # a name may have dollar signs in it
    "svg.fonttype": "none",
    "svg.hashsalt": "rul",
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": COLOURS["ink"],
    "axes.prop_cycle": cycler(color=UNIT_COLOURS.split()),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 12,
    "axes.edgecolor": COLOURS["axis"],
    "axes.labelcolor": COLOURS["ink"],
    "figure.constrained_layout.use": True,
    "figure.titlesize": 13,
    "grid.color": COLOURS["grid"],
    "xtick.color": COLOURS["soft"],
    "ytick.color": COLOURS["soft"],
    "xtick.bottom": False,
    "ytick.left": False,
    "legend.columnspacing": 1.4,
    "legend.handlelength": 1.6,
    "legend.frameon": False,
    "date.converter": "concise",
}


@contextmanager
def chart_style() -> Iterator[list[warnings.WarningMessage]]:
    """Draw in this style, whatever the user's own settings. Yields matplotlib's warnings."""
    with (
        matplotlib.style.context(_STYLE, after_reset=True),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        yield caught


def draw_remaining_life(axes: Axes, ages: Floats, quantiles: Floats, time_unit: str) -> None:
    """The median and both intervals. `quantiles` has shape (rows, 5), as in a payload."""
    p05, p16, median, p84, p95 = quantiles.T
    axes.plot(ages, median, color=COLOURS["model"], label="median", zorder=3, **stroke(ages))
    axes.fill_between(ages, p16, p84, fc=COLOURS["inner"], label="68% interval", zorder=1.1)
    axes.fill_between(ages, p05, p95, fc=COLOURS["outer"], label="90% interval")
    axes.set_ylabel(f"remaining life, {time_unit}")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
    axes.locator_params(nbins=5)
    axes.margins(x=0.01)


def stroke(points: np.ndarray) -> dict[str, Any]:
    """The style of a line, with markers if it has few points."""
    return {"linewidth": 1.5, "marker": "." if len(points) < 30 else ""}


def thinned(count: int, most: int) -> np.ndarray:
    """At most `most` indices, evenly spread, with the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
