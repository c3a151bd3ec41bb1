"""The calendar gives back the distribution that made the lives."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from edge_agent.prognosis.reading import Columns
from training.data.fleet import Fleet, Unit
from training.data.life import Life
from training.job import Job
from training.methods.calendar import fit_calendar, fit_lifetime
from training.methods.lifetimes import Lognormal, Weibull, fit_distribution
from training.options import Options

TRUTHS = [
    (Weibull(), stats.weibull_min(3, scale=1000), 1 / 3),
    (Lognormal(), stats.lognorm(0.3, scale=1000), 0.3),
]


def unit(life, failed=True, first=0.0, **more):
    none = np.zeros((2, 0))
    ages = np.array([first, life])
    return Unit(
        name="", ages=ages, readings=none, conditions=none, life=life, failed=failed, **more
    )


def watched(truth, machines, window, *, from_wear=False, planned=0.0, seed=1):
    """Machines in long service, seen for a while: the units, and how each ended."""
    random = np.random.default_rng(seed)
    lives = truth.rvs((machines, 60), random_state=random)
    is_planned = random.random(lives.shape) < planned
    cycles = np.minimum(lives, np.where(is_planned, random.uniform(400, 900, lives.shape), np.inf))
    ends = cycles.cumsum(axis=1) - random.uniform(15_000, 20_000, (machines, 1))
    seen = (ends > 0) & (ends - cycles < window)
    units, endings = [], []
    for end, cycle, whole in zip(ends[seen], cycles[seen], (lives == cycles)[seen], strict=True):
        start, failed = end - cycle, whole and end <= window
        endings.append("failure" if failed else "replacement" if end <= window else "running")
        duration = min(end, window) - max(start, 0)
        if start > 0:
            units.append(unit(duration, failed))
        else:
            first = -start if from_wear else 123.0
            units.append(
                unit(first + duration, failed, first, began="unknown", age_from_wear=from_wear)
            )
    return units, endings


def calendar(units, endings=()):
    lives = [Life(unit="", start=0, end=1, length=1, began="new", ended=end) for end in endings]
    fleet = Fleet(
        columns=Columns(time="hours", readings=()), units=tuple(units), lives=tuple(lives)
    )
    return fit_calendar(Job(fleet=fleet, options=Options(), horizon=None))


@pytest.mark.parametrize(("family", "truth", "scale"), TRUTHS)
def test_fit_with_survivors_agrees_with_scipy(family, truth, scale):
    random = np.random.default_rng(0)
    lives, stops = truth.rvs(400, random_state=random), random.uniform(300, 1800, 400)
    fit = fit_distribution(
        [unit(min(a, b), a < b) for a, b in zip(lives, stops, strict=True)], family
    )
    censored = stats.CensoredData.right_censored(np.minimum(lives, stops), lives > stops)
    theirs = truth.dist(*truth.dist.fit(censored, floc=0))
    assert [fit.quantile(p) for p in (0.1, 0.5)] == pytest.approx(theirs.ppf([0.1, 0.5]), rel=0.003)


@pytest.mark.parametrize(("family", "truth", "scale"), TRUTHS)
def test_forward_recurrence_is_the_integral_of_the_survival(family, truth, scale):
    for time in 10, 700, 2000:
        found = family.log_recurrence_survival(np.array(math.log(time / 1000) / scale), scale)
        expected = integrate.quad(truth.sf, time, 20_000, epsabs=0)[0] / truth.mean()
        assert math.exp(found) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("from_wear", [True, False])
@pytest.mark.parametrize(("family", "truth", "scale"), TRUTHS)
def test_parts_that_were_not_new_give_the_true_life(family, truth, scale, from_wear):
    units, _ = watched(truth, 3000, 600, from_wear=from_wear)
    assert sum(u.failed and u.began == "unknown" for u in units) > 10 * sum(
        u.failed and u.began == "new" for u in units
    )
    fit = fit_distribution(units, family)
    assert fit.quantile(0.5) == pytest.approx(truth.median(), rel=0.03)
    assert fit.scale == pytest.approx(scale, rel=0.1)


def test_planned_replacements_do_not_lengthen_the_life_through_parts_of_unknown_age():
    truth = TRUTHS[0][1]
    units, endings = watched(truth, 3000, 900, planned=0.6)
    assert fit_distribution(units, Weibull()).quantile(0.5) > 1.05 * truth.median()
    median = calendar(units, endings).record["calendar"]["median"]
    assert median == pytest.approx(truth.median(), rel=0.04)


def test_user_is_told_if_only_parts_of_unknown_age_are_left_beside_planned_replacements():
    assert "too long" in calendar(*watched(TRUTHS[0][1], 40, 300, planned=0.6)).notes[-1]


def test_failures_of_unknown_age_count_for_less_than_whole_lives():
    units, _ = watched(TRUTHS[1][1], 30, 500)
    assert fit_lifetime(units).freedom < sum(each.failed for each in units) / 2


@pytest.mark.parametrize(("family", "truth", "scale"), TRUTHS)
def test_many_lives_choose_their_own_family_and_hold_its_quantiles(family, truth, scale):
    fitted = calendar([unit(life) for life in truth.rvs(1000, random_state=3)])
    assert fitted.record["calendar"]["distribution"] == family.name.lower()
    assert f"The life is {family.name} (" in fitted.notes[0]
    shares, table = np.array([0.05, 0.5, 0.95]), fitted.spec.arrays
    ages = np.interp(-np.log1p(-shares), table["hazards"], table["ages"])
    assert ages == pytest.approx(truth.ppf(shares), rel=0.05)


def test_few_lives_stay_lognormal_with_students_tails():
    lives = np.array([400.0, 950, 1000, 1100, 1150])
    fitted = calendar([unit(life) for life in lives])
    assert fitted.record["calendar"]["weibull_log_likelihood_gain"] > 0
    spread = math.sqrt((np.log(lives).var() + 0.2**2 / 5) * (1 + 1 / 5))
    table = fitted.spec.arrays
    expected = stats.gmean(lives) * math.exp(spread * stats.t.ppf(0.05, 6))
    assert np.interp(-math.log(0.95), table["hazards"], table["ages"]) == pytest.approx(
        expected, 3e-3
    )


def test_user_is_told_when_failures_do_not_depend_on_age():
    lives = stats.weibull_min(0.8, scale=1000).rvs(200, random_state=0)
    assert "would not prevent failures" in calendar([unit(life) for life in lives]).notes[0]
