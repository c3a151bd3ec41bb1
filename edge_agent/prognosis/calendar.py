"""The calendar: the fleet's life distribution, given only that the part has reached its age."""

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import LEVELS, Estimate, Floats, Specification

_FURTHER_HAZARD = -np.log1p(-LEVELS)


class Calendar:
    def __init__(self, spec: Specification) -> None:
        self._ages = spec.arrays["ages"]
        self._hazards = spec.arrays["hazards"]  # cumulative: -log(share surviving)

    def start(self, memory: Memory) -> "Calendar":
        return self

    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        # Past the table's middle, the distribution is scaled up in proportion to the age.
        known = min(age, float(np.interp(self._hazards[-1] / 2, self._hazards, self._ages)))
        hazard = np.interp(known, self._ages, self._hazards)
        life = np.interp(hazard + _FURTHER_HAZARD, self._hazards, self._ages) - known
        return Estimate("ok", np.maximum(life, 0) * (age / known if age > known else 1.0))
