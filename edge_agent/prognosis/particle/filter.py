"""A particle filter on a degradation law and a measurement model.

Each particle is one guess at the part's damage and at how fast it wears. The law ages the
guesses, the reading weighs them, and the first-passage table turns them into a remaining life.
"""

import math
from collections.abc import Callable

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.laws.catalogue import build_law
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import LEVELS, MEDIAN, P05, P95, Floats, Outlook, Recipe
from edge_agent.prognosis.particle.cloud import Cloud
from edge_agent.prognosis.particle.credibility import Credibility
from edge_agent.prognosis.particle.evidence import (
    WILD,
    Witness,
    channels_of,
    examine,
    log_likelihood,
)
from edge_agent.prognosis.particle.operation import Operation
from edge_agent.prognosis.particle.passage import Passage
from edge_agent.prognosis.particle.sensors import SENSORS
from edge_agent.prognosis.particle.watch import Watch
from edge_agent.prognosis.particle.weights import systematic

FEWEST_PARTICLES, MOST_PARTICLES = 10, 1_000_000
_FAILED_BELOW = 0.05  # the probability of being short of the threshold
_LAST_STRETCH = 0.1  # of a life
_OPEN_SPREAD = 0.6


class ParticleMethod:
    def __init__(self, recipe: Recipe) -> None:
        settings, sensor = recipe.settings, recipe.parts["sensor"]
        self.count = int(settings["particles"])
        if not FEWEST_PARTICLES <= self.count <= MOST_PARTICLES:
            raise UserError(f"Fit it with {FEWEST_PARTICLES} to {MOST_PARTICLES:,} particles.")
        self.law = build_law(recipe.parts["law"])
        self.sensor = SENSORS[sensor.kind](sensor)
        self.channels = channels_of(sensor.settings)
        self.passage = Passage(recipe.parts["passage"])
        self.credibility = str(settings["credibility"])
        self.typical_life = float(settings["typical_life"])
        self.lowest, self.highest = map(float, settings["plausible_damage"])
        self.ends_at_failure = bool(settings.get("ends_at_failure", False))
        self.usual_conditions = np.array(settings["usual_conditions"], float)

        self.states = len(self.law.start(1, np.random.default_rng(0)))
        self.rate_spread = float(getattr(self.law, "rate_spread", 0.0))
        self.pace: Callable[[Floats], Floats] | None = getattr(self.law, "pace", None)
        self.load: Callable[[Floats], float] | None = getattr(self.law, "load", None)
        offsets = [index for index, channel in enumerate(self.channels) if channel.offset_share]
        first = self.states + bool(self.rate_spread)
        self.offset_rows = {channel: first + row for row, channel in enumerate(offsets)}
        self.rows = first + len(offsets)
        # Where the threshold is on the reading itself, its offset is part of what crosses it.
        judged = sensor.settings.get("defines_failure") and offsets
        self.offset_scale = float(sensor.settings["noise_std"]) if judged else 0.0
        # Correlated noise strays for a while, so a change must outlast it to count as lasting.
        longest = max(channel.correlation_time for channel in self.channels)
        self.patience = min(2 * longest, self.typical_life / 50)

    def start(self, memory: Memory) -> "ParticleFilter":
        return ParticleFilter(self, memory)


