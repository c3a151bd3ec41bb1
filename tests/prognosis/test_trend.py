import csv
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import training
from edge_agent import UserError
from edge_agent.prognosis.trend.estimator import passage_times
from edge_agent.prognosis.trend.hypotheses import Draws, fit_prefixes
from training.data.simulation import CREEP_THRESHOLD, creep

pytestmark = pytest.mark.filterwarnings("error")


def model(threshold=1.0, data=None, **options):
    return training.fit(
        data, method="trend", time="t", readings="y", threshold=threshold, **options
    )


def follow(values, threshold=1.0, ages=None, **options):
    tracker = model(threshold, **options).track("part")
    ages = range(len(values)) if ages is None else ages
    return [tracker.update({"t": t, "y": y}) for t, y in zip(ages, values, strict=True)]


def noise(count, std, seed=0, correlation=0.0):
    white = np.random.default_rng(seed).normal(0, std * np.sqrt(1 - correlation**2), count + 200)
    return signal.lfilter([1], [1, -correlation], white)[200:]


@pytest.mark.parametrize(("start", "threshold"), [(0, 1), (5, -3), (1e9, 1e9 + 100), (0, 1e-12)])
def test_a_line_without_noise_is_carried_to_the_threshold(start, threshold):
    last = follow(start + (threshold - start) * np.arange(41) / 100, threshold)[-1]
    assert last.rul == pytest.approx(60, rel=0.01)
    assert last.rul_p05 < 60 < last.rul_p95 < 70
    assert last.state == pytest.approx(
        start + 0.4 * (threshold - start), abs=abs(threshold - start) / 200
    )


def test_accelerating_wear_is_not_taken_for_a_line():
    values = np.expm1(np.arange(151) / 50) / np.expm1(4) + noise(151, 0.005)
    # The tangent at 150 would reach the threshold 86 later.
    assert follow(values)[-1].rul == pytest.approx(50, rel=0.15)


@pytest.mark.slow
def test_a_long_healthy_phase_does_not_dilute_the_wear_after_it():
    forecasts = follow(np.maximum(np.arange(1060) - 1000, 0) / 120 + noise(1060, 0.01))
    assert {forecast.status for forecast in forecasts[:1000]} == {"learning"}
    assert forecasts[-1].rul == pytest.approx(61, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.zeros(100), id="constant"),
        pytest.param(noise(600, 0.1), id="white"),
        pytest.param(noise(600, 0.05, correlation=0.9), id="correlated"),
        pytest.param(noise(300, 0.02) + 5 * (np.arange(300) % 37 > 34), id="spikes"),
        pytest.param(noise(300, 0.01) + 0.5 * (np.arange(300) > 200), id="one-step"),
        pytest.param(noise(300, 0.02) - np.arange(300) / 100, id="receding"),
    ],
)
def test_a_signal_without_wear_stays_learning_and_raises_no_alarm(values):
    forecasts = follow(values)
    assert {(each.status, each.alarm, each.rul) for each in forecasts} == {
        ("learning", "none", None)
    }


