"""Time to failure by running a law forward, in a bounded number of steps."""

import numpy as np

from edge_agent.prognosis.laws.law import Law
from edge_agent.prognosis.method import Floats


def passage_times(
    law: Law,
    particles: Floats,
    random: np.random.Generator,
    *,
    threshold: float,
    rising: bool,
    first_step: float,
    limit: float,
    growth: float = 0.01,
) -> Floats:
    """When each particle first reaches the threshold; `limit` for those that have not by then.

    A step is `growth` times the time so far, and at least `first_step`, so the work grows only
    with the logarithm of `limit`. The particles are left unchanged.
    """
    sign = 1.0 if rising else -1.0
    before = sign * (threshold - particles[0])
    times = np.where(before > 0, limit, 0.0)
    running = np.flatnonzero(before > 0)
    particles, before, now = particles[:, running], before[running], 0.0
    while len(running) and now < limit:
        step = max(first_step, growth * now)
        law.advance(particles, step, random)
        after = sign * (threshold - particles[0])
        going = after > 0
        if not going.all():
            done = ~going
            times[running[done]] = now + step * before[done] / (before[done] - after[done])
            running, particles, after = running[going], particles[:, going], after[going]
        before, now = after, now + step
    return np.minimum(times, limit)
