"""The protocol that every degradation law follows, a user's own included."""

from typing import Protocol

import numpy as np

from edge_agent.prognosis.method import Floats

SLOWEST_PACE = 1e-6
"""A pace below this, or one that heals the part, counts as this."""


class Law(Protocol):
    """How damage grows: a dataclass whose fields, all with defaults, are the law's parameters.

    Particles are an array of shape (states, count). Row 0 is the damage; further rows are hidden
    states, such as an unknown parameter, which the filter estimates along with it. Draw all
    randomness from `random` and keep no state, so that a tracker can be saved and replayed.

    These members are optional:

    - `rate_spread`: how much units differ, as the standard deviation of the logarithm of the
      speed at which each runs through the law. The filter then learns each asset's own speed.
    - `load(conditions) -> float`: how many times faster than usual the part wears under these
      operating conditions.
    - `pace(particles) -> array`: how many times faster than usual each particle wears because of
      its hidden states. Without it, a law with hidden states forecasts by slower simulation.
    - `step`: the length of a step, for a law that is defined in whole steps.
    - `threshold`: the damage at failure, where the user gives none.
    """

    def start(self, count: int, random: np.random.Generator) -> Floats:
        """Draw `count` new parts."""

    def advance(
        self, particles: Floats, elapsed: Floats | float, random: np.random.Generator
    ) -> None:
        """Age the particles in place. `elapsed` is above 0: one time, or one for each particle."""
