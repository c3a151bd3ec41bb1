"""Weigh the methods that the data allow, and the calendar, on held-out units."""

from dataclasses import asdict, replace
from typing import Any

from edge_agent.errors import UserError
from edge_agent.prognosis.blend import Pooling
from edge_agent.prognosis.method import Recipe
from training.fleet import Fleet
from training.job import Fitted, Job
from training.methods.auto.choice import choose, judge
from training.methods.auto.trials import Fitter, Trial, ceiling, run_trials
from training.methods.auto.verdict import verdict
from training.methods.calendar import fit_calendar
from training.methods.particle.fit import fit_life_used, fit_particle
from training.methods.regression.fit import fit_regression
from training.methods.relevance import relevant_channels

_FAILURES_FOR_REGRESSION, _FAILURES_TO_TRUST_REGRESSION = 5, 20
_WEIGHT_TO_GAUGE = 0.25


def fit_auto(job: Job) -> Fitted:
    fleet, life = job.fleet, job.fleet.typical_life
    relevant = relevant_channels(fleet.units)
    fitters = _candidates(fleet, relevant)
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
    }
    recipe = Recipe("blend", settings, parts={name: part.recipe for name, part in parts.items()})
    return Fitted(recipe, record, tuple(note for part in parts.values() for note in part.notes))


def _try_out(job: Job, fitters: dict[str, Fitter]) -> tuple[list[str], list[Trial]]:
    """The names of the voices to blend, and their trials if there could be any."""
    trials = run_trials(job, fitters) if len(job.fleet.failures) > 1 else []
    if not trials:
        return [name for name in fitters if name != "regression"], []
    names = list(trials[0].lives)
    if len(names) == 1 and "particle" in fitters and "particle" not in names:
        # A fold was too small for it. Untried, it is still all that can use the sensors.
        return ["particle", "calendar"], []
    return names, trials


def _is_gauged(fleet: Fleet, weights: dict[str, float]) -> bool:
    """Whether the particle filter reports the blend's state, and that the part has failed.

    A damage that is read directly is worth reporting whatever its weight. One that is inferred
    from other sensors must have earned some trust.
    """
    if "particle" not in weights or fleet.threshold is None:
        return False
    return fleet.is_direct or weights["particle"] >= _WEIGHT_TO_GAUGE


def _fit_second_filter(job: Job) -> Fitted:
    """Its state is never published, so of its notes only a fall-back matters to the user."""
    fitted = fit_life_used(job)
    ensemble = fitted.record["ensemble"]
    notes = fitted.notes[-1:] if ensemble["graph"] == "exact" else ()
    return replace(fitted, record={"life_used_ensemble": ensemble}, notes=notes)


def _neutral(job: Job, names: list[str]) -> Pooling:
    """The blend before any trial. The figures come from simulated fleets of several kinds.

    The other voices know the age too, so the calendar is only a hedge for the smallest fleets.
    Regression has no law to lean on, and needs many units. Two or three flatter any method.
    """
    units, failures = len(job.fleet.units), len(job.fleet.failures)
    lesser = {
        "calendar": min(0.3, 1 / units),
        "regression": min(failures / _FAILURES_TO_TRUST_REGRESSION, 1.0) ** 2,
    }
    shares = [lesser.get(name, 1.0) for name in names]
    return Pooling(
        weights=tuple(share / sum(shares) for share in shares),
        shift=job.fleet.typical_life / 20,
        ceiling=ceiling(job),
        stretch=1 + 0.25 / max(units - 1, 1) ** 2,
    )


def _candidates(fleet: Fleet, relevant: dict[int, float]) -> dict[str, Fitter]:
    fitters: dict[str, Fitter] = {}
    if fleet.is_direct:
        # The reading defines failure, so it matters unless it is plainly no more than noise.
        usable = 0 in relevant or not relevant or len(fleet.units) < 3
    else:
        usable = bool(relevant) or fleet.pairs is not None
    if usable and (fleet.failures or fleet.threshold is not None):
        fitters["particle"] = fit_particle
    # A measure of damage may foretell the life poorly, and a direct one leaves other sensors idle.
    measured = fleet.threshold is not None or fleet.units[0].state is not None
    others = relevant.keys() - ({0} if fleet.is_direct else set())
    if measured and others and 2 <= len(fleet.failures) < _FAILURES_TO_TRUST_REGRESSION:
        fitters["life_used"] = _fit_second_filter
    if relevant and len(fleet.failures) >= _FAILURES_FOR_REGRESSION:
        fitters["regression"] = fit_regression
    if fleet.failures:
        fitters["calendar"] = fit_calendar
    if not fitters:
        raise UserError(
            "No unit has failed and no reading shows wear, so there is nothing to learn a life "
            "from. Give a --threshold on a reading, and use --method trend."
        )
    return fitters


def _sensors(
    fleet: Fleet, relevant: dict[int, float], weights: dict[str, float]
) -> dict[str, float]:
    """The readings that follow the wear and that a voice with some weight listens to."""
    heard: dict[int, float] = {}
    if weights.get("particle") and fleet.is_direct:
        heard = {0: relevant[0]} if 0 in relevant else {}
    elif weights.get("particle"):
        heard = relevant or dict.fromkeys(range(len(fleet.columns.readings)), 0.0)
    if weights.get("regression") or weights.get("life_used"):
        heard = heard | relevant
    return {fleet.columns.readings[index]: round(share, 3) for index, share in heard.items()}
