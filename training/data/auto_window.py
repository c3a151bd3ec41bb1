"""The window that `fit` sets where the user gave none and the data need one."""

from collections.abc import Sequence

import numpy as np

from training.data.cut import Cut
from training.data.life import Record

_MANY_ROWS, _VERY_MANY_ROWS = 50_000, 1_000_000
_READINGS_A_LIFE = 300
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 480, 720, 1440)  # each divides a day


def over_cleanings(cycle: float, records: Sequence[Record], dated: bool) -> str | float:
    """A span of several cleaning cycles, or of one where the records have few."""
    cycles = np.median([np.ptp(record.times) for record in records]) / cycle
    span = float(cycle * np.clip(cycles // 15, 1, 24))
    return f"{float(f'{span / 3600:.2g}'):g}h" if dated else float(f"{span:.2g}")


def for_dense_rows(found: Cut, dated: bool, *, of_machines: bool) -> str | float | None:
    """Thousands of rows a life say no more than a few hundred means, and cost far more time.

    Histories of one life each keep a forecast for every row, unless they are too long to fit.
    """
    rows = [span.rows.stop - span.rows.start for span in found.spans]
    if sum(rows) < (_MANY_ROWS if of_machines else _VERY_MANY_ROWS):
        return None
    if np.median(rows) < 3 * _READINGS_A_LIFE:
        return None
    span = float(np.median([each.end - each.start for each in found.spans])) / _READINGS_A_LIFE
    if not dated:
        return float(f"{span:.1g}")
    if span < 60:
        return f"{max(span // 1, 1):.0f}s"
    minutes = max(each for each in _MINUTES if 60 * each <= span)
    return f"{minutes}min" if minutes < 60 else f"{minutes // 60}h"
