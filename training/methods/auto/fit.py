"""Weigh the methods that the data allow, and the calendar, on held-out units."""

from dataclasses import asdict, replace
from typing import Any

from edge_agent.prognosis.blend import Pooling
from edge_agent.prognosis.method import Specification
from training.data.fleet import Fleet
from training.job import Fitted, Fitter, Job
from training.methods.auto.choice import choose, judge
from training.methods.auto.trials import Trial, run_trials
from training.methods.auto.verdict import verdict
from training.methods.auto.voices import SLOW, candidates, neutral_weights
from training.methods.relevance import relevant_channels

_WEIGHT_TO_GAUGE = 0.25


def fit_auto(job: Job) -> Fitted:
    fleet, life = job.fleet, job.fleet.typical_life
    relevant = relevant_channels(fleet.units)
    fitters = candidates(fleet, relevant)
    names, trials = _try_out(job, fitters)
    neutral = _neutral(job, names)
    pooling = choose(trials, names, neutral, life)
    weights = dict(zip(names, pooling.weights, strict=True))

    gauged = _is_gauged(fleet, weights)
    weights = {name: w for name, w in weights.items() if w or (gauged and name == "particle")}
    parts = {name: fitters[name](job) for name in weights}

    marks = judge(trials, names, neutral, life) if trials and "calendar" in names else None
    sensors = _sensors(fleet, relevant, weights)
    idle = [name for name in fleet.columns.readings if name not in sensors]
    record: dict[str, Any] = {key: v for part in parts.values() for key, v in part.record.items()}
    record |= verdict(weights, marks, sensors, idle, len(fleet.failures))
    settings = asdict(replace(pooling, weights=())) | {
        "weights": weights,
        "gauge": "particle" if gauged else None,
        # Each further voice adds false doubts, and the others notice the true ones.
        "watchers": [name for name in weights if name not in SLOW],
    }
    spec = Specification("blend", settings, parts={name: part.spec for name, part in parts.items()})
    return Fitted(spec, record, tuple(note for part in parts.values() for note in part.notes))


def _try_out(job: Job, fitters: dict[str, Fitter]) -> tuple[list[str], list[Trial]]:
    """The names of the voices to blend, and their trials if there could be any."""
    trials = run_trials(job, fitters) if len(job.fleet.failures) > 1 else []
    if not trials:
        return [name for name in fitters if name != "regression"], []
    names = [name for name in fitters if name in trials[0].lives or name in SLOW]
    if "particle" in fitters and set(names) <= {"calendar", *SLOW}:
        # A fold was too small for it. Untried, it is still the best use of the sensors.
        return ["particle", *names], []
    return names, trials


def _is_gauged(fleet: Fleet, weights: dict[str, float]) -> bool:
    """Whether the particle filter reports the blend's state, and that the part has failed.

    A damage that is read directly is worth reporting whatever its weight. One that is inferred
    from other sensors must have earned some trust.
    """
    if "particle" not in weights or fleet.threshold is None:
        return False
    rivals = sum(weight for name, weight in weights.items() if name not in SLOW)
    return fleet.is_direct or weights["particle"] > _WEIGHT_TO_GAUGE * rivals


def _neutral(job: Job, names: list[str]) -> Pooling:
    """The blend before any trial.

    Two or three units flatter any method, so it is stretched: by as much as brought simulated
    fleets to their 90%. With the surrogate's voice, that takes less.
    """
    assert job.horizon is not None
    weights = neutral_weights(job.fleet, names)
    flattery = 0.125 if weights.get("surrogate") else 0.25
    return Pooling(
        weights=tuple(weights.values()),
        shift=job.fleet.typical_life / 20,
        ceiling=2 * job.horizon,
        stretch=1 + flattery / max(len(job.fleet.units) - 1, 1) ** 2,
    )


def _sensors(
    fleet: Fleet, relevant: dict[int, float], weights: dict[str, float]
) -> dict[str, float]:
    """The readings that follow the wear and that a voice with some weight listens to."""
    heard: dict[int, float] = {}
    if fleet.is_direct and (weights.get("particle") or weights.get("trend")):
        heard = {0: relevant[0]} if 0 in relevant else {}
    elif weights.get("particle"):
        heard = relevant or dict.fromkeys(range(len(fleet.columns.readings)), 0.0)
    if any(map(weights.get, ("regression", "life_used", "surrogate"))):
        heard = heard | relevant
    return {fleet.columns.readings[index]: round(share, 3) for index, share in heard.items()}
