"""Laws fitted to simulated fleets give back the parameters that made them."""

import numpy as np
import pytest

from tests.training import fleets
from training.data import simulation
from training.fitting import fit_model


def fit(units, **options):
    options = {"unit": "unit", "time": "t", "readings": "z", "threshold": 10, "jobs": 1} | options
    return fit_model(fleets.table(units), **options)


def law_of(model):
    return model.spec.parts["law"].settings


@pytest.mark.slow
def test_wiener_drift_volatility_spread_and_noise():
    random = np.random.default_rng(0)
    model = fit(
        [fleets.drifting(random, spread=0.3, steps=150) for _ in range(80)], degradation="wiener"
    )
    assert law_of(model)["drift"] == pytest.approx(0.1, rel=0.1)
    assert law_of(model)["volatility"] == pytest.approx(0.1, rel=0.15)
    assert law_of(model)["rate_spread"] == pytest.approx(0.3, rel=0.25)
    assert model.spec.parts["sensor"].settings["noise_std"] == pytest.approx(0.2, rel=0.15)


def test_fixed_parameters_stand():
    random, param = np.random.default_rng(0), {"drift": 0.07, "initial": 0.5, "noise_std": 0.33}
    model = fit([fleets.drifting(random) for _ in range(4)], degradation="wiener", param=param)
    assert (law_of(model)["drift"], law_of(model)["initial"], law_of(model)["rate_spread"]) == (
        0.07,
        0.5,
        0,
    )
    assert model.spec.parts["sensor"].settings["noise_std"] == 0.33


@pytest.mark.parametrize(("rate", "start", "threshold"), [(0.02, 3.0, 10.0), (-0.02, 10.0, 3.0)])
def test_exponential_growth_and_decay(rate, start, threshold):
    random, t = np.random.default_rng(0), np.arange(140.0)
    paths = np.exp(rate * t + random.normal(0, 0.01, (20, 140)).cumsum(axis=1))
    units = [{"t": t, "z": 2 + (start - 2) * path} for path in paths]
    law = law_of(fit(units, degradation="exponential", threshold=threshold))
    assert law["rate"] == pytest.approx(rate, rel=0.12)
    assert law["floor"] == pytest.approx(2, abs=0.4)
    assert law["volatility"] == pytest.approx(0.01, rel=0.25)


@pytest.mark.slow
def test_paris_exponent_and_logit_sensor():
    table = simulation.simulate(simulation.paris, 60, 0)
    options = {"state": "state", "degradation": "paris", "measurement": "logit", "threshold": 40}
    model = fit_model(table, unit="unit", time="time", readings="reading", **options)
    sensor = model.spec.parts["sensor"].settings
    assert law_of(model)["n"] == pytest.approx(1.3, abs=0.15)
    assert (sensor["beta1"], sensor["noise_std"]) == pytest.approx((1.25, 0.22**0.5), rel=0.05)
    new = model.track("part").update({"time": 0, "reading": None})
    assert (new.rul_p16, new.rul, new.rul_p84) == pytest.approx((401, 465, 529), rel=0.08)


@pytest.mark.slow
def test_norton_coefficient():
    table = simulation.simulate(simulation.creep, 30, 0)
    model = fit_model(
        table, unit="unit", time="time", readings="reading", degradation="norton", threshold=1.5
    )
    assert law_of(model)["a"] == pytest.approx(3e-4, rel=0.05)


@pytest.mark.slow
def test_learned_law_follows_a_knee_that_a_straight_law_misses():
    def unit(random):
        t = np.arange(0.0, 100 * np.exp(random.normal(0, 0.2)))
        return {
            "t": t,
            "z": 2 * t / t[-1] + 8.01 * (t / t[-1]) ** 6 + random.normal(0, 0.03, len(t)),
        }

    random = np.random.default_rng(0)
    train, test = [unit(random) for _ in range(10)], [unit(random) for _ in range(10)]
    error, coverage = fleets.marks(fit(train, degradation="learned"), test)
    assert error < 0.5 * fleets.marks(fit(train, degradation="wiener"), test)[0]
    assert coverage > 0.85


def test_conditions_are_told_apart_by_what_they_move():
    def unit(random, load):
        t, heat = np.arange(400.0), random.normal(20, 5, 400)
        wear = np.cumsum(0.1 * np.exp(0.5 * load) + random.normal(0, 0.03, 400))
        end = np.argmax(wear > 11)
        return {
            "t": t[:end],
            "load": np.full(end, load),
            "heat": heat[:end],
            "z": (wear + 0.05 * (heat - 20))[:end],
        }

    random = np.random.default_rng(0)
    model = fit(
        [unit(random, load) for load in np.linspace(-1, 1, 12)],
        conditions="load,heat",
        degradation="learned",
    )
    np.testing.assert_allclose(model.spec.parts["sensor"].arrays["slopes"], [0, 0.05], atol=0.003)
    np.testing.assert_allclose(model.spec.parts["law"].arrays["load_slopes"], [0.5, 0], atol=0.06)
    for load in -1.0, 1.0:
        tracker, life = model.track("part"), 100 / np.exp(0.5 * load)
        last = [tracker.update(row) for row in fleets.rows(unit(random, load))[: int(life / 2)]][-1]
        assert last.rul == pytest.approx(life / 2, rel=0.2)


