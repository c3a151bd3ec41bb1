"""What a tracker takes: one moment's sensor values, in the order that its model expects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from numbers import Real
from typing import Literal

from edge_agent.errors import RejectedReading

LARGEST_VALUE = 1e15
"""No sensor measures more. A larger number is a fault code or a damaged register."""

_LAST_TIMESTAMP = 253_402_300_799.0  # the end of the year 9999


@dataclass(frozen=True, slots=True)
class Reading:
    values: tuple[float, ...]
    """One value for each of `Columns.inputs`; NaN where it is missing."""
    age: float | None = None
    """In the model's time unit. None: hours from the asset's first timestamp to this one."""
    timestamp: float | None = None
    """Seconds since 1970, UTC."""
    after: Literal["replacement", "repair"] | None = None
    """The work that a maintenance log records between the last reading and this one."""
    since_work: float = 0.0
    """The age that has passed since that work."""


@dataclass(frozen=True, kw_only=True)
class Columns:
    """The names that a model was fitted with."""

    time: str
    readings: tuple[str, ...]
    conditions: tuple[str, ...] = ()
    unit: str | None = None
    dated: bool | None = False
    """Whether the time column holds dates. None: fitted without data, so either will do."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.readings + self.conditions

    def parse(self, fields: Mapping[str, object]) -> Reading:
        """Turn an object keyed by these columns into a Reading. None and NaN are missing values."""
        names = self.inputs
        if names and fields.keys().isdisjoint(names):
            raise RejectedReading(
                "no_values",
                f"The reading has none of the model's columns: {', '.join(names)}. "
                f"It has: {', '.join(map(str, fields))[:200]}.",
            )
        values = tuple([_number(name, fields.get(name)) for name in names])
        when = fields.get(self.time)
        if when is None:
            raise RejectedReading(
                "no_time", f'The reading has no "{self.time}". Send it with every reading.'
            )
        if self.dated or (self.dated is None and isinstance(when, str | datetime)):
            return Reading(values, timestamp=parse_timestamp(self.time, when))
        return Reading(values, age=_number(self.time, when))


def parse_timestamp(name: str, value: object) -> float:
    """Seconds since 1970 from ISO 8601 text, a datetime or such seconds. No zone means UTC."""
    try:
        if isinstance(value, str):
            value = datetime.fromisoformat(value)
        if isinstance(value, datetime):
            value = (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
        seconds = _number(name, value)
    except (ValueError, OverflowError):
        seconds = math.nan
    if not 0 <= seconds <= _LAST_TIMESTAMP:
        raise RejectedReading(
            "bad_time",
            f'"{name}" is {value!r:.60}, which is not a date since 1970. '
            'Send ISO 8601, such as "2025-03-01T14:30:00Z", or seconds since 1970.',
        )
    return seconds


def _number(name: str, value: object) -> float:
    if type(value) is float:
        return value
    if value is None:
        return math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    raise RejectedReading(
        "wrong_type", f'"{name}" is {value!r:.60}. Send a number, or null if it is missing.'
    )
