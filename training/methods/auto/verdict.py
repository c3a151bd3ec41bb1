"""Tell the user, in plain words, what was chosen and how far it can be trusted."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import stats

from edge_agent.prognosis.method import Floats
from training.methods.auto.choice import Marks

ENOUGH_FAILURES = 5
_WORDS = {
    "particle": "particle filter",
    "life_used": "particle filter on the share of life used",
    "surrogate": "surrogate (a learned health indicator)",
    "trend": "trend (the part's own history)",
    "calendar": "calendar (age alone)",
}


def verdict(
    weights: Mapping[str, float],
    marks: tuple[Floats, Floats] | None,
    sensors: Mapping[str, float],
    idle: list[str],
    failures: int,
) -> dict[str, Any]:
    """`marks` are ours and the calendar's, for each held-out unit that failed.

    `sensors` are those that the model leans on, with how closely each follows the wear.
    """
    record: dict[str, Any] = {"weights": dict(weights), "sensors": dict(sensors)}
    sentences = [_choice(weights)]
    if not sensors:
        outcome = "no_information"
        sentences.append(
            "The sensors carry no information on wear that holds from unit to unit, so the "
            "forecasts are no better than the calendar's. Other readings might be."
        )
    elif marks is None:
        outcome = "too_little_data"
    else:
        ours, theirs = (Marks(*map(float, table.mean(axis=0))) for table in marks)
        record["held_out"] = {"units": len(marks[0]), **asdict(ours), "calendar": asdict(theirs)}
        outcome, sentence = _against_calendar(ours, theirs, marks[1][:, 0] - marks[0][:, 0])
        sentences.append(sentence)
    if sensors:
        ranked = sorted(sensors, key=lambda name: -sensors[name])
        sentences.append(f"Sensors that mattered, the clearest first: {', '.join(ranked)}.")
        sentences += [f"Sensors that did not: {', '.join(idle)}."] * bool(idle)
    if failures < ENOUGH_FAILURES or outcome == "too_little_data":
        sentences.append(
            f"With {failures} failed unit{'s' * (failures != 1)} there is too little data to know "
            "how well this holds. Plan on rul_p05, and fit again after each failure."
        )
    return {"auto": {"outcome": outcome, **record}, "verdict": sentences}


def _choice(weights: Mapping[str, float]) -> str:
    voices = sorted(((w, _WORDS.get(name, name)) for name, w in weights.items() if w), reverse=True)
    if len(voices) == 1:
        return f"Chose the {voices[0][1]}."
    return f"Chose a blend: {', '.join(f'{weight:.0%} {name}' for weight, name in voices)}."


def _against_calendar(ours: Marks, theirs: Marks, gains: Floats) -> tuple[str, str]:
    figures = (
        f"On {len(gains)} held-out unit{'s' * (len(gains) != 1)} the error was {ours.error:.1%} of "
        f"a life, against the calendar's {theirs.error:.1%}, and the 90% interval held the truth "
        f"{ours.coverage:.0%} of the time."
    )
    if len(gains) < 3:
        return "too_little_data", figures
    doubt = stats.t.isf(0.05, len(gains) - 1) * np.std(gains, ddof=1) / np.sqrt(len(gains))
    if gains.mean() > max(doubt, 0.05 * theirs.error):
        return "better", f"{figures} It beats the calendar."
    if ours.error < 0.9 * theirs.error:
        return "unproven", f"{figures} That is better than the calendar, but it could be chance."
    return "no_better", f"{figures} It is no better than the calendar."