def test_histories_that_begin_part_worn_are_aligned_on_one_curve():
    def unit(random):
        used = np.arange(random.uniform(0, 0.5), 1.02, 0.01)
        return {
            "t": np.arange(float(len(used))),
            "z": 4 * used + 6 * used**2 + random.normal(0, 0.02, len(used)),
        }

    random = np.random.default_rng(0)
    model = fit([unit(random) for _ in range(15)], degradation="learned")
    for used in 0.05, 0.45:
        forecast = model.track("part").update({"t": 0, "z": 4 * used + 6 * used**2})
        assert forecast.rul == pytest.approx(100 * (1 - used), rel=0.1)


def test_brief_dip_past_the_threshold_is_not_the_failure():
    t = np.arange(300.0)
    z = np.where((t == 100) | (t == 101), 15, t / 25)
    assert fit([{"t": t, "z": z}] * 2, degradation="wiener").profile.typical_life == pytest.approx(
        250
    )


@pytest.mark.parametrize(("row", "value"), [(0, -9999.0), (0, 30.0), (-1, 0.0), (-1, 100.0)])
def test_outlier_in_the_first_or_last_row_does_not_move_the_forecast(row, value):
    random = np.random.default_rng(0)
    units = [fleets.drifting(random, noise=0.05, volatility=0.02, steps=110) for _ in range(5)]
    units[0]["z"][row] = value
    forecast = fit(units, degradation="learned").track("part").update({"t": 80, "z": 8.0})
    assert (forecast.rul_p05, forecast.rul_p95) == pytest.approx((20, 20), abs=6)


@pytest.mark.slow
def test_condition_that_only_drifts_with_age_is_no_load():
    for seed in range(6):
        random = np.random.default_rng(seed)
        units = [fleets.drifting(random, spread=0.35, volatility=0.01) for _ in range(6)]
        units = [u | {"c": random.normal(u["t"] / 10, 0.1)} for u in units]
        model = fit(units, conditions="c", degradation="learned")
        assert "load_slopes" not in model.spec.parts["law"].arrays


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"degradation": "learned"},
        {"degradation": "wiener"},
        {"method": "calendar"},
        {"method": "regression", "threshold": None},
    ],
)
def test_units_still_running_do_not_shorten_the_life(options):
    random = np.random.default_rng(0)
    whole = [fleets.drifting(random, spread=0.3, volatility=0.03, noise=0.05) for _ in range(60)]
    lives = np.array([unit["t"][-1] for unit in whole])
    stop = np.median(lives)
    cut = [{name: values[: int(stop) + 1] for name, values in unit.items()} for unit in whole]
    if "threshold" in options:
        options = options | {"survivors": np.flatnonzero(lives > stop).tolist()}
    model = fit(cut, **options)
    early = [[*map(model.track("part").update, fleets.rows(unit)[:21])][-1] for unit in whole]
    assert np.median(lives[lives <= stop]) < 0.9 * stop
    assert 20 + np.median([forecast.rul for forecast in early]) == pytest.approx(stop, rel=0.05)


@pytest.mark.slow
def test_interval_allows_for_a_load_that_comes_and_goes():
    def part(seed):
        random, ages = np.random.default_rng(seed), np.arange(400.0)
        flow = np.sin(2 * np.pi * (ages / 150 + random.random())) + random.normal(0, 0.1, 400)
        wear = np.exp(0.6 * flow).cumsum() / 11
        rows = np.argmax(wear >= 10) + 1
        seen = wear + random.normal(0, 0.03, 400)
        return {"age": ages[:rows], "wear": seen[:rows], "flow": flow[:rows]}

    parts = [part(seed) for seed in range(8)]
    table = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    table["unit"] = np.repeat(np.arange(8), [len(each["age"]) for each in parts])
    columns = {"unit": "unit", "time": "age", "readings": "wear", "conditions": "flow"}
    model = fit_model(table, **columns, threshold=10, method="particle", jobs=1)
    held = []
    for new in map(part, range(100, 130)):
        tracker, life = model.track("part"), new["age"][-1]
        for row in zip(*new.values(), strict=True):
            forecast = tracker.update(dict(zip(new, row, strict=True)))
            if forecast.time < 0.9 * life:
                held.append(forecast.rul_p05 <= life - forecast.time <= forecast.rul_p95)
    assert 0.8 < np.mean(held) < 0.99
