"""From the weighted particles to the state and the remaining life."""

import math
from functools import partial

import numpy as np

from edge_agent.prognosis.laws.law import SLOWEST_PACE
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import MEDIAN, P05, P95, Floats
from edge_agent.prognosis.particle.cloud import Cloud
from edge_agent.prognosis.particle.credibility import Credibility
from edge_agent.prognosis.particle.operation import under_load
from edge_agent.prognosis.particle.parts import Parts
from edge_agent.prognosis.quantiles import picks, quantiles

_LAST_STRETCH = 0.1  # of a life


class Forecaster:
    def __init__(self, parts: Parts, cloud: Cloud, memory: Memory) -> None:
        self._parts, self._cloud, self._random = parts, cloud, memory.random
        self._credibility = None
        if parts.credibility != "none":
            spacing = parts.typical_life / 50
            self._credibility = Credibility(parts.credibility, parts.passage, spacing, memory)

    def __call__(
        self, age: float, shares: Floats, load: float, readings: Floats, conditions: Floats
    ) -> tuple[Floats | None, tuple[float, float, float]]:
        """The life, or None if the part has failed with 95% probability; and the state."""
        passage = self._parts.passage
        distances = passage.distance(self._level(shares))
        spread = quantiles(distances, shares)
        near, middle, far = spread.item(P05), spread.item(MEDIAN), spread.item(P95)
        low, high = (far, near) if passage.rising else (near, far)
        state = passage.damage(low), passage.damage(middle), passage.damage(high)
        if far <= 0:
            return None, state

        life = under_load(self._life(distances, spread, shares), load, self._parts.load_spread)
        if self._credibility:
            log_likelihood = partial(self._log_likelihood, readings, conditions)
            life = self._credibility.revise(age, life, spread, log_likelihood)
        return life, state

    def _level(self, shares: Floats) -> Floats:
        """What will meet the threshold: the damage and, as failure nears, the reading's offset."""
        parts, damage = self._parts, self._cloud.damage
        if not parts.offset_scale:
            return damage
        offsets: Floats = parts.offset_scale * self._cloud.offsets[0]
        distance = parts.passage.distance(np.array([(damage + offsets).dot(shares)]))
        lives_left = parts.passage.median_life(distance).item() / parts.typical_life
        return damage + math.exp(-lives_left / _LAST_STRETCH) * offsets

    def _life(self, distances: Floats, spread: Floats, shares: Floats) -> Floats:
        """The life of the particles that have not failed. `spread` is the distances' quantiles."""
        parts, passage, cloud = self._parts, self._parts.passage, self._cloud
        some_failed = spread.item(0) <= 0
        if some_failed:
            shares = shares * (distances > 0)
        speeds = None if cloud.log_speeds is None else np.exp(cloud.log_speeds)
        if parts.pace:
            pace = np.maximum(parts.pace(cloud.states), SLOWEST_PACE)
            speeds = pace if speeds is None else speeds * pace
        elif parts.simulated:
            seed = int(self._random.integers(2**63))
            return passage.simulate(parts.law, cloud.states, speeds, shares, seed)

        if speeds is not None:
            chosen = picks(passage.median_life(distances) / speeds, shares)
            return passage.look_up(distances.take(chosen), speeds.take(chosen))
        return passage.look_up(quantiles(distances, shares) if some_failed else spread)

    def _log_likelihood(self, readings: Floats, conditions: Floats, damage: Floats) -> Floats:
        residuals, log_stds = self._parts.sensor.residuals(damage, readings, conditions)
        costs = 0.5 * np.square(residuals) + (0.0 if log_stds is None else log_stds)
        total: Floats = -np.nansum(costs, axis=0)
        return total
