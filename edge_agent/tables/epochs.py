"""Numbers that are dates: counts from some day long ago, which their size gives away."""

import re
from typing import NamedTuple

import numpy as np

from edge_agent.prognosis.method import Floats

DATE_NAME = re.compile(r"(?<![a-z])(?:date|datum|fecha|ts|utc|epoch|unix)|stamp|stempel|日")
"""Part of the name of a column that can hardly hold ages."""
TIME_NAME = re.compile(r"t|(?!.*(?:run|up|operat|life|elaps|lauf|betrieb)).*(?:time|zeit).*")
"""The name of a column that may hold either."""

YEAR_1990, _YEAR_2100 = 631_152_000, 4_102_444_800
SERIAL_ZERO = 25569
"""A spreadsheet's number for 1 January 1970."""
SERIALS = range(SERIAL_ZERO + YEAR_1990 // 86400, SERIAL_ZERO + _YEAR_2100 // 86400)


class Epoch(NamedTuple):
    name: str
    per_second: float
    before_1970: int
    """Seconds."""

    def seconds(self, counts: Floats) -> Floats:
        seconds = counts / self.per_second - self.before_1970
        return np.round(seconds, 3) if self.before_1970 else seconds


SERIAL = Epoch("a spreadsheet's dates", 1 / 86400, SERIAL_ZERO * 86400)
_EPOCHS = (
    SERIAL,
    Epoch("Windows file time", 1e7, 11_644_473_600),
    Epoch(".NET ticks", 1e7, 62_135_596_800),  # which as Unix nanoseconds would all be in 1990
    *(Epoch("Unix time", per_second, 0) for per_second in (1, 1e3, 1e6, 1e9)),
)


def epoch_of(counts: Floats) -> Epoch | None:
    """The way of counting under which all of `counts` fall between 1990 and 2100."""
    ends = np.array([np.nanmin(counts), np.nanmax(counts)])
    for epoch in _EPOCHS:
        first, last = epoch.seconds(ends)
        if first >= YEAR_1990 and last < _YEAR_2100:
            return epoch
    return None


def show_times_of_day(serials: Floats) -> bool:
    """Whether the fractions are whole seconds of a day, and longer than an hour meter's."""
    known = serials[~np.isnan(serials)]
    long = np.abs(known - np.round(known, 3)) > 1e-7
    seconds = known[long] * 86400
    # With five decimals a serial is good to half a second, so only whole minutes show.
    on_the_second = np.abs(seconds - np.round(seconds)) < 0.05
    on_the_minute = np.abs(seconds - 60 * np.round(seconds / 60)) < 0.5
    return bool(long.sum() > 2 and (on_the_second.all() or on_the_minute.all()))