def test_outliers_are_suspect_and_do_not_move_the_forecast():
    clean = np.arange(100) / 200 + noise(100, 0.01)
    spiked = clean.copy()
    spiked[[0, 30, 31, 70, 99]] = 50, 9, 9, -1e6, 3
    last = follow(spiked)[-1]
    assert last.status == "suspect"
    assert last.rul == pytest.approx(follow(clean)[-1].rul, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("code", [-9999, 0, 1e14])
def test_forecasts_come_back_after_a_run_of_fault_codes(code):
    values = 0.5 + np.arange(200) / 800 + noise(200, 0.005)
    values[60:72] = code
    assert follow(values)[-1].rul == pytest.approx(201, rel=0.15)


@pytest.mark.slow
def test_slow_wear_under_heavy_noise_keeps_its_forecast():
    forecasts = follow(np.arange(1200) / 4000 + noise(1200, 0.05))[700:]
    assert np.mean([each.rul is not None for each in forecasts]) > 0.98


def test_a_sensor_that_rounds_coarsely_still_gives_a_steady_forecast():
    forecasts = follow(np.round(np.arange(300) / 400 * 20) / 20)[150:]
    assert [each.rul for each in forecasts] == pytest.approx(400 - np.arange(150, 300), rel=0.15)


def test_intermittent_wear_keeps_its_forecast_through_a_pause():
    values = np.minimum(np.arange(200) // 20, 6) / 12 + noise(200, 0.003)
    assert all(each.rul for each in follow(values)[130:])


def test_the_alarm_comes_before_failure_and_failed_only_after_it():
    forecasts = follow(np.arange(130) / 100 + noise(130, 0.03))
    assert forecasts[95].alarm != "none"
    assert all(each.status != "failed" for each in forecasts[:98])
    assert {(each.status, each.rul) for each in forecasts[106:]} == {("failed", 0)}


def test_without_readings_the_forecast_counts_down():
    forecasts = follow([*np.arange(41) / 100, None, None], ages=[*range(41), 70, 500])
    assert forecasts[-2].rul == pytest.approx(30, rel=0.03)
    assert forecasts[-1].rul_p95 == 0


def test_dates_give_hours():
    start = datetime(2025, 3, 1, tzinfo=UTC)
    days = [(start + timedelta(days=day)).isoformat() for day in range(41)]
    assert follow(np.arange(41) / 100, ages=days)[-1].rul == pytest.approx(60 * 24, rel=0.01)


def test_a_part_first_seen_past_the_threshold_has_failed_if_the_direction_is_known():
    values = 2 + noise(10, 0.01)
    history = {"t": np.arange(20.0), "y": np.arange(20) / 15}
    assert follow(values)[-1].status == "learning"
    assert follow(values, param={"direction": 1})[-1].status == "failed"
    assert follow(values, data=history)[-1].status == "failed"


def test_a_known_wiener_process_passes_as_the_inverse_gaussian_says():
    drift, variance, ones = 0.5, 0.05, np.ones(600)
    times = passage_times(
        Draws(level=-ones, slope=drift * ones, rate=0 * ones, walk=variance * ones)
    )
    levels = [0.05, 0.16, 0.5, 0.84, 0.95]
    expected = stats.invgauss(variance / drift, scale=1 / variance).ppf(levels)
    assert np.quantile(times, levels) == pytest.approx(expected, rel=0.02)


def test_prefix_fits_equal_generalised_least_squares():
    random = np.random.default_rng(0)
    root = random.normal(size=(12, 12, 12))
    covariances, values = root @ root.transpose(0, 2, 1) + np.eye(12), random.normal(size=12)
    curves, lengths = np.array([np.zeros(12), np.arange(12.0)]), np.array([5, 12])
    fits = fit_prefixes(covariances, values, curves, lengths, 0.0)
    for index, n in enumerate(lengths):
        design, precision = np.c_[np.ones(n), curves[1, :n]], np.linalg.inv(covariances[3, :n, :n])
        covariance = np.linalg.inv(design.T @ precision @ design)
        assert fits.slope[index, 3, 1] == pytest.approx(
            (covariance @ design.T @ precision @ values[:n])[1]
        )
        assert fits.slope_precision[index, 3, 1] == pytest.approx(1 / covariance[1, 1])


@pytest.mark.slow
def test_creeping_blades_are_forecast_as_well_as_in_the_paper():
    errors, held = [], []
    for seed in range(40):
        *rows, end = creep(np.random.default_rng(seed))
        ages = [row["time"] for row in rows]
        for each in follow([row["reading"] for row in rows], CREEP_THRESHOLD, ages)[30::5]:
            truth = end["time"] - each.time
            errors.append(abs((each.rul or 0) - truth) / truth)
            held.append(each.rul is not None and each.rul_p16 <= truth <= each.rul_p84)
    assert np.mean(errors) <= 0.170
    assert 0.60 <= np.mean(held) <= 0.76


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [0.12, 0.2, 0.4])
def test_a_real_bearing_alarms_before_it_fails_and_not_in_its_first_half(public_data, threshold):
    with (public_data / "bearing.csv").open() as file:
        values = [float(row["0"]) for row in csv.DictReader(file)][:-2]  # then the rig stopped
    alarms = [each.alarm != "none" for each in follow(values, threshold)]
    assert len(values) / 2 < alarms.index(True) < len(values) - 6
    assert alarms[-1]


VALUES = st.one_of(st.none(), st.floats(-1e15, 1e15), st.sampled_from([0.0, 1.0, 5e-324]))


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sets(st.floats(0, 1e15), min_size=6, max_size=60),
    st.lists(st.tuples(VALUES, st.integers(1, 12), st.floats(-1, 1)), min_size=1, max_size=12),
    st.floats(-1e15, 1e15),
)
def test_any_input_gives_finite_ordered_numbers_and_no_warning(ages, runs, threshold):
    values = [v and v * (1 + slope * i / 12) / 2 for v, count, slope in runs for i in range(count)]
    count = min(len(ages), len(values))
    for each in follow(values[:count], threshold, sorted(ages)[:count]):
        numbers = [value for value in each.as_dict().values() if isinstance(value, float)]
        assert np.isfinite(numbers).all()
        assert each.rul is None or 0 <= each.rul_p05 <= each.rul <= each.rul_p95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": None}, "Add --threshold.*--method regression"),
        ({"conditions": "load"}, "cannot use --conditions.*--method particle"),
        ({"param": {"directon": 1}}, 'Did you mean "direction".*--method particle'),
        ({"param": {"direction": 2}}, "Give 1 if"),
    ],
)
def test_options_that_do_not_fit_say_what_would(options, message):
    with pytest.raises(UserError, match=message):
        model(**options)
