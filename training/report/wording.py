"""A backtest's results as sentences and table rows, for both the terminal and the report."""

import textwrap

from scipy import stats

from edge_agent.prognosis.scores import ALPHA, HORIZON_BAND
from edge_agent.text import excerpt
from training.evaluation.results import Evaluation
from training.evaluation.verdict import verdict
from training.report.terminal import aligned, amount

_SCORES = {
    "error": ("Error", "Distance from the truth, as a share of life. Lower is better."),
    "interval_score": (
        "Interval score",
        "Width of the 90% interval, with a penalty for each miss. Lower is better.",
    ),
    "coverage": ("Coverage", "How often the 90% interval held the truth. It should be near 90%."),
    "prognostic_horizon": (
        "Prognostic horizon",
        f"The last share of life in which the error stayed under {HORIZON_BAND:.0%} of a life.",
    ),
    "alpha_lambda": (
        "Alpha-lambda accuracy",
        f"How often the forecast was within {ALPHA:.0%} of the life that was left.",
    ),
}
_POLICIES = {
    "warning": "at the warning",
    "critical": "at the critical alarm",
    "calendar": "at the calendar's warning",
    "fixed_interval": "at the best fixed interval",
}


def duration(result: Evaluation, value: float) -> str:
    return f"{amount(value)} {excerpt(result.time_unit, 24)}"


def planning(result: Evaluation) -> str:
    warning, fixed = result.policies["warning"], result.policies["fixed_interval"]
    least = "" if result.outlived is None else "at least "
    return (
        f"Replacing at the warning would have missed {warning.missed} of "
        f"{len(result.fleet.failures)} failures and thrown away {least}"
        f"{warning.life_thrown_away:.1%} of the parts' life. The best fixed interval that misses "
        f"no more, {duration(result, fixed.interval or 0)}, throws away {least}"
        f"{fixed.life_thrown_away:.1%}, and can be known only in hindsight."
    )


def miss_rate(result: Evaluation) -> str:
    """An upper confidence limit (Clopper-Pearson) on the share of failures that are missed."""
    missed, failures = result.policies["warning"].missed, len(result.fleet.failures)
    worst = stats.beta.isf(0.1, missed + 1, failures - missed) if missed < failures else 1.0
    return (
        f"From {failures} failures, one can be 90% sure that the warning misses "
        f"no more than {worst:.0%} in the long run."
    )


def scope(result: Evaluation) -> str:
    units, failed = len(result.fleet.units), len(result.fleet.failures)
    state = "all run to failure" if failed == units else f"{failed} of which failed"
    return f"{units} units, {state}, held out in {len(result.methods)} folds"


def alarm_setting(result: Evaluation) -> str:
    return (
        f"A warning is a {result.rule.warning:.0%} chance of failure within the lead time of "
        f"{duration(result, result.rule.lead_time or 0)}; critical is {result.rule.critical:.0%}."
    )


def score_rows(result: Evaluation) -> list[list[str]]:
    """A header, then for each score its name, both values, their ratio and its meaning."""
    ratios = {"error": result.error_ratio, "interval_score": result.interval_ratio}
    rows = [["", "model", "calendar", "ratio", "meaning"]]
    for key, (name, meaning) in _SCORES.items():
        shares = [f"{getattr(each.mean, key):.1%}" for each in (result.model, result.calendar)]
        rows.append([name, *shares, f"{ratios[key]:.2f}" if key in ratios else "", meaning])
    return rows


def policy_rows(result: Evaluation) -> list[list[str]]:
    rows = [["Replacing", "missed", "life thrown away", "median notice", "shortest notice"]]
    for key, cost in result.policies.items():
        missed = f"{cost.missed} of {len(result.fleet.failures)}"
        # A fixed interval gives no notice: it is planned from the day that the part is new.
        notices = [None] * 2 if cost.interval else [cost.median_notice, cost.shortest_notice]
        times = ["" if notice is None else duration(result, notice) for notice in notices]
        rows.append([_POLICIES[key], missed, f"{cost.life_thrown_away:.1%}", *times])
    return rows


def as_text(result: Evaluation) -> str:
    def wrapped(text: str) -> str:
        return textwrap.fill(excerpt(text, 2000), 100)

    return "\n".join(
        [
            wrapped(f"{scope(result)}. Errors and horizons are shares of a unit's life."),
            "",
            *aligned([row[:-1] for row in score_rows(result)]),
            "",
            wrapped(alarm_setting(result)),
            "",
            *aligned(policy_rows(result)),
            "",
            *map(wrapped, [*verdict(result)[1:], planning(result)]),
        ]
    )
