"""The outcome of a cross-validation, and the sentences that state it."""

from typing import NamedTuple

from edge_agent.text import counted
from training.evaluation.results import Evaluation
from training.evaluation.scores import ENOUGH_FAILURES, FEWEST_FAILURES

LEAST_COVERAGE = 0.8
HEADLINES = {
    "better": "The model beats the calendar.",
    "unproven": "The model did better than the calendar, but that could be chance.",
    "no_better": "The model is no better than the calendar.",
    "worse": "The model is worse than the calendar.",
    "no_information": "The sensors carry no information on wear.",
    "no_readings": "There are no readings, so the model forecasts from age alone.",
    "too_little_data": "The model cannot be judged yet.",
}


class Verdict(NamedTuple):
    outcome: str
    """A key of `HEADLINES`."""
    accuracy: str
    """It begins with the headline."""
    coverage: str
    """Empty if no unit could be scored."""


def verdict(result: Evaluation) -> Verdict:
    outcome = _outcome(result)
    return Verdict(outcome, _accuracy(result, outcome), _coverage(result))


def _outcome(result: Evaluation) -> str:
    if not result.fleet.columns.readings:
        return "no_readings"
    if result.uninformative:
        return "no_information"
    if len(result.model.units) < FEWEST_FAILURES:
        return "too_little_data"
    if result.error_ratio < 0.9:
        spread = result.error_ratio_range
        return "better" if spread and spread[1] < 1 else "unproven"
    return "worse" if result.error_ratio > 1.1 else "no_better"


def _accuracy(result: Evaluation, outcome: str) -> str:
    model, calendar, sentences = result.model, result.calendar, [HEADLINES[outcome]]
    if outcome == "no_information":
        sentences.append(
            "None follows it in the same way from unit to unit, so the forecasts are no better "
            "than the calendar's. Other readings might be."
        )
    if model.units:
        against = (
            f", against the calendar's {calendar.mean.error:.1%}, and was lower for "
            f"{(model.errors < calendar.errors).sum()} of them"
        )
        sentences.append(
            f"On {counted(len(model.units), 'held-out unit')} the error was {model.mean.error:.1%} "
            f"of a life{'' if outcome == 'no_readings' else against}."
        )
    if len(model.units) < ENOUGH_FAILURES:
        sentences.append(
            f"With {counted(len(model.units or result.fleet.failures), 'failed unit')} there is "
            "too little data to know how well this holds. Plan on rul_p05, and fit again after "
            "each failure."
        )
    return " ".join(sentences)


def _coverage(result: Evaluation) -> str:
    if not result.model.units:
        return ""
    mean = result.model.mean
    sentences = [f"The 90% interval held the truth {mean.coverage:.0%} of the time."]
    if mean.coverage < LEAST_COVERAGE:
        sentences.append("That is too seldom, so leave a wider margin than it gives.")
    if result.interval_ratio > 1.1:
        sentences.append("The calendar's intervals had the better interval score.")
    if mean.learning >= 0.005:
        sentences.append(
            f"The model was still learning at {mean.learning:.0%} of the readings, "
            "which count as wrong."
        )
    if result.outlived is not None:
        running = len(result.fleet.units) - len(result.fleet.failures)
        sentences.append(
            f"The {counted(running, 'unit')} still running had already outlived "
            f"{result.outlived:.0%} of the intervals. Scores cover only the failures, "
            "which tend to be the shorter lives."
        )
    return " ".join(sentences)
