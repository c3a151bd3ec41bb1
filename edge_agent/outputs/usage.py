"""Turn a RUL in cycles or running hours into a calendar date, from the asset's recent use."""

from array import array
from collections.abc import Iterable
from datetime import UTC, datetime

from edge_agent.prognosis.forecast import Forecast

USAGE_KEYS = ("use_per_day", "expected_date")

_HOUR, _DAY = 3600.0, 86_400.0
_RECENT = 28 * _DAY  # whole weeks, so that weekends count as they should
_CLOCK_JUMP = 366 * _DAY
_FURTHEST = 36_500 * _DAY


class Usage:
    __slots__ = ("marks",)

    def __init__(self, marks: Iterable[float] = ()) -> None:
        self.marks = array("d", marks)
        """Timestamp, age, timestamp, age: about one pair a day, oldest first."""

    def add(self, timestamp: float, age: float) -> bool:
        """Note a reading. True if `marks` changed."""
        marks = self.marks
        if marks and not (-_DAY < timestamp - marks[-2] < _CLOCK_JUMP and age >= marks[-1]):
            del marks[:]
        if marks and timestamp - marks[-2] < _DAY:
            return False
        marks.extend((timestamp, age))
        while len(marks) > 4 and timestamp - marks[2] >= _RECENT:
            del marks[:2]
        return True

    def dates(self, forecast: Forecast, timestamp: float) -> dict[str, object]:
        """The keys to add to the payload: none until an hour of use has been seen."""
        if not self.marks or timestamp - self.marks[0] < _HOUR:
            return {}
        since, age_then = self.marks[:2]
        rate = (forecast.time - age_then) / (timestamp - since)
        if rate <= 0:
            return {}
        keys: dict[str, object] = {"use_per_day": rate * _DAY}
        # Past the horizon the median is only a lower bound, and no date to plan by.
        bounded = forecast.rul is not None and (forecast.beyond_horizon or 0) < 0.5
        left = (forecast.rul or 0) / rate
        if bounded and left < _FURTHEST and timestamp + left < 250e9:
            date = datetime.fromtimestamp(round(timestamp + left), UTC)
            keys["expected_date"] = date.isoformat().replace("+00:00", "Z")
        return keys
