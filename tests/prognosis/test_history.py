import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.prognosis.history import History, fading_covariance
from edge_agent.prognosis.memory import Memory


def history_of(ages, values, bins=16, tolerance=0.0):
    history = History(Memory(b""), bins)
    for age, value in zip(ages, values, strict=True):
        history.add(float(age), float(value), tolerance=tolerance)
    return history


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=120), st.integers(0, 99))
def test_each_bin_is_the_mean_of_the_readings_that_it_spans(steps, seed):
    ages = np.cumsum(steps)
    values = np.random.default_rng(seed).normal(size=len(ages))
    bins = history_of(ages, values, tolerance=np.inf).bins()
    assert bins.weight.sum() == len(ages)
    for age, value, _, weight, first, last in zip(*bins, strict=True):
        inside = (first <= ages) & (ages <= last)
        assert weight == inside.sum()
        assert (age, value) == pytest.approx((ages[inside].mean(), values[inside].mean()))


def test_the_recent_past_stays_sharp_and_the_distant_past_is_merged():
    bins = history_of(range(3000), np.zeros(3000), bins=24).bins()
    assert len(bins.age) <= 24 + 4
    assert (bins.last - bins.first <= 2999 - bins.last).all()
    assert 100 < bins.weight.max() < 1500


@pytest.mark.parametrize("where", [[0], [1, 2], [20], [20, 21, 22], [38, 39]])
def test_outliers_are_left_out_wherever_they_fall(where):
    values = np.arange(40) + np.random.default_rng(0).normal(0, 0.3, 40)
    values[where] = 1e9
    bins = history_of(range(40), values).bins()
    assert np.abs(bins.value - bins.age).max() < 1.5
    assert bins.weight.sum() >= 38 - len(where)


def test_a_jump_is_an_outlier_at_first_and_then_kept():
    values = np.random.default_rng(0).normal(0, 1, 40) + 50 * (np.arange(40) >= 30)
    assert history_of(range(31), values[:31]).last_is_outlier
    history = history_of(range(40), values, bins=40)
    assert not history.last_is_outlier
    # The reading on the very edge lies far from any line through both sides, and may be lost.
    assert set(history.bins().age[history.bins().value > 40]) >= set(range(31, 40))


def test_noise_is_measured_around_the_trend():
    values = 3 * np.arange(1000) + np.random.default_rng(0).normal(0, 2, 1000)
    assert np.median(history_of(range(1000), values).bins().noise) == pytest.approx(2, rel=0.25)


def test_fading_covariance_equals_the_mean_over_a_fine_grid():
    first, last, time = np.array([0.0, 3, 4.5]), np.array([2.0, 4, 4.5]), 1.5
    grids = np.linspace(first, last, 800).T
    expected = [[np.exp(-np.abs(a[:, None] - b) / time).mean() for a in grids] for b in grids]
    assert fading_covariance(first, last, np.array([time]))[0] == pytest.approx(
        np.array(expected), abs=2e-3
    )
