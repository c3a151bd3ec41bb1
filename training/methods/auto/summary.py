"""What the model file records of the blend, and what `fit` prints of it."""

from collections.abc import Mapping
from typing import Any

from edge_agent.prognosis.scores import Scores
from training.evaluation.results import Evaluation
from training.evaluation.verdict import verdict

_DESCRIPTIONS = {
    "particle": "particle filter",
    "life_used": "particle filter on the share of life used",
    "surrogate": "surrogate (a learned health indicator)",
    "trend": "trend (the part's own history)",
    "calendar": "calendar (age alone)",
}


def summary(
    weights: Mapping[str, float], sensors: Mapping[str, float], result: Evaluation
) -> dict[str, Any]:
    """`sensors` are those that the model uses, with how closely each follows the wear."""
    outcome, *judgement = verdict(result)
    record: dict[str, Any] = {"outcome": outcome, "weights": weights, "sensors": sensors}
    if units := len(result.model.units):
        model, calendar = _stored(result.model.mean), _stored(result.calendar.mean)
        record["held_out"] = {"units": units, **model, "calendar": calendar}
    sentences = [_choice(weights), *filter(None, judgement)]
    if sensors:
        ranked = sorted(sensors, key=lambda name: -sensors[name])
        sentences.append(f"Sensors that mattered, the clearest first: {', '.join(ranked)}.")
        if unused := [name for name in result.fleet.columns.readings if name not in sensors]:
            sentences.append(f"Sensors that did not: {', '.join(unused)}.")
    return {"auto": record, "verdict": sentences}


def _stored(scores: Scores) -> dict[str, float]:
    return {"error": scores.error, "interval": scores.interval_score, "coverage": scores.coverage}


def _choice(weights: Mapping[str, float]) -> str:
    members = [(w, _DESCRIPTIONS.get(name, name)) for name, w in weights.items() if w]
    if len(members) == 1:
        return f"Chose the {members[0][1]}."
    shares = (f"{weight:.0%} {name}" for weight, name in sorted(members, reverse=True))
    return f"Chose a blend: {', '.join(shares)}."
