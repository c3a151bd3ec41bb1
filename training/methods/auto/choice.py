"""Set the blend's weights and interval widths on the held-out trials.

Units, not rows, are the evidence: a unit's rows err together. With a few units, the best setting
on them is mostly luck, so each choice is averaged over resamples and drawn toward a neutral one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class Marks:
    """Means over failed units. Error and interval score are shares of the unit's life."""

    error: float
    interval: float
    coverage: float


class Evidence:
    """The trials' rows in one stack."""

    def __init__(self, trials: Sequence[Trial], names: Sequence[str]) -> None:
        self.lives = np.concatenate([np.stack([*map(t.said_by, names)], axis=1) for t in trials])
        self._truth = np.concatenate([trial.truth for trial in trials])[:, None]
        self._cap = np.concatenate([trial.cap for trial in trials])[:, None]
        self._sizes = np.array([len(trial.truth) for trial in trials])
        self.unit_lives = np.array([trial.life for trial in trials])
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

    def marks(self, life: Floats) -> Floats:
        """For each failed unit, the fields of `Marks`."""
        losses = self.pinball(life)
        capped, truth = np.minimum(life, self._cap), self._truth[:, 0]
        held = (capped[:, P05] <= truth) & (truth <= capped[:, P95])
        error = self.by_unit(2 * losses[:, MEDIAN]) / self.unit_lives
        interval = self.by_unit(20 * (losses[:, P05] + losses[:, P95])) / self.unit_lives
        table = np.column_stack([error, interval, self.by_unit(held.astype(float))])
        return table.compress(self.failed, axis=0)


def choose(trials: Sequence[Trial], names: Sequence[str], neutral: Pooling, life: float) -> Pooling:
    """`neutral` has the weights that stand when there is no evidence.

    A voice that has none there is a challenger: it joins only if it clearly helps.
    """
    if not any(trial.failed for trial in trials):
        return neutral
    evidence = Evidence(trials, names)
    pooling = _weights(evidence, neutral)
    if evidence.failed.sum() >= _FAILURES_TO_CHALLENGE:
        for voice in np.flatnonzero(np.equal(neutral.weights, 0)).tolist():
            pooling = _challenged(evidence, pooling, voice)
    return _widths(evidence, pooling, life)


def _weights(evidence: Evidence, neutral: Pooling) -> Pooling:
    voices, units = np.flatnonzero(neutral.weights), len(evidence.unit_lives)
    parts = 10 if len(voices) < 4 else 6
    deals = combinations_with_replacement(voices, parts)
    grid = np.array([np.bincount(deal, minlength=len(neutral.weights)) for deal in deals]) / parts
    losses = [evidence.losses(replace(neutral, weights=weights)) for weights in grid]
    resamples = np.random.default_rng(0).dirichlet(np.ones(units), 200)
    best = grid[(resamples @ np.transpose(losses)).argmin(axis=1)].mean(axis=0)
    trust = _trust(units, _TO_REWEIGH)
    weights = trust * best + (1 - trust) * np.array(neutral.weights)
    weights[weights < _LEAST_WEIGHT] = 0.0
    return replace(neutral, weights=tuple((weights / weights.sum()).tolist()))


def _challenged(evidence: Evidence, pooling: Pooling, voice: int) -> Pooling:
    def sharing(share: float) -> Pooling:
        weights = [weight * (1 - share) for weight in pooling.weights]
        weights[voice] = share
        return replace(pooling, weights=tuple(weights))

    best = min(map(sharing, _CHALLENGERS_SHARES), key=lambda one: evidence.losses(one).mean())
    gains = evidence.losses(best).mean() < (1 - _LEAST_GAIN) * evidence.losses(pooling).mean()
    return best if gains else pooling


def _widths(evidence: Evidence, pooling: Pooling, life: float) -> Pooling:
    """The sharpest setting among those whose 90% interval holds nine times in ten."""
    units, logs = int(evidence.failed.sum()), pooling.averaged(evidence.lives)
    # A miss near the end matters as much as a proportionate one early on.
    scale = np.minimum(pooling.to_width(logs)[:, MEDIAN], life) + life / 10

    def cost(setting: tuple[float, float]) -> tuple[float, float]:
        lives = replace(pooling, stretch=setting[0], blur=setting[1] * life).to_width(logs)
        loss = evidence.by_unit(evidence.pinball(lives)[:, _BOUNDS].sum(axis=1) / scale).mean()
        return max(0.9 - float(evidence.marks(lives)[:, 2].mean()), 0.0), float(loss)

    stretch, blur = min(product(_STRETCHES.tolist(), _BLURS), key=cost)
    trust = _trust(units, _TO_WIDEN if stretch > pooling.stretch else _TO_NARROW)
    stretch = stretch**trust * pooling.stretch ** (1 - trust)
    return replace(pooling, stretch=stretch, blur=blur * life * _trust(units, _TO_WIDEN))


def _trust(units: int, prior: float) -> float:
    """With two units, each trial was fitted to one, and says nothing of a fit to both."""
    return max(units - 2, 0) / (max(units - 2, 0) + prior)


def judge(
    trials: Sequence[Trial], names: Sequence[str], neutral: Pooling, life: float
) -> tuple[Floats, Floats]:
    """Each failed unit's marks under a blend set without its fold, and under the calendar."""
    ours, theirs = [], []
    for fold in sorted({trial.fold for trial in trials}):
        pooling = choose([trial for trial in trials if trial.fold != fold], names, neutral, life)
        evidence = Evidence([trial for trial in trials if trial.fold == fold], names)
        ours.append(evidence.marks(pooling(evidence.lives)))
        theirs.append(evidence.marks(evidence.lives[:, names.index("calendar")]))
    return np.vstack(ours), np.vstack(theirs)
