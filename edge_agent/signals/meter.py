"""The age that the agent counts where the plant has no meter.

It adds up the steps between the times of messages. A wrong clock must neither stop it nor add
time that did not pass.
"""

from dataclasses import dataclass

_DAY, _YEAR = 86_400.0, 365 * 86_400.0


@dataclass
class Meter:
    seconds: float = 0.0
    running: bool = False
    first_life: bool = True
    mark: float | None = None
    """The time up to which it has counted."""
    fell_from: float | None = None
    """Where the mark stood before a clock fell back."""

    def advance(self, at: float, received: float, *, longest: float, running: bool) -> None:
        """Count the time up to `at` if the machine ran, and at most `longest` of one silence."""
        step = 0.0 if self.mark is None else at - self.mark
        if step < -_DAY:
            self.fell_from = self.mark
        elif step < 0:
            return  # late news
        elif self.fell_from is not None and at >= self.fell_from:
            step, self.fell_from = min(step, at - self.fell_from), None
        clock_jumped = step > _YEAR or (step > _DAY and at > received + _DAY)
        if self.running and step > 0 and not clock_jumped:
            self.seconds += min(step, longest)
        self.mark, self.running = at, running
