"""Tell a correction of the gateway's clock from time that passed.

The wall clock less the steady clock changes only when the wall clock is set. An asset's times
follow such a step if they are times of receipt, or if its source shares the gateway's clock.
"""

from dataclasses import dataclass

from edge_agent.signals.units import DAY

_SMALLEST_STEP = 1.0


@dataclass
class ClockSteps:
    """The order of the fields is that of the saved state."""

    at: float
    """The asset's time at its last message, which came at `wall` and `steady`."""
    wall: float
    steady: float
    pending: float = 0.0
    """A step of the gateway's clock that the asset's times have not followed yet."""
    stepped: float = 0.0
    """The steady time at which that was seen."""

    def advance(self, at: float, wall: float, steady: float) -> float:
        """By how many seconds `at` is later than it would be had the clock not been set."""
        elapsed = steady - self.steady
        step, surplus = wall - self.wall - elapsed, at - self.at - elapsed
        self.at, self.wall, self.steady = at, wall, steady
        if abs(step) > _SMALLEST_STEP:
            self.pending, self.stepped = self.pending + step, steady
        # Messages that were stamped before the step may arrive after it, so it is kept a while.
        pending = self.pending
        followed = abs(surplus - pending) < abs(pending) / 4
        if followed or steady - self.stepped > DAY:
            self.pending = 0.0
        return pending if followed else 0.0
