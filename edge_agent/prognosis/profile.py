"""What the gateway needs to know about a model, whatever its method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from edge_agent.prognosis.reading import Columns

if TYPE_CHECKING:  # `status` reads profiles, and must not wait for numpy
    from edge_agent.prognosis.renewal.wear import WearIndex


@dataclass(frozen=True, kw_only=True)
class Profile:
    columns: Columns
    time_unit: str
    seed: int = 0
    horizon: float | None = None
    """None where nothing is known of the life: forecasts then reach ten times the asset's age."""
    typical_life: float | None = None
    typical_step: float | None = None
    """The median time from one training row to the next."""
    familiar: tuple[tuple[float, float], ...] | None = None
    """For each input, the range outside which a value is unlike any in training."""
    longest_still: tuple[float, ...] = ()
    """For each reading, the longest time in training for which it did not change at all."""
    signals: Mapping[str, str | float] = field(default_factory=dict)
    """How samples became readings in training: any of `running`, `window` and `reduce`, written
    as in an asset's configuration, and `max_gap`, the seconds that one gap may add to the age."""
    wear: "WearIndex | None" = None
    """None in format 1: such a model acts on no return towards new."""
