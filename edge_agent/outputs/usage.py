"""Turn a RUL in cycles or running hours into a calendar date, from the asset's recent use."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from edge_agent.prognosis.forecast import Forecast

_HOUR, _DAY = 3600.0, 86_400.0
_RECENT = 28 * _DAY  # whole weeks, so that weekends count as they should
_CLOCK_JUMP = 366 * _DAY
_FURTHEST = 36_500 * _DAY


@dataclass
class Usage:
    marks: list[tuple[float, float]] = field(default_factory=list)
    """Timestamp and age, about one a day, oldest first."""

    def add(self, timestamp: float, age: float) -> None:
        marks = self.marks
        if marks and not (-_DAY < timestamp - marks[-1][0] < _CLOCK_JUMP and age >= marks[-1][1]):
            marks.clear()
        if not marks or timestamp - marks[-1][0] >= _DAY:
            marks.append((timestamp, age))
        while len(marks) > 2 and timestamp - marks[1][0] >= _RECENT:
            del marks[0]

    def dates(self, forecast: Forecast, timestamp: float) -> dict[str, object]:
        """The keys to add to the payload: none until an hour of use has been seen."""
        if not self.marks or timestamp - self.marks[0][0] < _HOUR:
            return {}
        since, age_then = self.marks[0]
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
