"""What the gateway needs to know about a model, whatever its method."""

from dataclasses import dataclass

from edge_agent.prognosis.reading import Columns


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
