"""Blend the methods that the data allow, and the calendar, by their results on held-out units."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

from edge_agent.prognosis.blend import Pooling
from edge_agent.prognosis.method import Specification
from training.data.fleet import Fleet
from training.evaluation.folds import Fold
from training.evaluation.results import Evaluation
from training.job import Fitted, Job
from training.methods.auto.choice import choose
from training.methods.auto.members import SLOW, candidates, neutral_weights
from training.methods.auto.summary import summary
from training.methods.auto.trials import Drafts, Trial, run_trials
from training.methods.relevance import relevant_channels

_WEIGHT_TO_REPORT_STATE = 0.25


@dataclass(frozen=True, eq=False)
class Selection:
    """The blend that the trials chose, before its members are fitted on all units."""

    names: list[str]
    """The members, in the order of the pooling's weights."""
    neutral: Pooling
    pooling: Pooling
    relevant: dict[int, float]
    sensors: dict[str, float]
    trials: list[Trial]
    drafts: Drafts


def select_blend(job: Job, folds: Sequence[Fold]) -> Selection:
    """Without folds, the blend has its neutral weights."""
    relevant = relevant_channels(job.fleet.units)
    fitters = candidates(job.fleet, relevant)
    trials, drafts = run_trials(job, folds, fitters) if folds else ([], {})
    names = [name for name in fitters if name != "regression"]
    if trials:
        names = [name for name in fitters if name in trials[0].lives or name in SLOW]
        if "particle" in fitters and set(names) <= {"calendar", *SLOW}:
            # A fold was too small for it. Untried, it is still the best use of the sensors.
            names, trials = ["particle", *names], []
    neutral = _neutral(job, names)
    pooling = _pooling(job.fleet, trials, names, neutral)
    sensors = _sensors(job.fleet, relevant, dict(zip(names, pooling.weights, strict=True)))
    return Selection(names, neutral, pooling, relevant, sensors, trials, drafts)


def fit_auto(job: Job, selection: Selection, evaluation: Evaluation) -> Fitted:
    """The selected blend, with its members fitted on all units."""
    fitters = candidates(job.fleet, selection.relevant)
    weights = dict(zip(selection.names, selection.pooling.weights, strict=True))
    blend = _blend(job.fleet, selection.pooling, weights, lambda name: fitters[name](job))
    record = summary(blend.record["auto"]["weights"], selection.sensors, evaluation)
    return replace(blend, record={**blend.record, **record})


def fit_auto_fold(job: Job, selection: Selection, fold: int) -> Fitted:
    """The blend to score on a fold: its drafts, with a pooling chosen on the other folds.

    The fleet of `job` is the fold's training units.
    """
    names, drafts = selection.names, selection.drafts
    trials = [trial for trial in selection.trials if trial.fold != fold]
    # The neutral weights depend on the number of units. Those of the final blend are to be tested.
    neutral = replace(_neutral(job, names), weights=selection.neutral.weights)
    pooling = _pooling(job.fleet, trials, names, neutral)
    shares = {n: w for n, w in zip(names, pooling.weights, strict=True) if (fold, n) in drafts}
    weights = {name: share / sum(shares.values()) for name, share in shares.items()}
    return _blend(job.fleet, pooling, weights, lambda name: Fitted(drafts[fold, name]))


def _pooling(fleet: Fleet, trials: list[Trial], names: list[str], neutral: Pooling) -> Pooling:
    pooling = choose(trials, names, neutral, fleet.typical_life)
    if all(unit.began == "new" for unit in fleet.units):
        return pooling
    # A virtual age was estimated with the whole life in view, which makes that life look easier
    # to forecast than a new one is. Trials on such lives may widen the intervals, but not narrow.
    return replace(pooling, stretch=max(pooling.stretch, neutral.stretch))


def _blend(
    fleet: Fleet, pooling: Pooling, weights: dict[str, float], fit: Callable[[str], Fitted]
) -> Fitted:
    source = "particle" if _reports_state(fleet, weights) else None
    weights = {name: weight for name, weight in weights.items() if weight or name == source}
    parts = {name: fit(name) for name in weights}
    settings = asdict(replace(pooling, weights=())) | {
        "weights": weights,
        "gauge": source,
        # The members that may mark a reading as suspect. More would only add false marks.
        "watchers": [name for name in weights if name not in SLOW],
    }
    spec = Specification("blend", settings, parts={name: part.spec for name, part in parts.items()})
    record = {key: value for part in parts.values() for key, value in part.record.items()}
    notes = tuple(note for part in parts.values() for note in part.notes)
    return Fitted(spec, record | {"auto": {"weights": weights}}, notes)


def _reports_state(fleet: Fleet, weights: dict[str, float]) -> bool:
    """Whether the particle filter reports the blend's state, and that the part has failed.

    A damage that is read directly is worth reporting whatever its weight. One that is inferred
    from other sensors needs a minimum weight.
    """
    if "particle" not in weights or fleet.threshold is None:
        return False
    total = sum(weight for name, weight in weights.items() if name not in SLOW)
    return fleet.is_direct or weights["particle"] > _WEIGHT_TO_REPORT_STATE * total


def _neutral(job: Job, names: list[str]) -> Pooling:
    """The blend before any trial.

    Any method is overconfident on two or three units, so the intervals are stretched by as much
    as brought simulated fleets to 90% coverage. With the surrogate as a member, that takes less.
    """
    assert job.horizon is not None
    weights = neutral_weights(job.fleet, names)
    optimism = 0.125 if weights.get("surrogate") else 0.25
    return Pooling(
        weights=tuple(weights.values()),
        shift=job.fleet.typical_life / 20,
        ceiling=2 * job.horizon,
        stretch=1 + optimism / max(len(job.fleet.units) - 1, 1) ** 2,
    )


def _sensors(
    fleet: Fleet, relevant: dict[int, float], weights: dict[str, float]
) -> dict[str, float]:
    """The readings that follow the wear and that a member with some weight uses."""
    used: dict[int, float] = {}
    if fleet.is_direct and (weights.get("particle") or weights.get("trend")):
        used = {0: relevant[0]} if 0 in relevant else {}
    elif weights.get("particle"):
        used = relevant or dict.fromkeys(range(len(fleet.columns.readings)), 0.0)
    if any(map(weights.get, ("regression", "life_used", "surrogate"))):
        used = used | relevant
    return {fleet.columns.readings[index]: round(share, 3) for index, share in used.items()}
