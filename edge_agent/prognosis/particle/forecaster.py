"""From the weighted particles to the state and the remaining life."""

import math
from functools import partial

import numpy as np

from edge_agent.prognosis.laws.law import SLOWEST_PACE
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import MEDIAN, P05, P95, Floats
from edge_agent.prognosis.particle.credibility import Credibility
from edge_agent.prognosis.particle.operation import under_load
from edge_agent.prognosis.particle.parameters import Parameters
from edge_agent.prognosis.particle.particle_set import ParticleSet
from edge_agent.prognosis.quantiles import quantile_indices, quantiles

_LAST_STRETCH = 0.1  # of a life


class Forecaster:
    def __init__(self, params: Parameters, particles: ParticleSet, memory: Memory) -> None:
        self._params, self._particles, self._random = params, particles, memory.random
        self._credibility = None
        if params.credibility != "none":
            spacing = params.typical_life / 50
            self._credibility = Credibility(params.credibility, params.passage, spacing, memory)

    def __call__(
        self, age: float, weights: Floats, load: float, readings: Floats, conditions: Floats
    ) -> tuple[Floats | None, tuple[float, float, float]]:
        """The life, or None if the part has failed with 95% probability; and the state."""
        threshold = self._params.passage.threshold
        distances = threshold.distance(self._level(weights))
        spread = quantiles(distances, weights)
        near, middle, far = spread.item(P05), spread.item(MEDIAN), spread.item(P95)
        low, high = (far, near) if threshold.rising else (near, far)
        state = threshold.damage(low), threshold.damage(middle), threshold.damage(high)
        if far <= 0:
            return None, state

        life = under_load(self._life(distances, spread, weights), load, self._params.load_spread)
        if self._credibility:
            log_likelihood = partial(self._log_likelihood, readings, conditions)
            life = self._credibility.revise(age, life, spread, log_likelihood)
        return life, state

    def _level(self, weights: Floats) -> Floats:
        """What must reach the threshold: the damage and, near failure, the reading's offset."""
        params, damage = self._params, self._particles.damage
        if not params.offset_scale:
            return damage
        offsets: Floats = params.offset_scale * self._particles.offsets[0]
        distance = params.passage.threshold.distance(np.array([(damage + offsets).dot(weights)]))
        lives_left = params.passage.median_life(distance).item() / params.typical_life
        return damage + math.exp(-lives_left / _LAST_STRETCH) * offsets

    def _life(self, distances: Floats, spread: Floats, weights: Floats) -> Floats:
        """The life of the particles that have not failed. `spread` is the distances' quantiles."""
        params, passage, particles = self._params, self._params.passage, self._particles
        some_failed = spread.item(0) <= 0
        if some_failed:
            weights = weights * (distances > 0)
        speeds = None if particles.log_speeds is None else np.exp(particles.log_speeds)
        if params.pace:
            pace = np.maximum(params.pace(particles.states), SLOWEST_PACE)
            speeds = pace if speeds is None else speeds * pace
        elif params.simulated:
            seed = int(self._random.integers(2**63))
            return passage.simulate(params.law, particles.states, speeds, weights, seed)

        if speeds is not None:
            chosen = quantile_indices(passage.median_life(distances) / speeds, weights)
            return passage.look_up(distances.take(chosen), speeds.take(chosen))
        return passage.look_up(quantiles(distances, weights) if some_failed else spread)

    def _log_likelihood(self, readings: Floats, conditions: Floats, damage: Floats) -> Floats:
        residuals, log_stds = self._params.sensor.residuals(damage, readings, conditions)
        costs = 0.5 * np.square(residuals) + (0.0 if log_stds is None else log_stds)
        total: Floats = -np.nansum(costs, axis=0)
        return total
