"""Scores and replacement outcomes against figures worked out by hand."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from edge_agent.prognosis.scores import LEVELS, Track, compare, score
from training.data.fleet import Unit
from training.evaluation import replacement, scores


def track(ages, medians, width=0.0, alarms=None):
    quantiles = np.array(medians, float)[:, None] + width * np.array([-0.5, -0.3, 0, 0.3, 0.5])
    return Track(ages=np.array(ages, float), quantiles=quantiles, alarms=np.array(alarms or []))


def unit(life, failed=True):
    empty = np.empty((0, 0))
    return Unit(name="", ages=empty, readings=empty, conditions=empty, life=life, failed=failed)


def test_scores_of_one_unit():
    # Truths 80, 50, 20 and 10; errors 20, 5, 3 and 0. The row at age 5 does not count.
    forecasts = track([5, 20, 50, 80, 90], [0, 60, 55, 17, 10], width=10)
    found = score(compare(forecasts, 100, None))
    assert found.error == pytest.approx(28 / 4 / 100)
    assert found.interval_score == pytest.approx((10 + 20 * 15 / 4) / 100)
    assert found.coverage == 0.75
    assert found.prognostic_horizon == 0.5
    assert found.alpha_lambda == 0.75


def test_prognostic_horizon_is_lost_by_a_late_stray():
    forecasts = track([20, 50, 90], [80, 50, 40])
    assert score(compare(forecasts, 100, None)).prognostic_horizon == 0


def test_withheld_forecast_counts_as_failure_now():
    found = score(compare(track([20, 60], [math.nan, 40]), 100, None))
    assert (found.error, found.coverage, found.learning) == (0.4, 0.5, 0.5)


def test_truth_stops_at_the_horizon():
    unit = compare(track([20, 80], [30, 20]), 100, 30)
    assert (score(unit).error, score(unit).coverage) == (0, 1)


def test_quantiles_at_the_horizon_do_not_count_toward_calibration():
    unit = compare(track([20, 40, 80, 90], [30, 30, 25, 5]), 100, 30)
    assert scores.calibration([unit], 30).tolist() == [0.5] * 5


def test_true_quantiles_are_calibrated_and_late_ones_are_not():
    lives = np.random.default_rng(0).normal(100, 5, 4000)

    def calibration(mean):
        quantiles = stats.norm.ppf([LEVELS], mean, 5)
        forecast = Track(ages=np.array([50.0]), quantiles=quantiles, alarms=np.zeros(1))
        return scores.calibration([compare(forecast, life, None) for life in lives], None)

    assert calibration(50) == pytest.approx(LEVELS, abs=0.02)
    assert calibration(55)[2] == pytest.approx(0.84, abs=0.02)


def test_running_unit_contradicts_only_intervals_that_it_outlived():
    assert scores.outlived(track([20, 50, 90], [60, 70, 500], width=10), 100, None) == 1 / 3


def test_first_alarm_counts_even_if_it_clears():
    forecasts = track([1, 2, 3, 4], [0] * 4, alarms=[0, 1, 0, 1])
    assert forecasts.first_alarm(1) == 2
    assert forecasts.first_alarm(2) == math.inf


def test_outcome_of_replacing():
    units = [unit(100), unit(200), unit(300), unit(150, False), unit(250, False)]
    outcome = replacement.replace_at(units, [90, math.inf, 250, 110, math.inf])
    assert outcome == replacement.Cost(
        missed=1, life_thrown_away=0.1, median_notice=30, shortest_notice=10, replaced_running=1
    )


@given(st.lists(st.integers(1, 30), min_size=1, max_size=8), st.integers(0, 3))
def test_no_interval_beats_the_best_one(lives, allowed):
    best = replacement.best_interval(replacement.fixed_intervals([*map(unit, lives)]), allowed)
    assert best.missed <= allowed
    for interval in np.arange(0, 32, 0.5):
        if sum(life < interval for life in lives) <= allowed:
            waste = sum(max(life - interval, 0) for life in lives) / sum(lives)
            assert waste >= best.life_thrown_away
