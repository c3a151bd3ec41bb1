import numpy as np
import pytest

import training
from tests.models import wiener_model
from training.data import simulation
from training.studies import kalman
from training.studies.study import Setting


@pytest.fixture(scope="module")
def model():
    return wiener_model(particles=1000)


def follow(model, levels, name="part"):
    tracker = model.track(name)
    return [tracker.update({"hours": hour, "wear": level}) for hour, level in enumerate(levels)]


def steady(count):
    return 0.01 * np.arange(count) + np.random.default_rng(0).normal(0, 0.1, count)


@pytest.mark.slow
def test_quantiles_match_the_kalman_filter_and_the_inverse_gaussian():
    assert all(figure.ours < 0.02 for figure in kalman.run(Setting(quick=True)).figures)


@pytest.mark.parametrize("outlier", [-50.0, 2.2, 12.0, 1e9, 1e18, float("inf")])
def test_one_outlier_is_flagged_and_changes_little(model, outlier):
    levels = steady(110)
    calm = follow(model, levels)
    levels[100] = outlier
    shaken = follow(model, levels)
    assert [f.status for f in shaken[99:102]] == ["ok", "suspect", "ok"]
    for before, after in zip(calm[100:], shaken[100:], strict=True):
        assert after.rul == pytest.approx(before.rul, rel=0.02)
        assert after.state_p95 - after.state_p05 > 0.8 * (before.state_p95 - before.state_p05)


@pytest.mark.parametrize("jump", [-3.0, 0.8, 5.0])
def test_lasting_change_is_followed(model, jump):
    levels = steady(110)
    levels[100:] += jump
    last = follow(model, levels)[-1]
    assert last.status == "ok"
    assert last.state == pytest.approx(1.09 + jump, abs=0.25)


def test_sensor_stuck_at_an_impossible_value_is_suspect_and_not_a_failure(model):
    forecasts = follow(model, [*steady(50), *[32767.0] * 30])[50:]
    assert {(f.status, f.alarm) for f in forecasts} == {("suspect", "none")}


def test_outlier_as_first_reading_is_recovered_from(model):
    second = follow(model, [12.0, *steady(1)])[1]
    assert (second.state, second.alarm) == (pytest.approx(0.0, abs=0.25), "none")


def test_missing_reading_only_ages_the_part(model):
    tracker = model.track("part")
    first = tracker.update({"hours": 0, "wear": 0.0})
    later = tracker.update({"hours": 400, "wear": None})
    assert later.status == "ok"
    assert later.state == pytest.approx(first.state + 4, abs=0.15)
    assert later.state_p95 - later.state_p05 == pytest.approx(2 * 1.645 * 0.05 * 20, rel=0.1)


def test_part_past_the_threshold_has_failed(model):
    last = follow(model, np.linspace(9.5, 11, 40))[-1]
    assert (last.status, last.rul, last.rul_p95, last.alarm) == ("failed", 0, 0, "critical")
    assert last.failure_probability == 1


def test_falling_state_mirrors_a_rising_one():
    rising = follow(wiener_model(particles=4000), steady(60))[-1]
    falling = follow(wiener_model(particles=4000, drift=-0.01, threshold=-10), -steady(60))[-1]
    assert falling.rul == pytest.approx(rising.rul, rel=0.01)
    assert falling.state_p05 == pytest.approx(-rising.state_p95, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["wiener", "gamma", "crack"])
def test_threshold_out_of_reach_gives_the_horizon(law):
    param = {"drift": -0.05, "volatility": 0.01, "noise_std": 0.1}
    model = training.fit(
        time="t", readings="z", degradation=law, threshold=50, horizon=1000, param=param
    )
    forecast = model.track("part").update({"t": 1, "z": 0.0})
    assert (forecast.rul_p05, forecast.rul_mean, forecast.beyond_horizon) == (
        1000,
        pytest.approx(1000),
        1,
    )


def test_an_assets_own_rate_is_learned():
    param = {"drift": 0.01, "volatility": 0.005, "rate_spread": 0.4, "noise_std": 0.05}
    model = training.fit(
        time="hours", readings="wear", degradation="wiener", threshold=10, param=param
    )
    levels = 0.02 * np.arange(200) + np.random.default_rng(0).normal(0, 0.05, 200)
    last = follow(model, levels)[-1]
    assert last.rul_p05 < 301 < last.rul_p95
    assert last.rul == pytest.approx(301, rel=0.06)


def test_change_of_rate_is_followed_and_an_extreme_one_is_suspect():
    param = {"drift": 0.01, "volatility": 0.005, "rate_spread": 0.1, "noise_std": 0.05}
    model = training.fit(
        time="hours", readings="wear", degradation="wiener", threshold=10, param=param
    )
    noise = np.random.default_rng(0).normal(0, 0.05, 400)
    forecasts = follow(model, np.cumsum([0.01] * 300 + [0.04] * 100) + noise)
    assert forecasts[299].status == "ok"
    assert (forecasts[-1].status, forecasts[-1].rul) == ("suspect", pytest.approx(75, rel=0.15))


def test_hot_running_shortens_the_creep_forecast():
    model = training.fit(time="t", readings="z", conditions=["kelvin", "rpm"], degradation="norton")
    lives = {}
    for kelvin in 1100, 1125:
        tracker, speed = model.track("blade"), np.exp(-290e3 / 8.314 * (1 / kelvin - 1 / 1100))
        for day in range(30, 900, 30):
            strain = 1.5 * day * speed / 2900
            lives[kelvin] = tracker.update(
                {"t": day, "z": strain, "kelvin": kelvin, "rpm": 3000}
            ).rul
        assert lives[kelvin] == pytest.approx(2900 / speed - 870, rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("weighting", ["interval", "likelihood", "rmse"])
def test_credibility_steadies_the_failure_time_and_keeps_the_truth_in_reach(weighting):
    def scores(credibility):
        model = training.fit(
            time="time",
            readings="reading",
            degradation="paris",
            credibility=credibility,
            particles=300,
        )
        jumps, held = [], []
        for seed in range(20):
            *rows, last = simulation.paris(np.random.default_rng(seed), 20)
            tracker = model.track(str(seed))
            forecasts = [tracker.update(row) for row in rows]
            jumps += np.abs(np.diff([f.time + f.rul for f in forecasts])).tolist()
            held += [f.rul_p05 <= last["time"] - f.time <= f.rul_p95 for f in forecasts]
        return np.mean(jumps), np.mean(held)

    jump, coverage = scores(weighting)
    assert jump < 0.8 * scores("none")[0]
    assert coverage > 0.8
