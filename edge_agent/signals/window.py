"""Reduce many fast samples to one reading, in a fixed amount of memory."""

import math
from collections.abc import Container
from dataclasses import dataclass, field

REDUCTIONS = ("mean", "rms", "max", "last")


@dataclass
class Window:
    """The names of the fields are keys of the saved state."""

    index: int
    """Windows are aligned: this one begins at `index` times their length."""
    timestamp: float = 0.0
    age: float | None = None
    """The time and age of the last sample, which become the reading's."""
    totals: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """By column: the count, sum, sum of squares, highest and last of its values."""
    held: dict[str, float] = field(default_factory=dict)
    """The last sample. It gives the value of a column that was not measured in this window."""

    def add(self, values: dict[str, float], held: Container[str]) -> None:
        """Values that are missing or `held` do not count in the totals."""
        self.held = values
        for name, value in values.items():
            if name not in held and not math.isnan(value):
                count, total, squares, highest, _ = self.totals.get(name) or (0, 0, 0, value, 0)
                highest = max(highest, value)
                self.totals[name] = count + 1, total + value, squares + value**2, highest, value

    def reduce(self, name: str, reduction: str) -> float:
        if name not in self.totals:
            value = self.held.get(name, math.nan)
            return abs(value) if reduction == "rms" else value
        count, total, squares, highest, last = self.totals[name]
        mean, rms = total / count, math.sqrt(squares / count)
        return {"mean": mean, "rms": rms, "max": highest, "last": last}[reduction]
