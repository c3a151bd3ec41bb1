"""Count the age where the plant has no hour meter, by adding up the steps between timestamps.

A clock that is wrong, or is set, must neither stop the count nor add time that did not pass.
"""

from dataclasses import dataclass

from edge_agent.signals.units import DAY, YEAR


@dataclass
class AgeCounter:
    """The names of the fields are keys of the saved state."""

    seconds: float = 0.0
    running: bool = False
    first_life: bool = True
    mark: float | None = None
    """The timestamp up to which it has counted."""
    fell_from: float | None = None
    """`mark` as it was before the clock jumped back."""

    def advance(self, at: float, received: float, *, longest: float, running: bool) -> None:
        """Count the time up to `at` if the machine ran, and at most `longest` of one gap."""
        step = 0.0 if self.mark is None else at - self.mark
        if step < -DAY:
            self.fell_from = self.mark
        elif step < 0:
            return  # a late sample
        elif self.fell_from is not None and at >= self.fell_from:
            step, self.fell_from = min(step, at - self.fell_from), None
        clock_jumped = step > YEAR or (step > DAY and at > received + DAY)
        if self.running and step > 0 and not clock_jumped:
            self.seconds += min(step, longest)
        self.mark, self.running = at, running
