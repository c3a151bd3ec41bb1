"""A backtest's findings in words and table rows, the same in the terminal and in the report."""

import textwrap
from typing import NamedTuple

from scipy import stats

from edge_agent.text import counted, excerpt
from training.evaluation.findings import Findings
from training.evaluation.scores import ALPHA, HORIZON_BAND
from training.methods.auto.verdict import ENOUGH_FAILURES
from training.report.chart import amount
from training.report.terminal import aligned

LEAST_COVERAGE = 0.8


class Verdict(NamedTuple):
    outcome: str
    """A key of `HEADLINES`."""
    accuracy: str
    honesty: str
    planning: str


HEADLINES = {
    "better": "The sensors beat the calendar.",
    "unproven": "The sensors did better than the calendar, but it could be chance.",
    "no_better": "The sensors do no better than the calendar.",
    "worse": "The model does worse than the calendar.",
}
_POLICIES = {
    "warning": "at the warning",
    "critical": "at the critical alarm",
    "calendar": "at the calendar's warning",
    "fixed_interval": "at the best fixed interval",
}


def duration(found: Findings, value: float) -> str:
    return f"{amount(value)} {excerpt(found.time_unit, 24)}"


def verdict(found: Findings) -> Verdict:
    ratio, spread = found.error_ratio, found.error_ratio_range
    if ratio < 0.9:
        outcome = "better" if spread and spread[1] < 1 else "unproven"
    else:
        outcome = "worse" if ratio > 1.1 else "no_better"
    return Verdict(outcome, _accuracy(found, outcome), _honesty(found), _planning(found))


def _accuracy(found: Findings, outcome: str) -> str:
    ours, theirs = found.ours.units, found.calendar.units
    wins = sum(ours[name].error < theirs[name].error for name in ours)
    sentence = (
        f"{HEADLINES[outcome]} Forecasts were off by {found.ours.scores.error:.1%} of a life on "
        f"average, against {found.calendar.scores.error:.1%} from age alone, and were closer for "
        f"{wins} of {len(ours)} units."
    )
    if len(ours) < ENOUGH_FAILURES:
        sentence += f" With {len(ours)} failures, there is too little data to know."
    return sentence


def _honesty(found: Findings) -> str:
    scores = found.ours.scores
    sentence = f"The 90% interval held the truth {scores.coverage:.0%} of the time"
    if scores.coverage < LEAST_COVERAGE:
        sentence += ": that is too seldom, so leave a wider margin than it says"
    sentence += "."
    if found.interval_ratio > 1.1:
        sentence += " For their width and their misses, the calendar's intervals were better."
    if scores.learning >= 0.005:
        sentence += (
            f" The model was still learning at {scores.learning:.0%} of the readings, "
            "which count as wrong."
        )
    if found.outlived is not None:
        running = len(found.fleet.units) - len(found.fleet.failures)
        sentence += (
            f" The {counted(running, 'unit')} still running had already outlived "
            f"{found.outlived:.0%} of the intervals. Scores cover only the failures, "
            "which tend to be the shorter lives."
        )
    return sentence


def _planning(found: Findings) -> str:
    ours, fixed = found.policies["warning"], found.policies["fixed_interval"]
    least = "" if found.outlived is None else "at least "
    return (
        f"Replacing at the warning would have missed {ours.missed} of {len(found.fleet.failures)} "
        f"failures and thrown away {least}{ours.life_thrown_away:.1%} of the parts' life. The best "
        f"fixed interval that misses no more, {duration(found, fixed.interval or 0)}, "
        f"throws away {least}{fixed.life_thrown_away:.1%}, and can be known only in hindsight."
    )


def miss_rate(found: Findings) -> str:
    """A few failures that were all caught prove little. Say how little (Clopper and Pearson)."""
    missed, failures = found.policies["warning"].missed, len(found.fleet.failures)
    worst = stats.beta.isf(0.1, missed + 1, failures - missed) if missed < failures else 1.0
    return (
        f"From {failures} failures, one can be 90% sure that the warning misses "
        f"no more than {worst:.0%} in the long run."
    )


def scope(found: Findings) -> str:
    units, failed = len(found.fleet.units), len(found.fleet.failures)
    state = "all run to failure" if failed == units else f"{failed} of which failed"
    return f"{units} units, {state}, held out in {len(found.methods)} folds"


def alarm_setting(found: Findings) -> str:
    return (
        f"A warning is a {found.rule.warning:.0%} chance of failure within the lead time of "
        f"{duration(found, found.lead_time)}; critical is {found.rule.critical:.0%}."
    )


def score_rows(found: Findings) -> list[list[str]]:
    """A header, then for each score its name, ours, the calendar's, their ratio and its meaning."""
    ratios = {"error": found.error_ratio, "interval_score": found.interval_ratio}
    rows = [["", "model", "calendar", "ratio", "meaning"]]
    for key, name, meaning in (
        ("error", "Error", "Distance from the truth, as a share of life. Lower is better."),
        (
            "interval_score",
            "Interval score",
            "Width of the 90% interval, with a penalty for each miss. Lower is better.",
        ),
        (
            "coverage",
            "Coverage",
            "How often the 90% interval held the truth. It should be near 90%.",
        ),
        (
            "prognostic_horizon",
            "Prognostic horizon",
            f"The last share of life in which the error stayed under {HORIZON_BAND:.0%} of a life.",
        ),
        (
            "alpha_lambda",
            "Alpha-lambda accuracy",
            f"How often the forecast was within {ALPHA:.0%} of the life that was left.",
        ),
    ):
        shares = [f"{getattr(side.scores, key):.1%}" for side in (found.ours, found.calendar)]
        rows.append([name, *shares, f"{ratios[key]:.2f}" if key in ratios else "", meaning])
    return rows


def policy_rows(found: Findings) -> list[list[str]]:
    rows = [["Replacing", "missed", "life thrown away", "median notice", "shortest notice"]]
    for key, cost in found.policies.items():
        missed = f"{cost.missed} of {len(found.fleet.failures)}"
        # A fixed interval gives no notice: it is planned from the day that the part is new.
        notices = [None] * 2 if cost.interval else [cost.median_notice, cost.shortest_notice]
        times = ["" if notice is None else duration(found, notice) for notice in notices]
        rows.append([_POLICIES[key], missed, f"{cost.life_thrown_away:.1%}", *times])
    return rows


def as_text(found: Findings) -> str:
    def wrapped(text: str) -> str:
        return textwrap.fill(excerpt(text, 2000), 100)

    return "\n".join(
        [
            wrapped(f"{scope(found)}. Errors and horizons are shares of a unit's life."),
            "",
            *aligned([row[:-1] for row in score_rows(found)]),
            "",
            wrapped(alarm_setting(found)),
            "",
            *aligned(policy_rows(found)),
            "",
            *map(wrapped, verdict(found)[1:]),
        ]
    )