class ParticleFilter:
    def __init__(self, method: ParticleMethod, memory: Memory) -> None:
        self._method, self._random = method, memory.random
        self._cloud = Cloud(memory, method.rows, method.count, static=method.rows > 1)
        self._operation = Operation(
            method.usual_conditions, method.load, method.typical_life, memory
        )
        self._age = memory.array(1)
        self._watch = Watch(memory, len(method.channels), method.patience)
        self._doubts = memory.array(len(method.channels))  # the variance of each offset
        self._heard = memory.array(len(method.channels), -math.inf)  # when each last counted
        self._credibility = None
        if method.credibility != "none":
            spacing = method.typical_life / 50
            self._credibility = Credibility(method.credibility, method.passage, spacing, memory)
        self._states = self._cloud.particles[: method.states]
        self._states[:] = method.law.start(method.count, self._random)
        self._forget_traits()

    def update(self, age: float, readings: Floats, conditions: Floats) -> Outlook:
        """Move the particles to the reading's age, weigh them by it, and forecast."""
        elapsed = age - float(self._age[0])
        self._age[0] = age
        conditions, wear_time = self._operation.advance(elapsed, conditions)
        self._advance(elapsed, wear_time)
        shares, fitting = self._weigh(age, readings, conditions)
        fitting = fitting and self._operation.plausible and self._speed_is_familiar(shares)
        outlook = self._forecast(age, shares, fitting, readings, conditions)
        self._cloud.refresh(shares)
        return outlook

    def sample(self) -> Floats:
        """A copy of the law's states, resampled to equal weights. It changes nothing."""
        return self._states[:, systematic(self._cloud.weights.shares(), np.random.default_rng(0))]

    def _advance(self, elapsed: float, wear_time: float) -> None:
        method, particles = self._method, self._cloud.particles
        if wear_time > 0:
            own = wear_time * np.exp(particles[method.states]) if method.rate_spread else wear_time
            method.law.advance(self._states, own, self._random)
        for index, row in method.offset_rows.items():
            channel = method.channels[index]
            kept = channel.fading(elapsed)
            particles[row] *= kept
            self._doubts[index] += (1 - kept * kept) * (channel.offset_share - self._doubts[index])
        if method.ends_at_failure:
            self._rule_out_failure()

    def _rule_out_failure(self) -> None:
        """Where failure stops the readings, one more reading shows that it has not come.

        The particles that say otherwise lose weight, and are put back short of the threshold so
        that a part which outlives them all still has a forecast.
        """
        passage, damage = self._method.passage, self._states[0]
        distances = passage.distance(damage)
        failed = distances <= 0
        if failed.any():
            self._cloud.weights.multiply(np.where(failed, -5.0, 0.0))
            reprieve = self._random.exponential(self._method.typical_life / 30, int(failed.sum()))
            damage[failed] = passage.damage(passage.distance_for(reprieve))

    def _weigh(self, age: float, readings: Floats, conditions: Floats) -> tuple[Floats, bool]:
        """Return the new shares, and whether all that was read fits the model."""
        shares = self._cloud.weights.shares()
        surprises, log_stds = self._surprises(readings, conditions)
        present = self._witnesses(age, surprises, shares)
        if _mostly_wild(present) and self._watch.wild_for_long(age):
            # The mildest explanation first: the sensors' offsets have moved. Else the damage has.
            self._doubts[:] = [channel.offset_share for channel in self._method.channels]
            present = self._witnesses(age, surprises, shares)
            if _mostly_wild(present) and self._relocate(readings, conditions):
                shares = self._cloud.weights.shares()
                surprises, log_stds = self._surprises(readings, conditions)
                present = [w._replace(wild=False) for w in self._witnesses(age, surprises, shares)]
        elif present and not _mostly_wild(present):
            self._watch.agreed()
        if not (sane := [witness for witness in present if not witness.wild]):
            return shares, not present

        def again() -> Floats:
            nonlocal surprises
            surprises, log_stds = self._surprises(readings, conditions)
            return log_likelihood(surprises, log_stds, sane)

        shares = self._cloud.weigh(log_likelihood(surprises, log_stds, sane), again)
        for witness in sane:
            self._heard[witness.channel] = age
            if witness.doubt:
                gain = witness.doubt / (witness.doubt + witness.noise / witness.worth)
                row = self._method.offset_rows[witness.channel]
                self._cloud.particles[row] += gain * surprises[witness.channel]
                self._doubts[witness.channel] = witness.doubt * (1 - gain)
        if self._method.rate_spread and self._watch.one_sided(sane):
            self._reopen_speed()
        return shares, len(sane) == len(present)

    def _surprises(self, readings: Floats, conditions: Floats) -> tuple[Floats, Floats | None]:
        particles = self._cloud.particles
        residuals, log_stds = self._method.sensor.residuals(particles[0], readings, conditions)
        for index, row in self._method.offset_rows.items():
            residuals[index] -= particles[row]
        return residuals, log_stds

    def _witnesses(self, age: float, surprises: Floats, shares: Floats) -> list[Witness]:
        """One for each channel that was read."""
        facts = zip(self._method.channels, self._heard.tolist(), self._doubts.tolist(), strict=True)
        return [
            examine(index, channel, age - heard, doubt, surprises[index], shares)
            for index, (channel, heard, doubt) in enumerate(facts)
            if not math.isnan(surprises[index, 0])
        ]

    def _relocate(self, readings: Floats, conditions: Floats) -> bool:
        """Start the damage afresh around the readings, if any plausible damage explains them."""
        method = self._method
        low, high = method.sensor.search_range(readings, conditions)
        low, high = max(low, method.lowest), min(high, method.highest)
        if not low < high:
            return False
        candidates = np.linspace(low, high, method.count)
        residuals, _ = method.sensor.residuals(candidates, readings, conditions)
        if np.nanmax(np.abs(residuals), axis=0).min() > WILD:
            return False
        self._states[0] = self._random.permutation(candidates)
        self._cloud.weights.reset()
        self._forget_traits()
        if method.rate_spread and self._watch.confirmed:
            self._reopen_speed()
        self._heard.fill(-math.inf)
        return True

    def _reopen_speed(self) -> None:
        """The part does not wear as was thought. Let it have nearly any speed."""
        speeds = self._cloud.particles[self._method.states]
        speeds[:] = np.clip(self._random.normal(speeds.mean(), _OPEN_SPREAD, len(speeds)), -7, 7)

    def _speed_is_familiar(self, shares: Floats) -> bool:
        spread = self._method.rate_spread
        log_speed = float(self._cloud.particles[self._method.states] @ shares) if spread else 0.0
        return abs(log_speed) < max(4 * spread, 0.5)

    def _forget_traits(self) -> None:
        """Know no more of this asset's speed and offsets than of any other's."""
        method, particles = self._method, self._cloud.particles
        particles[method.states :] = 0.0
        if method.rate_spread:
            particles[method.states] = self._random.normal(0, method.rate_spread, method.count)
        self._doubts[:] = [channel.offset_share for channel in method.channels]

    def _forecast(
        self, age: float, shares: Floats, fitting: bool, readings: Floats, conditions: Floats
    ) -> Outlook:
        passage = self._method.passage
        distances = passage.distance(self._level(shares))
        order = distances.argsort()
        distances, shares = distances.take(order), shares.take(order)
        cumulative = shares.cumsum()
        spread = distances.take(cumulative.searchsorted(LEVELS))
        one, middle, other = passage.damage(spread.take((P05, MEDIAN, P95))).tolist()
        state = min(one, other), middle, max(one, other)

        failed = int(distances.searchsorted(0.0, "right"))
        if failed and cumulative[failed - 1] > 1 - _FAILED_BELOW:
            return Outlook("failed", None, state)
        life = self._life(distances[failed:], shares[failed:], order[failed:])
        life /= self._operation.expected_load
        if self._credibility:
            life = self._credibility.revise(
                age, life, spread, lambda damage: self._fit(damage, readings, conditions)
            )
        return Outlook("ok" if fitting else "suspect", life, state)

    def _level(self, shares: Floats) -> Floats:
        """What will meet the threshold: the damage and, as failure nears, the reading's offset."""
        method = self._method
        damage: Floats = self._states[0]
        if not method.offset_scale:
            return damage
        offsets: Floats = method.offset_scale * self._cloud.particles[method.offset_rows[0]]
        distance = method.passage.distance(np.array([(damage + offsets) @ shares]))
        lives_left = float(method.passage.median_life(distance)[0]) / method.typical_life
        return damage + math.exp(-lives_left / _LAST_STRETCH) * offsets

    def _life(self, distances: Floats, shares: Floats, which: np.ndarray) -> Floats:
        """The life of the particles `which`, in order of distance, that have not failed."""
        method, passage = self._method, self._method.passage
        speeds = None
        if method.rate_spread:
            speeds = np.exp(self._cloud.particles[method.states].take(which))
        if method.pace:
            pace = method.pace(self._states).take(which, mode="clip")
            speeds = pace if speeds is None else speeds * pace
        elif method.states > 1:
            seed = int(self._random.integers(2**63))
            return passage.simulate(method.law, self._states[:, which], speeds, shares, seed)
        if speeds is None:
            return passage.look_up(distances.take(_at_levels(shares)), None)
        order = (passage.median_life(distances) / speeds).argsort()
        picks = order.take(_at_levels(shares.take(order)))
        return passage.look_up(distances.take(picks), speeds.take(picks))

    def _fit(self, damage: Floats, readings: Floats, conditions: Floats) -> Floats:
        residuals, log_stds = self._method.sensor.residuals(damage, readings, conditions)
        costs = 0.5 * np.square(residuals) + (0.0 if log_stds is None else log_stds)
        fits: Floats = -np.nansum(costs, axis=0)
        return fits


def _mostly_wild(witnesses: list[Witness]) -> bool:
    return 2 * sum(witness.wild for witness in witnesses) > len(witnesses)


def _at_levels(shares: Floats) -> np.ndarray:
    cumulative = shares.cumsum()
    return cumulative.searchsorted(LEVELS * float(cumulative[-1]))
