"""A particle filter on a degradation law and a measurement model.

Each particle is a sample of the part's damage and of how fast it wears. The law advances the
particles, the reading weighs them, and the first-passage table turns them into a remaining life.
"""

from dataclasses import replace

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Estimate, Floats
from edge_agent.prognosis.particle.change_detector import ChangeDetector, mostly_outliers
from edge_agent.prognosis.particle.forecaster import Forecaster
from edge_agent.prognosis.particle.operation import Operation
from edge_agent.prognosis.particle.parameters import Parameters
from edge_agent.prognosis.particle.particle_set import ParticleSet
from edge_agent.prognosis.particle.residual_model import Observation, ResidualModel, log_likelihood
from edge_agent.prognosis.particle.sensors import Residuals

_RESTART_SPREAD = 0.6  # of the log speed, after a change: the fleet's prior no longer holds
_MOST_LOAD = 100  # more means that the conditions are in another unit, or in another order


class ParticleMethod(Parameters):
    def start(self, memory: Memory) -> "ParticleFilter":
        return ParticleFilter(self, memory)


class ParticleFilter:
    def __init__(self, params: Parameters, memory: Memory) -> None:
        self._params, self._random = params, memory.random
        offsets = sum(bool(channel.offset_share) for channel in params.channels)
        self._particles = particles = ParticleSet(
            memory, params.count, params.states, bool(params.rate_spread), offsets
        )
        self._age, life = memory.array("age", 1), params.typical_life
        self._operation = Operation(params.usual_conditions, params.load, life, memory)
        self._residuals = ResidualModel(params.channels, particles.offsets, memory)
        self._changes = ChangeDetector(params.channels, life, memory)
        self._forecaster = Forecaster(params, particles, memory)
        particles.states[:] = params.law.start(params.count, self._random)
        self._draw_speeds(0.0, params.rate_spread)

    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        """Filter the reading, and forecast from the weighted particles."""
        weights, fitting = self.step(age, readings, conditions)
        load, conditions = self._operation.expected_load, self._operation.conditions
        life, state = self._forecaster(age, weights, load, readings, conditions)
        if life is None:
            return Estimate("failed", None, state)
        fitting = fitting and load < _MOST_LOAD and self._speed_is_usual(weights)
        return Estimate("ok" if fitting else "suspect", life, state)

    def step(self, age: float, readings: Floats, conditions: Floats) -> tuple[Floats, bool]:
        """Move the particles to the reading's age, and weigh them by it.

        Returns their weights, and whether all that was read fits the model.
        """
        elapsed = age - self._age.item()
        self._age[0] = age
        weights = self._particles.resample_if_degenerate()
        self._advance(self._operation.advance(elapsed, conditions))
        self._residuals.predict(elapsed)
        if self._params.ends_at_failure:
            weights = self._rule_out_failure(weights)
        return self._weigh(age, readings, weights)

    @property
    def states(self) -> Floats:
        """The law's states, a column for each of the weights that `step` returns."""
        return self._particles.states

    def _advance(self, wear_time: float) -> None:
        if wear_time > 0:
            log_speeds = self._particles.log_speeds
            own = wear_time if log_speeds is None else wear_time * np.exp(log_speeds)
            self._params.law.advance(self._particles.states, own, self._random)

    def _rule_out_failure(self, weights: Floats) -> Floats:
        """Where failure stops the readings, one more reading shows that it has not come.

        Particles past the threshold lose weight and are moved back, so that a part which outlives
        them all still has a forecast.
        """
        passage, damage = self._params.passage, self._particles.damage
        failed = passage.threshold.distance(damage) <= 0
        if not (count := np.count_nonzero(failed)):
            return weights
        life_left = self._random.exponential(self._params.typical_life / 30, count)
        damage[failed] = passage.threshold.damage(passage.distance_for(life_left))
        return self._particles.log_weights.multiply(np.where(failed, -5.0, 0.0))

    def _weigh(self, age: float, readings: Floats, weights: Floats) -> tuple[Floats, bool]:
        innovations = self._innovations(readings)
        observed = self._residuals.observe(age, innovations, weights)
        if self._changes.lasting_change(age, observed):
            observed = self._accept_change(age, readings)
            innovations = self._innovations(readings)
            weights = self._particles.log_weights.normalised()
        inliers = [one for one in observed if not one.outlier]
        if not inliers:
            return weights, not observed

        def recompute() -> Floats:
            nonlocal innovations
            innovations = self._innovations(readings)
            return log_likelihood(innovations, inliers)

        weights = self._particles.weigh(log_likelihood(innovations, inliers), recompute)
        self._residuals.update_offsets(age, innovations, inliers)
        if self._particles.log_speeds is not None and self._changes.biased(inliers):
            self._draw_speeds(float(self._particles.log_speeds.mean()), _RESTART_SPREAD)
        return weights, len(inliers) == len(observed)

    def _innovations(self, readings: Floats) -> Residuals:
        damage, conditions = self._particles.damage, self._operation.conditions
        residuals = self._params.sensor.residuals(damage, readings, conditions)
        return self._residuals.innovations(residuals)

    def _accept_change(self, age: float, readings: Floats) -> list[Observation]:
        """Re-estimate the sensor offsets. If the readings stay outliers, restart the damage."""

        def observe() -> list[Observation]:
            weights = self._particles.log_weights.normalised()
            return self._residuals.observe(age, self._innovations(readings), weights)

        self._residuals.reset_variances()
        observed = observe()
        if mostly_outliers(observed) and self._restart_damage(readings):
            observed = [replace(one, outlier=False) for one in observe()]
        return observed

    def _restart_damage(self, readings: Floats) -> bool:
        """Spread the damage around the readings, if any plausible damage explains them."""
        params, conditions = self._params, self._operation.conditions
        low, high = params.sensor.search_range(readings, conditions)
        low, high = max(low, params.least_damage), min(high, params.most_damage)
        if not low < high:
            return False
        candidates = np.linspace(low, high, params.count)
        residuals = params.sensor.residuals(candidates, readings, conditions).values
        if np.nanmax(np.abs(residuals), axis=0).min() > ResidualModel.OUTLIER_LIMIT:
            return False
        self._particles.damage[:] = self._random.permutation(candidates)
        self._particles.log_weights.reset()
        self._residuals.reset()
        self._draw_speeds(0.0, _RESTART_SPREAD if self._changes.has_inlier else params.rate_spread)
        return True

    def _draw_speeds(self, middle: float, spread: float) -> None:
        if (log_speeds := self._particles.log_speeds) is not None:
            log_speeds[:] = np.clip(self._random.normal(middle, spread, len(log_speeds)), -7, 7)

    def _speed_is_usual(self, weights: Floats) -> bool:
        if (log_speeds := self._particles.log_speeds) is None:
            return True
        return bool(abs(log_speeds.dot(weights)) < max(4 * self._params.rate_spread, 0.5))
