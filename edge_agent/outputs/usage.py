"""Turn a RUL in cycles or running hours into a calendar date, from the asset's recent use."""

from array import array
from collections.abc import Iterable

from edge_agent.clock import DAY, HOUR
from edge_agent.prognosis.forecast import Forecast
from edge_agent.text import iso_time

USAGE_KEYS = ("use_per_day", "expected_date")

_RECENT = 28 * DAY  # whole weeks, so that weekends count as they should
_CLOCK_JUMP = 366 * DAY
_FURTHEST = 36_500 * DAY


class Usage:
    __slots__ = ("points",)

    def __init__(self, points: Iterable[float] = ()) -> None:
        self.points = array("d", points)
        """Timestamp, age, timestamp, age: about one pair a day, oldest first."""

    def add(self, timestamp: float, age: float) -> bool:
        """Record a reading. True if `points` changed."""
        points = self.points
        if points and not (-DAY < timestamp - points[-2] < _CLOCK_JUMP and age >= points[-1]):
            del points[:]
        if points and timestamp - points[-2] < DAY:
            return False
        points.extend((timestamp, age))
        while len(points) > 4 and timestamp - points[2] >= _RECENT:
            del points[:2]
        return True

    def dates(self, forecast: Forecast, timestamp: float, age: float) -> dict[str, object]:
        """The keys to add to the payload: none until an hour of use has been seen."""
        if not self.points or timestamp - self.points[0] < HOUR:
            return {}
        since, age_then = self.points[:2]
        rate = (age - age_then) / (timestamp - since)
        if rate <= 0:
            return {}
        keys: dict[str, object] = {"use_per_day": rate * DAY}
        # Past the horizon the median is only a lower bound, and no date to plan by.
        bounded = forecast.rul is not None and (forecast.beyond_horizon or 0) < 0.5
        left = (forecast.rul or 0) / rate
        if bounded and left < _FURTHEST and timestamp + left < 250e9:
            keys["expected_date"] = iso_time(round(timestamp + left))
        return keys
