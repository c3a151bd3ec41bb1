"""A particle filter on a degradation law and a measurement model.

Each particle is one guess at the part's damage and at how fast it wears. The law ages the
guesses, the reading weighs them, and the first-passage table turns them into a remaining life.
"""

from dataclasses import replace

import numpy as np

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Estimate, Floats, Specification
from edge_agent.prognosis.particle.cloud import Cloud
from edge_agent.prognosis.particle.evidence import WILD, Evidence, Witness, log_likelihood
from edge_agent.prognosis.particle.forecaster import Forecaster
from edge_agent.prognosis.particle.operation import Operation
from edge_agent.prognosis.particle.parts import Parts
from edge_agent.prognosis.particle.sensors import Residuals
from edge_agent.prognosis.particle.watch import Watch, mostly_wild

_OPEN_SPREAD = 0.6  # a part that does not wear as was thought may have nearly any speed


class ParticleMethod:
    def __init__(self, spec: Specification) -> None:
        self._parts = Parts.of(spec)

    def start(self, memory: Memory) -> "ParticleFilter":
        return ParticleFilter(self._parts, memory)


class ParticleFilter:
    def __init__(self, parts: Parts, memory: Memory) -> None:
        self._parts, self._random = parts, memory.random
        self._cloud = cloud = Cloud(
            memory,
            parts.count,
            states=parts.states,
            speeds=bool(parts.rate_spread),
            offsets=sum(bool(channel.offset_share) for channel in parts.channels),
        )
        self._age = memory.array(1)
        self._operation = Operation(parts.usual_conditions, parts.load, parts.typical_life, memory)
        self._evidence = Evidence(parts.channels, cloud.offsets, memory)
        self._watch = Watch(parts.channels, parts.typical_life, memory)
        self._forecaster = Forecaster(parts, cloud, memory)
        cloud.states[:] = parts.law.start(parts.count, self._random)
        self._draw_speeds(0.0, parts.rate_spread)

    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        shares, fitting = self.step(age, readings, conditions)
        load, conditions = self._operation.expected_load, self._operation.conditions
        life, state = self._forecaster(age, shares, load, readings, conditions)
        if life is None:
            return Estimate("failed", None, state)
        fitting = fitting and self._operation.plausible and self._speed_is_familiar(shares)
        return Estimate("ok" if fitting else "suspect", life, state)

    def step(self, age: float, readings: Floats, conditions: Floats) -> tuple[Floats, bool]:
        """Move the particles to the reading's age, and weigh them by it.

        Returns their shares, and whether all that was read fits the model.
        """
        elapsed = age - self._age.item()
        self._age[0] = age
        shares = self._cloud.refresh()
        self._advance(self._operation.advance(elapsed, conditions))
        self._evidence.fade(elapsed)
        if self._parts.ends_at_failure:
            shares = self._rule_out_failure(shares)
        return self._weigh(age, readings, shares)

    @property
    def states(self) -> Floats:
        """The law's states, a column for each of the shares that `step` returns."""
        return self._cloud.states

    def _advance(self, wear_time: float) -> None:
        if wear_time > 0:
            log_speeds = self._cloud.log_speeds
            own = wear_time if log_speeds is None else wear_time * np.exp(log_speeds)
            self._parts.law.advance(self._cloud.states, own, self._random)

    def _rule_out_failure(self, shares: Floats) -> Floats:
        """Where failure stops the readings, one more reading shows that it has not come.

        The particles that say otherwise lose weight, and are put back short of the threshold so
        that a part which outlives them all still has a forecast.
        """
        passage, damage = self._parts.passage, self._cloud.damage
        failed = passage.distance(damage) <= 0
        if not (count := np.count_nonzero(failed)):
            return shares
        reprieve = self._random.exponential(self._parts.typical_life / 30, count)
        damage[failed] = passage.damage(passage.distance_for(reprieve))
        return self._cloud.weights.multiply(np.where(failed, -5.0, 0.0))

    def _weigh(self, age: float, readings: Floats, shares: Floats) -> tuple[Floats, bool]:
        surprises = self._surprises(readings)
        witnesses = self._evidence.examine(age, surprises, shares)
        if self._watch.lasting_change(age, witnesses):
            witnesses = self._accept_change(age, readings)
            surprises, shares = self._surprises(readings), self._cloud.weights.shares()
        sane = [witness for witness in witnesses if not witness.wild]
        if not sane:
            return shares, not witnesses

        def again() -> Floats:
            nonlocal surprises
            surprises = self._surprises(readings)
            return log_likelihood(surprises, sane)

        shares = self._cloud.weigh(log_likelihood(surprises, sane), again)
        self._evidence.absorb(age, surprises, sane)
        if self._cloud.log_speeds is not None and self._watch.one_sided(sane):
            self._draw_speeds(float(self._cloud.log_speeds.mean()), _OPEN_SPREAD)
        return shares, len(sane) == len(witnesses)

    def _surprises(self, readings: Floats) -> Residuals:
        sensor, conditions = self._parts.sensor, self._operation.conditions
        return self._evidence.surprises(sensor.residuals(self._cloud.damage, readings, conditions))

    def _accept_change(self, age: float, readings: Floats) -> list[Witness]:
        """The mildest explanation first: the sensors' offsets have moved. Else the damage has."""

        def examine() -> list[Witness]:
            shares = self._cloud.weights.shares()
            return self._evidence.examine(age, self._surprises(readings), shares)

        self._evidence.doubt_afresh()
        witnesses = examine()
        if mostly_wild(witnesses) and self._relocate(readings):
            witnesses = [replace(witness, wild=False) for witness in examine()]
        return witnesses

    def _relocate(self, readings: Floats) -> bool:
        """Start the damage afresh around the readings, if any plausible damage explains them."""
        parts, conditions = self._parts, self._operation.conditions
        low, high = parts.sensor.search_range(readings, conditions)
        low, high = max(low, parts.plausible_damage[0]), min(high, parts.plausible_damage[1])
        if not low < high:
            return False
        candidates = np.linspace(low, high, parts.count)
        residuals = parts.sensor.residuals(candidates, readings, conditions).values
        if np.nanmax(np.abs(residuals), axis=0).min() > WILD:
            return False
        self._cloud.damage[:] = self._random.permutation(candidates)
        self._cloud.weights.reset()
        self._evidence.forget()
        self._draw_speeds(0.0, _OPEN_SPREAD if self._watch.confirmed else parts.rate_spread)
        return True

    def _draw_speeds(self, middle: float, spread: float) -> None:
        if (log_speeds := self._cloud.log_speeds) is not None:
            log_speeds[:] = np.clip(self._random.normal(middle, spread, len(log_speeds)), -7, 7)

    def _speed_is_familiar(self, shares: Floats) -> bool:
        if (log_speeds := self._cloud.log_speeds) is None:
            return True
        return bool(abs(log_speeds.dot(shares)) < max(4 * self._parts.rate_spread, 0.5))
