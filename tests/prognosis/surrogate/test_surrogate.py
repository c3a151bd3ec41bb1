import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent import UserError
from tests.prognosis.surrogate.machines import SENSORS, fit, follow, machine, part_of

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.slow]

FLEET = [machine(seed) for seed in range(24)]
NEW = [machine(seed) for seed in range(100, 110)]


@pytest.fixture(scope="module")
def model():
    return fit(FLEET)


def scores(model, machines, since=0.6):
    """Late in life: the mean error as a share of the life, and the 90% interval's coverage."""
    errors, held = [], []
    for each in machines:
        life = each["hours"][-1]
        for forecast in follow(model, each)[:-1]:
            if forecast.time >= since * life:
                errors.append(abs(forecast.rul - (life - forecast.time)) / life)
                held.append(forecast.rul_p05 <= life - forecast.time <= forecast.rul_p95)
    return np.mean(errors), np.mean(held)


@pytest.mark.parametrize("surrogate", ["mlp", "double-exponential"])
def test_new_machines_are_forecast_far_better_than_by_age_and_the_interval_holds(surrogate):
    error, coverage = scores(fit(FLEET, surrogate=surrogate), NEW)
    assert error < scores(fit(FLEET, method="calendar"), NEW)[0] / 3
    assert coverage >= 0.8


def test_the_indicator_runs_from_0_to_1_in_both_ways_of_failing_whatever_the_load(model):
    for each in NEW[:4]:
        states = np.array([forecast.state for forecast in follow(model, each)])
        assert abs(states[5]) < 0.15
        assert 0.8 < states[-1] < 1.2
        assert np.corrcoef(states, each["wear"])[0, 1] > 0.97


def test_the_record_credits_the_sensors_that_follow_wear(model):
    shares = model.record["indicator_shares"]
    assert shares.get("s4", 0) + shares.get("s5", 0) < 0.03
    assert max(shares, key=shares.get) == "s1"


def test_three_failures_are_enough():
    error, coverage = scores(fit(FLEET[0:6:2]), NEW[::2])
    assert error < 0.08
    assert coverage >= 0.8


def test_running_units_lengthen_the_life_expected_of_a_new_one():
    stopped = [part_of(each, each["hours"] <= 75) for each in FLEET]
    running = [each["unit"][0] for each in FLEET if each["hours"][-1] > 75]
    assert len(running) >= len(FLEET) / 3
    first = follow(fit(stopped, survivors=running), {"hours": [0.0], "s0": [None]})[0]
    assert first.rul == pytest.approx(np.median([each["hours"][-1] for each in FLEET]), rel=0.08)


def test_sensors_that_say_nothing_leave_the_calendar_and_a_note():
    fleet, new = ([machine(s, informative=False) for s in r] for r in (range(24), range(100, 106)))
    deaf = fit(fleet)
    assert "hardly rises" in deaf.verdict
    calendar = fit(fleet, method="calendar")
    assert scores(deaf, new, since=0)[0] < 1.2 * scores(calendar, new, since=0)[0]


def test_a_dead_sensor_is_made_up_for_by_the_others(model):
    error, _ = scores(model, [each | {"s3": each["s3"] * np.nan} for each in NEW[:4]])
    assert error < 0.06


def test_with_only_useless_sensors_left_the_forecast_is_suspect(model):
    blind = NEW[0] | {name: NEW[0][name] * np.nan for name in SENSORS[:4]}
    assert {forecast.status for forecast in follow(model, part_of(blind, slice(10)))} == {"suspect"}


def test_gaps_and_spikes_in_training_do_little_harm():
    random = np.random.default_rng(0)

    def spoiled(values):
        luck = random.random(len(values))
        return np.where(luck < 0.1, np.nan, np.where(luck > 0.995, 9999.0, values))

    fleet = [each | {name: spoiled(each[name]) for name in SENSORS} for each in FLEET]
    assert scores(fit(fleet), NEW[:6])[0] < 0.06


def test_monitoring_that_starts_late_in_life_catches_up(model):
    late = [part_of(each, slice(int(0.7 * len(each["hours"])), None)) for each in NEW]
    error, coverage = scores(model, late, since=0.8)
    assert error < 0.04
    assert coverage >= 0.8


def test_an_indicator_well_past_every_failure_means_failed(model):
    each = NEW[0]
    after = part_of(each, [-1] * 8)
    after["hours"] = after["hours"] + np.arange(1, 9)
    for name, more in zip(SENSORS, [1, 0.8, -0.6, 0.5], strict=False):
        after[name] = after[name] + more
    statuses = [f.status for f in follow(model, {k: np.append(each[k], after[k]) for k in each})]
    assert "failed" not in statuses[:-8]
    assert statuses[-1] == "failed"


def test_a_threshold_on_the_first_reading_ends_the_life_there():
    limited = fit(FLEET[:8], readings=["wear", *SENSORS], threshold=0.6)
    forecasts, crossing = follow(limited, NEW[0]), int(np.argmax(NEW[0]["wear"] > 0.6))
    assert forecasts[crossing - 10].rul == pytest.approx(9.5, abs=3)
    assert forecasts[crossing - 1].status != "failed"
    assert {forecast.status for forecast in forecasts[crossing + 2 :]} == {"failed"}


@settings(max_examples=30)
@given(st.sets(st.floats(0, 1e15), min_size=1, max_size=14), st.data())
def test_any_input_gives_finite_ordered_numbers_and_no_warning(model, ages, data):
    tracker, value = model.track("part"), st.none() | st.floats(-3, 3) | st.floats(-1e15, 1e15)
    for age in sorted(ages):
        values = data.draw(st.fixed_dictionaries(dict.fromkeys([*SENSORS, "load"], value)))
        each = tracker.update({"hours": age, **values})
        assert np.isfinite([v for v in each.as_dict().values() if isinstance(v, float)]).all()
        assert 0 <= each.rul_p05 <= each.rul <= each.rul_p95


@pytest.mark.parametrize(
    ("fleet", "options", "message"),
    [
        (FLEET[:1], {}, "needs 2 failed units.*has 1.*--method particle"),
        (FLEET[:3], {"survivors": [0, 1]}, "needs 2 failed units.*has 1"),
        ([part_of(each, slice(4)) for each in FLEET], {}, "with 5 readings each.*has 0"),
        (FLEET[:4], {"param": {"drift": 1}}, "--param drift.*--method particle"),
    ],
)
def test_what_will_not_do_names_a_method_that_would(fleet, options, message):
    with pytest.raises(UserError, match=message):
        fit(fleet, **options)
