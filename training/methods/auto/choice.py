"""Set the blend's weights and interval widths on the held-out trials.

The sample size is the number of units, because the errors of a unit's rows are correlated. With
few units the best setting is mostly luck, so each choice is averaged over resamples and shrunk
toward a neutral one.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np

from edge_agent.prognosis.blend import Pooling
from edge_agent.prognosis.method import LEVELS, MASSES, MEDIAN, P05, P16, P84, P95, Floats
from training.methods.auto.trials import Trial

# How many units of evidence it takes to move a setting halfway from its neutral value.
_TO_REWEIGH, _TO_WIDEN, _TO_NARROW = 8.0, 4.0, 20.0
_LEAST_WEIGHT = 0.06
_FAILURES_TO_CHALLENGE, _CHALLENGERS_SHARES, _LEAST_GAIN = 3, (0.25, 0.5), 0.03
_STRETCHES = np.geomspace(0.5, 4, 28)
_BLURS = (0.0, 0.003, 0.006, 0.012, 0.02, 0.03, 0.05)  # in lives
_BOUNDS = [P05, P16, P84, P95]


class Stack:
    """The rows of all trials, in one array."""

    def __init__(self, trials: Sequence[Trial], names: Sequence[str]) -> None:
        self.lives = np.concatenate([np.stack([*map(t.life_by, names)], axis=1) for t in trials])
        self._truth = np.concatenate([trial.truth for trial in trials])[:, None]
        self._cap = np.concatenate([trial.cap for trial in trials])[:, None]
        self._sizes = np.array([len(trial.truth) for trial in trials])
        self.failed = np.array([trial.failed for trial in trials])

    def by_unit(self, rows: Floats) -> Floats:
        means: Floats = np.add.reduceat(rows, self._sizes.cumsum() - self._sizes) / self._sizes
        return means

    def pinball(self, life: Floats) -> Floats:
        misses = self._truth - np.minimum(life, self._cap)
        losses: Floats = misses * (LEVELS - (misses < 0))
        return losses

    def losses(self, pooling: Pooling) -> Floats:
        """Each unit's error, over the whole distribution of the life."""
        return self.by_unit(self.pinball(pooling(self.lives)) @ MASSES)

    def coverage(self, life: Floats) -> float:
        """How often the 90% interval held the truth, as a mean over the failed units."""
        capped, truth = np.minimum(life, self._cap), self._truth[:, 0]
        held = (capped[:, P05] <= truth) & (truth <= capped[:, P95])
        return float(self.by_unit(held.astype(float))[self.failed].mean())


def choose(trials: Sequence[Trial], names: Sequence[str], neutral: Pooling, life: float) -> Pooling:
    """`neutral` has the weights that apply without trials.

    A member that has none there is a challenger: it joins only if it clearly helps.
    """
    if not any(trial.failed for trial in trials):
        return neutral
    stack = Stack(trials, names)
    pooling = _weights(stack, neutral)
    if stack.failed.sum() >= _FAILURES_TO_CHALLENGE:
        for member in np.flatnonzero(np.equal(neutral.weights, 0)).tolist():
            pooling = _with_challenger(stack, pooling, member)
    return _widths(stack, pooling, life)


def _weights(stack: Stack, neutral: Pooling) -> Pooling:
    members, units = np.flatnonzero(neutral.weights), len(stack.failed)
    parts = 10 if len(members) < 4 else 6
    splits = combinations_with_replacement(members, parts)
    grid = np.array([np.bincount(each, minlength=len(neutral.weights)) for each in splits]) / parts
    losses = [stack.losses(replace(neutral, weights=weights)) for weights in grid]
    resamples = np.random.default_rng(0).dirichlet(np.ones(units), 200)
    best = grid[(resamples @ np.transpose(losses)).argmin(axis=1)].mean(axis=0)
    share = _data_share(units, _TO_REWEIGH)
    weights = share * best + (1 - share) * np.array(neutral.weights)
    weights[weights < _LEAST_WEIGHT] = 0.0
    return replace(neutral, weights=tuple((weights / weights.sum()).tolist()))


def _with_challenger(stack: Stack, pooling: Pooling, member: int) -> Pooling:
    def sharing(share: float) -> Pooling:
        weights = [weight * (1 - share) for weight in pooling.weights]
        weights[member] = share
        return replace(pooling, weights=tuple(weights))

    best = min(map(sharing, _CHALLENGERS_SHARES), key=lambda one: stack.losses(one).mean())
    gains = stack.losses(best).mean() < (1 - _LEAST_GAIN) * stack.losses(pooling).mean()
    return best if gains else pooling


def _widths(stack: Stack, pooling: Pooling, life: float) -> Pooling:
    """The sharpest setting among those whose 90% interval holds nine times in ten."""
    units, logs = int(stack.failed.sum()), pooling.averaged(stack.lives)
    # A miss near the end matters as much as a proportionate one early on.
    scale = np.minimum(pooling.to_width(logs)[:, MEDIAN], life) + life / 10

    def cost(setting: tuple[float, float]) -> tuple[float, float]:
        lives = replace(pooling, stretch=setting[0], blur=setting[1] * life).to_width(logs)
        loss = stack.by_unit(stack.pinball(lives)[:, _BOUNDS].sum(axis=1) / scale).mean()
        return max(0.9 - stack.coverage(lives), 0.0), float(loss)

    stretch, blur = min(product(_STRETCHES.tolist(), _BLURS), key=cost)
    share = _data_share(units, _TO_WIDEN if stretch > pooling.stretch else _TO_NARROW)
    stretch = stretch**share * pooling.stretch ** (1 - share)
    return replace(pooling, stretch=stretch, blur=blur * life * _data_share(units, _TO_WIDEN))


def _data_share(units: int, prior: float) -> float:
    """How far a setting moves from neutral. With two units, each trial was fitted to only one."""
    return max(units - 2, 0) / (max(units - 2, 0) + prior)
