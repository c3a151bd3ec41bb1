from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import training
from tests.training import fleets

pytestmark = pytest.mark.slow


def unit(seed):
    """Two sensors that tell the same story; `b` also follows a load that switches."""
    random = np.random.default_rng(seed)
    t = np.arange(round(100 * np.exp(random.normal(0, 0.2))) + 1.0)
    load, noise = random.choice([0.0, 1.0, 3.0], len(t)), random.normal(0, 0.02, (2, len(t)))
    used = t / t[-1]
    return {"t": t, "load": load, "a": used + noise[0], "b": 50 * load**2 - used + noise[1]}


def fit(table, **options):
    options |= {"readings": "a,b", "conditions": "load", "method": "regression", "jobs": 1}
    return training.fit(table, unit="unit", time="t", **options)


FLEET, PART = fleets.table([unit(seed) for seed in range(12)]), unit(100)


@pytest.fixture(scope="module")
def model():
    return fit(FLEET)


def test_new_units_are_forecast_through_changing_conditions(model):
    error, coverage = fleets.marks(model, [unit(seed) for seed in range(100, 130)])
    assert error < 0.07
    assert 0.8 < coverage < 0.99


@pytest.mark.parametrize(("dead", "within"), [("a", 5), ("ab", 20)])
def test_sensors_that_go_silent_give_suspect_and_a_life_that_runs_down(model, dead, within):
    tracker = model.track("part")
    for row in fleets.rows(PART)[:-10]:
        last = tracker.update(row | (dict.fromkeys(dead) if row["t"] > 50 else {}))
    assert last.status == "suspect"
    assert last.rul == pytest.approx(10, abs=within)


def test_life_beyond_the_horizon_is_reported_as_such():
    forecast = fit(FLEET, horizon=30).track("part").update(fleets.rows(PART)[0])
    assert forecast.rul == 30
    assert forecast.beyond_horizon > 0.8


def test_dated_asset_may_be_first_seen_in_mid_life():
    def date(hours):
        return (datetime(2025, 1, 1, tzinfo=UTC) + timedelta(hours=hours)).isoformat()

    tracker = fit(FLEET | {"t": [date(hours) for hours in FLEET["t"]]}).track("part")
    first = len(PART["t"]) // 2
    for row in fleets.rows(PART)[first : first + 5]:
        last = tracker.update(row | {"t": date(row["t"])})
    # Five readings show how worn it is, but not yet how fast it wears: the fleet's life stands.
    assert last.rul == pytest.approx(100 * (1 - row["t"] / PART["t"][-1]), rel=0.15)
