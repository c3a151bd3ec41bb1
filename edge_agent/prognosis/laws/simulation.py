"""Time to failure by running a law forward, in a bounded number of steps."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from edge_agent.prognosis.laws.law import Law
from edge_agent.prognosis.method import Floats

Value = TypeVar("Value", float, Floats)


@dataclass(frozen=True)
class Threshold:
    """The damage at failure, and the side from which a part approaches it."""

    level: float
    rising: bool

    def distance(self, damage: Floats) -> Floats:
        """How far the damage is short of failure; 0 or less once it is there."""
        return self.level - damage if self.rising else damage - self.level

    def damage(self, distance: Value) -> Value:
        return self.level - distance if self.rising else distance + self.level


@dataclass(frozen=True)
class Simulation:
    law: Law
    threshold: Threshold
    limit: float
    """The longest time that is simulated."""
    random: np.random.Generator

    def passage_times(self, particles: Floats, first_step: float, growth: float) -> Floats:
        """When each particle first reaches the threshold; `limit` for those that have not by then.

        A step is `growth` times the time so far, and at least `first_step`, so the work grows
        only with the logarithm of `limit`. The particles are left unchanged.
        """
        before = self.threshold.distance(particles[0])
        times = np.where(before > 0, self.limit, 0.0)
        running = np.flatnonzero(before > 0)
        particles, before, now = particles[:, running], before[running], 0.0
        while len(running) and now < self.limit:
            step = max(first_step, growth * now)
            self.law.advance(particles, step, self.random)
            after = self.threshold.distance(particles[0])
            going = after > 0
            if not going.all():
                done = ~going
                times[running[done]] = now + step * before[done] / (before[done] - after[done])
                running, particles, after = running[going], particles[:, going], after[going]
            before, now = after, now + step
        return np.minimum(times, self.limit)
