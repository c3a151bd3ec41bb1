"""Fit the age-only life distribution: lognormal, or Weibull where that is clearly better."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Specification
from edge_agent.text import counted
from training.data.fleet import Fleet, Unit
from training.evaluation.scores import ENOUGH_FAILURES
from training.evaluation.verdict import HEADLINES
from training.job import Fitted, Job
from training.methods.lifetimes import (
    Distribution,
    Lognormal,
    Weibull,
    fit_distribution,
    has_known_age,
)

CLEARLY_BETTER = 3.0
"""A difference in log-likelihood: the lives are 20 times as likely. Few lives never reach it."""
_FEW_PLANNED = 0.2  # as a share of all renewals
_FEWEST_KNOWN = 3


@dataclass(frozen=True)
class Lifetime:
    log_median: float
    spread: float
    """For a new unit: it includes the uncertainty of the median."""
    freedom: float


def fit_lifetime(units: Sequence[Unit]) -> Lifetime:
    """The lognormal life, for methods that take it as their prior."""
    fit = fit_distribution(units, Lognormal())
    return Lifetime(fit.location, fit.scale * _widening(fit), fit.for_scale + 1)


def fit_calendar(job: Job) -> Fitted:
    fleet = job.fleet
    if not fleet.units:
        raise UserError("--method calendar needs histories. Without data, use --method trend.")
    units, caveats = _unbiased(fleet)
    lognormal, weibull = (fit_distribution(units, each) for each in (Lognormal(), Weibull()))
    gain = weibull.log_likelihood - lognormal.log_likelihood
    fit = weibull if gain > CLEARLY_BETTER else lognormal

    # The allowance for few failures: Student's t in place of the normal score of each quantile.
    hazards = np.concatenate([np.geomspace(1e-5, 0.1, 40), np.geomspace(0.105, 16, 200)])
    scores = _widening(fit) * stats.t.isf(np.exp(-hazards), fit.for_scale + 1)
    ages = np.exp(fit.location + np.minimum(fit.scale * fit.family.from_normal(scores), 50))
    arrays = {"ages": np.append(0.0, ages), "hazards": np.append(0.0, hazards)}
    spread = fit.scale * fit.family.deviation * _widening(fit)
    spec = Specification(
        "calendar", {"median_life": fit.quantile(0.5), "log_spread": spread}, arrays
    )

    facts = {
        "distribution": fit.family.name.lower(),
        "median": fit.quantile(0.5),
        "b10": fit.quantile(0.1),
        "weibull_shape": 1 / weibull.scale,
        "lognormal_sigma": lognormal.scale,
        "weibull_log_likelihood_gain": gain,
    }
    time_unit = job.options.time_unit_of(fleet.columns)
    is_whole_model = job.options.method == "calendar" or not fleet.columns.readings
    notes = _sentences(facts, fit.for_scale, time_unit) if is_whole_model else ()
    record: dict[str, Any] = {"calendar": facts}
    if not fleet.columns.readings:
        interval = np.interp(-np.log([0.95, 0.05]), hazards, ages)
        record["verdict"] = [_verdict(units, *(_duration(each, time_unit) for each in interval))]
    return Fitted(spec, record, (*notes, *caveats))


def _unbiased(fleet: Fleet) -> tuple[Sequence[Unit], tuple[str, ...]]:
    """The units to fit, and what the user should know of them.

    The forward recurrence time assumes that parts are renewed when they fail. Where many are
    replaced earlier, a part of unknown age is younger than that implies, and lives seem longer.
    """
    known = [unit for unit in fleet.units if has_known_age(unit)]
    planned = sum(life.ended == "replacement" for life in fleet.lives)
    failed = sum(life.ended == "failure" for life in fleet.lives)
    if len(known) == len(fleet.units) or planned <= _FEW_PLANNED * (planned + failed):
        return fleet.units, ()
    if sum(unit.failed for unit in known) >= _FEWEST_KNOWN:
        return known, ()
    return fleet.units, (
        "The calendar rests on parts of unknown age, and many parts were replaced before they "
        "failed. Its lives may therefore be too long. Fit again when more whole lives have ended.",
    )


def _widening(fit: Distribution) -> float:
    return math.sqrt(1 + 1 / fit.for_location)


def _sentences(facts: dict[str, Any], failures: float, time_unit: str) -> tuple[str, ...]:
    gain, shape = facts["weibull_log_likelihood_gain"], facts["weibull_shape"]
    weibull = f"Weibull (shape {shape:.2f})"
    lognormal = f"lognormal (sigma {facts['lognormal_sigma']:.2f})"
    if abs(gain) > CLEARLY_BETTER:
        better, worse = (weibull, lognormal) if gain > 0 else (lognormal, weibull)
        choice = f"The life is {better}. Its log-likelihood is {abs(gain):.1f} above the {worse}."
    else:
        choice = (
            f"The life is taken as {lognormal}. The data cannot tell it from {weibull}, whose "
            f"log-likelihood is {abs(gain):.1f} {'higher' if gain > 0 else 'lower'}."
        )
    median, b10 = (_duration(facts[key], time_unit) for key in ("median", "b10"))
    sentences = [choice, f"Half of the parts fail by {median}, and a tenth (B10) by {b10}."]
    if shape < 1.1 and failures >= 10:
        sentences.append(
            "With a Weibull shape near 1 or below, an old part is no likelier to fail than a new "
            "one, so replacing by age would not prevent failures."
        )
    return (" ".join(sentences),)


def _verdict(units: Sequence[Unit], shortest: str, longest: str) -> str:
    failures = sum(unit.failed for unit in units)
    verdict = (
        f"{HEADLINES['no_readings']} From {counted(failures, 'failure')} among "
        f"{counted(len(units), 'part')}, a new part lasts between {shortest} and {longest} nine "
        "times in ten. Only readings that follow the wear can narrow that."
    )
    if failures < ENOUGH_FAILURES:
        verdict += " That is too few failures to know how well this holds: plan on rul_p05."
    return verdict


def _duration(age: float, time_unit: str) -> str:
    return f"{float(f'{age:.3g}'):,.12g} {time_unit}"
