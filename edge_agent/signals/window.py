"""Reduce many fast samples to one reading, in a fixed amount of memory."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import NamedTuple


class _Totals(NamedTuple):
    samples: float = 0
    total: float = 0.0
    squares: float = 0.0
    highest: float = -math.inf
    last: float = math.nan


REDUCTIONS: dict[str, Callable[[_Totals], float]] = {
    "mean": lambda totals: totals.total / totals.samples,
    "rms": lambda totals: math.sqrt(totals.squares / totals.samples),
    "max": lambda totals: totals.highest,
    "last": lambda totals: totals.last,
}


@dataclass
class Window:
    """The names of the fields are keys of the saved state."""

    index: int
    """Windows are aligned: this one begins at `index` times their length."""
    timestamp: float = 0.0
    age: float | None = None
    """The time and age of the last sample, which become the reading's."""
    totals: dict[str, tuple[float, ...]] = field(default_factory=dict)
    held: dict[str, float] = field(default_factory=dict)
    """The last sample. It gives the value of a column that was not measured in this window."""

    def add(self, values: dict[str, float], held: Container[str]) -> None:
        """Values that are missing or `held` do not count in the totals."""
        self.held = values
        for name, value in values.items():
            if name not in held and not math.isnan(value):
                count, total, squares, highest, _ = self.totals.get(name) or _Totals()
                highest = max(highest, value)
                self.totals[name] = count + 1, total + value, squares + value**2, highest, value

    def reduce(self, name: str, reduction: str) -> float:
        if name in self.totals:
            return REDUCTIONS[reduction](_Totals(*self.totals[name]))
        value = self.held.get(name, math.nan)
        return abs(value) if reduction == "rms" else value
