"""How samples become readings. A `parse` raises `UserError` with the fix; callers add the place."""

import math
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Columns
from edge_agent.signals.units import parse_duration

_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


class Running(NamedTuple):
    """The rule for when the machine runs, such as "Flow > 20". A name alone means "is not 0"."""

    name: str
    comparison: str = "!="
    limit: float = 0.0

    @classmethod
    def parse(cls, text: str) -> Self:
        if not any(sign in text for sign in "<>="):
            return cls(text)
        found = re.fullmatch(rf"([^<>=]*[^<>=! ]) *({'|'.join(_COMPARISONS)}) *({_NUMBER})", text)
        if not found:
            raise UserError('Give a name, or one comparison such as "speed > 100".')
        return cls(found[1], found[2], float(found[3]))

    def holds(self, value: float) -> bool | None:
        """None for a missing value, which counts as stopped."""
        return None if math.isnan(value) else _COMPARISONS[self.comparison](value, self.limit)


class WindowLength(NamedTuple):
    """One of the two is set: "1h" is by the clock, and a bare number is a span of age."""

    seconds: float | None
    age: float | None

    @classmethod
    def parse(cls, value: str | float) -> Self:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return cls(parse_duration(value), None)
        if not 1e-9 <= value < 1e300:
            raise UserError('Give a span of age above 0, or a duration such as "1h".')
        return cls(None, float(value))


@dataclass(frozen=True, kw_only=True, slots=True)
class SignalSettings:
    running: Running | None = None
    window: WindowLength | None = None
    reduce: str = "mean"
    reduce_by_column: Mapping[str, str] = field(default_factory=dict)
    age_from_clock: bool = False
    start_age: float = 0.0
    """Where a counted age begins, in the first life."""

    def counts_age(self, columns: Columns) -> bool:
        """Whether the age is counted from the timestamps, instead of read or left to the dates."""
        return self.age_from_clock or bool(self.running and columns.dated)


def settings_of(signals: Mapping[str, str | float]) -> SignalSettings:
    """The settings that a model stores, as `Profile.signals`."""
    running, window = signals.get("running"), signals.get("window")
    return SignalSettings(
        running=None if running is None else Running.parse(str(running)),
        window=None if window is None else WindowLength.parse(window),
        reduce=str(signals.get("reduce", "mean")),
    )
