"""Dates that are written as numbers, such as Unix time. Their size shows which. No numpy."""

import re
from typing import Any, NamedTuple

TIME_NAME = re.compile(r"t|(?!.*(?:run|up|operat|life|elaps|lauf|betrieb)).*(?:time|zeit).*")
"""The name of a column that may hold either."""

YEAR_1990, YEAR_2100 = 631_152_000, 4_102_444_800
SERIAL_ZERO = 25569
"""A spreadsheet's number for 1 January 1970."""
SERIALS = range(SERIAL_ZERO + YEAR_1990 // 86400, SERIAL_ZERO + YEAR_2100 // 86400)


class DateCount(NamedTuple):
    """A way to count time from a fixed day."""

    name: str
    per_second: float
    before_1970: int
    """Seconds."""

    def seconds(self, count: Any) -> Any:
        """Seconds since 1970, of a number or an array."""
        return count / self.per_second - self.before_1970


SERIAL = DateCount("a spreadsheet's dates", 1 / 86400, SERIAL_ZERO * 86400)
_DATE_COUNTS = (
    SERIAL,
    DateCount("Windows file time", 1e7, 11_644_473_600),
    DateCount(".NET ticks", 1e7, 62_135_596_800),  # which as Unix nanoseconds would all be in 1990
    *(DateCount("Unix time", per_second, 0) for per_second in (1, 1e3, 1e6, 1e9)),
)


def date_count_of(*numbers: float) -> DateCount | None:
    """The way of counting under which all of `numbers` fall between 1990 and 2100."""
    for count in _DATE_COUNTS:
        if all(YEAR_1990 <= count.seconds(number) < YEAR_2100 for number in numbers):
            return count
    return None
