"""Operating conditions: the last known values, and the load that they put on the part."""

import math
from collections.abc import Callable

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import MEDIAN, Floats
from edge_agent.prognosis.quantiles import widened


class Operation:
    def __init__(
        self, usual: Floats, load: Callable[[Floats], float] | None, life: float, memory: Memory
    ) -> None:
        self._load = load if len(usual) else None
        self._life = life
        self.conditions: Floats = memory.array("conditions", len(usual), usual)
        # Load-weighted and elapsed time, both decaying. They start as a short run at usual load.
        self._totals: Floats = memory.array("load", 2, life / 50)

    def advance(self, elapsed: float, conditions: Floats) -> float:
        """Note the conditions that were read, and return `elapsed` as time under the usual load."""
        if len(conditions):
            np.copyto(self.conditions, conditions, where=~np.isnan(conditions))
        if self._load is None:
            return elapsed
        worked = elapsed * self._load(self.conditions)
        self._totals *= math.exp(-2 * elapsed / self._life)
        self._totals += worked, elapsed
        return worked

    @property
    def expected_load(self) -> float:
        """A forecast assumes that the part goes on as over about the last half of a life."""
        if self._load is None:
            return 1.0
        worked, elapsed = self._totals.tolist()
        return max(float(worked / elapsed), 1e-6)


def under_load(life: Floats, load: float, spread: float) -> Floats:
    """A life at the usual load, under a lognormal one of this median and `spread`."""
    if not spread or not life[MEDIAN] > 0:
        return life if load == 1 else life / load
    logs = np.log(np.maximum(life / life[MEDIAN], 1e-300))
    wider: Floats = np.exp(widened(logs, spread))
    return wider * (life.item(MEDIAN) / load)
