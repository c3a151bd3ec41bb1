"""What every method must do. A new method gets one line in METHODS."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import training
from training.evaluation import folds
from training.methods.particle import ensemble, passage
from training.methods.regression import fit as regression
from training.methods.surrogate import indicator

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.slow]

WORN = {"threshold": 10.0}
METHODS = {
    "auto": WORN,
    "calendar": {"method": "calendar"},
    "regression": {"method": "regression"},
    "trend": {"method": "trend", **WORN},
    "surrogate-mlp": {"surrogate": "mlp"},
    "surrogate-exponential": {"surrogate": "double-exponential"},
    "ensemble": {"degradation": "learned", "state": "wear", "param": {"nets": 8}, **WORN},
    "life-used": {"degradation": "learned", "param": {"nets": 8}},
    "wiener": {"degradation": "wiener", **WORN},
    "exponential": {"degradation": "exponential", **WORN},
    "gamma": {"degradation": "gamma", **WORN},
    "paris": {"degradation": "paris", **WORN},
    "crack": {"degradation": "crack", **WORN},
    "norton": {"degradation": "norton", **WORN},
    "credibility": {"degradation": "learned", "credibility": "likelihood", **WORN},
}


@pytest.fixture(scope="module", autouse=True)
def brief_training():
    """Every stage of fitting runs, with fewer folds, nets and steps than a user gets."""
    with pytest.MonkeyPatch.context() as patch:
        for module, sizes in {
            folds: {"_USUAL_FOLDS": 2, "_MOST_LEFT_OUT_SINGLY": 2},
            ensemble: {"NETS": 8, "DRAFT_NETS": 4, "_PILOT_NETS": 2},
            passage: {"_PATHS": 400},
            regression: {"NETS": 6, "DRAFT_NETS": 4},
            indicator: {"_NETS": 3, "_STEPS": 150, "_DRAFT_NETS": 2, "_DRAFT_STEPS": 60},
        }.items():
            for name, size in sizes.items():
                patch.setattr(module, name, size)
        for solver in ensemble._SOLVER, regression._SMALL:
            patch.setitem(solver, "max_iter", 30)
        yield


def history(seed):
    """A part whose wear speeds up, with two sensors, read at uneven steps."""
    random = np.random.default_rng(seed)
    ages = random.uniform(0.5, 3.5, 120).cumsum()
    used = ages / (100 * np.exp(random.normal(0, 0.12)))
    wear = (1 + 4 * used + 5 * used**2)[: np.argmax(used >= 1) + 1]
    noise = random.normal(0, 0.08, (2, len(wear)))
    return {
        "age": ages[: len(wear)],
        "wear": wear,
        "a": wear + noise[0],
        "b": 30 - 2 * wear + 4 * noise[1],
    }


def rescaled(columns, time, size):
    return {name: values * (time if name == "age" else size) for name, values in columns.items()}


def fitted(method, time=1.0, size=1.0, seed=0):
    units = [rescaled(history(unit), time, size) for unit in range(6)]
    table = {name: np.concatenate([unit[name] for unit in units]) for name in units[0]}
    table["unit"] = np.repeat(np.arange(6), [len(unit["age"]) for unit in units])
    options = METHODS[method] | ({"threshold": 10 * size} if "threshold" in METHODS[method] else {})
    return training.fit(
        table,
        unit="unit",
        time="age",
        readings=["a", "b"],
        particles=300,
        seed=seed,
        jobs=1,
        **options,
    )


model_of = cache(fitted)


def rows(columns):
    return [
        dict(zip(columns, row, strict=True))
        for row in np.column_stack([*columns.values()]).tolist()
    ]


def follow(model, readings, asset="part"):
    tracker = model.track(asset)
    return [tracker.update(reading) for reading in readings]


def assert_sound(forecast):
    json.dumps(forecast.as_dict(), allow_nan=False)
    if forecast.status == "learning":
        assert forecast.rul is forecast.rul_mean is forecast.failure_probability is None
        return
    assert (
        0
        <= forecast.rul_p05
        <= forecast.rul_p16
        <= forecast.rul
        <= forecast.rul_p84
        <= forecast.rul_p95
    )
    assert 0 <= forecast.failure_probability <= 1
    assert 0 <= forecast.beyond_horizon <= 1
    assert forecast.state is None or forecast.state_p05 <= forecast.state <= forecast.state_p95


def late_error(forecasts, life):
    return (
        np.mean([abs((f.rul or 0) - (life - f.time)) for f in forecasts if f.time > 0.7 * life])
        / life
    )


PART = history(100)


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


def test_auto_is_tested_as_a_blend_of_several_methods():
    verdict = model_of("auto").verdict
    assert all(name in verdict for name in ("particle filter", "share of life used", "surrogate"))


def test_same_seed_gives_the_same_numbers(method):
    again = fitted(method)
    assert again.checksum == model_of(method).checksum
    assert follow(again, rows(PART)) == follow(model_of(method), rows(PART))


def test_save_and_restore_at_every_reading_changes_nothing_and_the_size_is_fixed(method):
    model = model_of(method)
    saved = model.track("part").save()
    size = len(saved)
    for reading, expected in zip(rows(PART), follow(model, rows(PART)), strict=True):
        tracker = model.track("part")
        tracker.restore(saved)
        assert tracker.update(reading) == expected
        saved = tracker.save()
        assert len(saved) == size


def test_assets_of_one_model_do_not_disturb_each_other(method):
    model = model_of(method)
    tracker, other, mixed = model.track("part"), model.track("other"), []
    for reading, foreign in zip(rows(PART)[:30], rows(history(101)), strict=False):
        other.update(foreign)
        mixed.append(tracker.update(reading))
    assert mixed == follow(model, rows(PART)[:30])


def test_forecasts_are_ordered_finite_and_near_the_truth_at_uneven_steps(method):
    forecasts = follow(model_of(method), rows(PART))
    for forecast in forecasts:
        assert_sound(forecast)
    assert late_error(forecasts, PART["age"][-1]) < (0.2 if method == "calendar" else 0.1)


def test_missing_values_are_left_out(method):
    random = np.random.default_rng(1)
    holed = PART | {
        name: np.where(random.random(len(PART["a"])) < 0.3, np.nan, PART[name]) for name in "ab"
    }
    holed["a"][0] = holed["b"][0] = np.nan
    forecasts = follow(model_of(method), rows(holed))
    for forecast in forecasts:
        assert_sound(forecast)
    assert late_error(forecasts, PART["age"][-1]) < (0.2 if method == "calendar" else 0.1)


def test_first_reading_may_come_in_mid_life(method):
    forecasts = follow(model_of(method), rows(PART)[len(PART["age"]) * 2 // 5 :])
    assert late_error(forecasts, PART["age"][-1]) < (0.2 if method == "calendar" else 0.12)


def test_rescaled_units_give_the_rescaled_forecast(method):
    time, size = 3600.0, 1e-6
    usual = follow(model_of(method), rows(PART))
    scaled = follow(fitted(method, time, size), rows(rescaled(PART, time, size)))
    gaps = [abs((a.rul or 0) - (b.rul or 0) / time) for a, b in zip(usual, scaled, strict=True)]
    assert np.median(gaps) < 0.03 * PART["age"][-1]


VALUES = st.none() | st.floats(-20, 40) | st.floats()


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(1e-3, 50) | st.floats(1, 1e12), VALUES, VALUES), max_size=25))
def test_any_readings_give_sound_forecasts(method, steps):
    tracker, age = model_of(method).track("part"), 0.0
    for step, a, b in steps:
        age += max(step, 1e-9 * age)
        assert_sound(tracker.update({"age": age, "a": a, "b": b}))
