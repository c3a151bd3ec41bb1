"""One reading as an index of wear, and what that index says of a part's age.

A repaired part, or one that was not new at its first reading, is given the age at which the
fleet's parts show the same wear. This is its virtual age, in the sense of Kijima's repair models.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from edge_agent.prognosis.method import Floats

CONFIRMATIONS = 3
"""The readings that must agree before a fall in wear counts as a return towards new."""
SMALLEST_RETURN = 0.15
"""As a share of the range from new to worn out."""
SMALLEST_SHARE = 0.35
"""As a share of the wear so far. A battery recovers less than this after a rest."""
SIGNIFICANT = 5.0
"""In standard deviations of the noise."""
NEAR_ZERO = 0.03
"""A reading under this share of its usual size is a stopped machine, or a dead sensor."""

_SHARES_OF_LIFE = np.linspace(0, 1, 101)


@dataclass(frozen=True, kw_only=True)
class WearIndex:
    """0 for a new part and 1 for a worn-out one, whatever the operating conditions."""

    reading: int = 0
    """The position of the reading that shows the wear."""
    new: float | None = None
    """The level of a new part. None: it was not learned, so each asset's first level serves."""
    worn: float | None = None
    span: float = 1.0
    """The distance from new to worn out, used only where `worn` is not known."""
    usual: tuple[float, ...] = ()
    shifts: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()
    """With c as the conditions less `usual`: reading = level * (1 + scales @ c) + shifts @ c."""

    acts: bool = True
    """Whether a tracker acts on a return towards new. If not, it only reports a replacement."""
    smallest_return: float = SMALLEST_RETURN
    """Raised where the training lives themselves have falls of this size."""
    curve: tuple[float, ...] = ()
    spread: tuple[float, ...] = ()
    """The fleet's mean wear, and its standard deviation, at even steps from new to failure."""
    life: float | None = None
    first_age: Literal["given", "new", "unknown"] = "given"
    """An asset's age at its first reading: as the time column gives it; new, unless the reading
    is clearly worn; or unknown, because the time column is the machine's and not the part's."""

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        return cls(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})  # type: ignore[arg-type]

    def level(self, readings: Sequence[Any] | Floats, conditions: Sequence[Any] | Floats) -> Any:
        """The reading as it would be under the usual conditions. Takes numbers, or columns."""
        level, gain = readings[self.reading], 1.0
        for value, usual, shift, scale in zip(
            conditions, self.usual, self.shifts, self.scales, strict=False
        ):
            if shift or scale:
                level, gain = level - shift * (value - usual), gain + scale * (value - usual)
        return level / (max(gain, 0.2) if isinstance(gain, float) else np.maximum(gain, 0.2))

    def of(self, readings: Floats, conditions: Floats) -> Floats:
        """The index for rows of readings and conditions. `new` and `worn` must be known."""
        assert self.new is not None and self.worn is not None
        wear: Floats = (self.level(readings.T, conditions.T) - self.new) / (self.worn - self.new)
        return wear

    @property
    def tolerance(self) -> float:
        """How far from 0 a new part's index may be."""
        return min(max(3 * self.spread[0] if self.spread else 0.0, 0.05), 0.25)

    @property
    def clearly_worn(self) -> float:
        return max(self.tolerance, self.smallest_return)

    @property
    def stays_at_zero(self) -> bool:
        """Whether young parts read exactly zero, as a count of particles does."""
        return self.new == 0 and self.curve[:2] == (0, 0)

    @property
    def fails_suddenly(self) -> bool:
        """Whether parts still look nearly new shortly before they fail."""
        return bool(self.curve) and self.curve[-2] < 0.25

    def is_new(self, wear: float, before: float) -> bool:
        """Whether a fall from `before` to `wear` left nothing worth calling wear.

        So does a fall by nearly a whole life's wear: a season or a load may shift both levels.
        """
        return wear <= max(self.tolerance, before / 10, min(before - 0.85, 0.35))

    def log_likelihood(self, wear: float | Floats, shares: Floats) -> Floats:
        """Of this wear, at these shares of life. Student's t, so one odd value decides nothing."""
        mean, spread = (np.interp(shares, _SHARES_OF_LIFE, each) for each in self._table)
        found: Floats = -2.5 * np.log1p(((wear - mean) / spread) ** 2 / 4) - np.log(spread)
        return found

    def virtual_age(self, wear: float) -> tuple[float, float]:
        """The mean and standard deviation of the age of parts with this wear, which may be NaN."""
        assert self.life is not None
        weights = np.ones(len(_SHARES_OF_LIFE))
        if not math.isnan(wear):
            weights = np.exp(self.log_likelihood(min(max(wear, -1.0), 2.0), _SHARES_OF_LIFE))
        mean = float(weights @ _SHARES_OF_LIFE / weights.sum())
        variance = float(weights @ (_SHARES_OF_LIFE - mean) ** 2 / weights.sum())
        return mean * self.life, math.sqrt(variance) * self.life

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        curve, spread = self.curve or (0.0, 0.0), self.spread or (1.0, 1.0)
        steps = np.linspace(0, 1, len(curve))
        return np.interp(_SHARES_OF_LIFE, steps, curve), np.interp(_SHARES_OF_LIFE, steps, spread)
