"""A tracker notices replacements and repairs, and is not fooled by what only looks like one."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.bundle.writer import assemble
from edge_agent.prognosis.reading import Reading
from edge_agent.prognosis.renewal.wear import WearIndex
from training.fitting import fit_model

LIFE, STEP = 1000, 10


def level(age):
    """1 when new, and at its limit of 5 after LIFE hours."""
    return 1 + 4 * np.asarray(age) / LIFE


def wear(start, end):
    return level(np.arange(start, end, STEP)).tolist()


@pytest.fixture(scope="module")
def model():
    """Fitted on two machines with one meter each, whose parts were changed at their limit."""
    random, rows = np.random.default_rng(0), {"machine": [], "hours": [], "level": []}
    for name in "ab":
        lives = random.uniform(0.9, 1.1, 4) * LIFE
        values = np.concatenate([1 + 4 * np.arange(0, 1.02 * life, STEP) / life for life in lives])
        rows["level"] += (values + random.normal(0, 0.03, len(values))).tolist()
        rows["hours"] += (20_000 + STEP * np.arange(len(values))).tolist()
        rows["machine"] += [name] * len(values)
    options = {"unit": "machine", "time": "hours", "readings": "level", "threshold": 5}
    return fit_model(rows, degradation="wiener", particles=300, jobs=1, **options)


def follow(model, values, *, noise=0.03, first_age=0, **options):
    tracker, random = model.track("part", **options), np.random.default_rng(1)
    return [
        tracker.update(
            {"hours": first_age + STEP * row, "level": v and v + random.normal(0, noise)}
        )
        for row, v in enumerate(values)
    ]


def events(forecasts):
    return {row: each.event for row, each in enumerate(forecasts) if each.event}


def test_replacement_begins_a_new_life_at_its_third_reading(model):
    forecasts = follow(model, wear(0, 1050) + wear(0, 300))
    assert events(forecasts) == {107: "replacement"}
    assert [(each.life, each.alarm) for each in forecasts[106:108]] == [
        (1, "critical"),
        (2, "none"),
    ]
    assert forecasts[107].time == 2 * STEP
    assert forecasts[-1].rul == pytest.approx(LIFE - 290, rel=0.1)
    assert [each.seq for each in forecasts] == list(range(1, len(forecasts) + 1))


def test_repair_sets_the_wear_back_within_the_same_life(model):
    forecasts = follow(model, wear(0, 950) + wear(400, 500))
    assert events(forecasts) == {97: "repair"}
    assert (forecasts[96].alarm, forecasts[97].alarm) == ("critical", "none")
    assert (forecasts[-1].life, forecasts[-1].time) == (1, 1040)
    assert forecasts[-1].rul == pytest.approx(LIFE - 490, rel=0.15)


@pytest.mark.parametrize("value", [0.0, 0.01, -5.0], ids=["zero", "near zero", "negative"])
def test_dead_sensor_clears_no_alarm(model, value):
    forecasts = follow(model, wear(0, 950) + [value] * 60, noise=0.003)
    assert not events(forecasts)
    assert {each.alarm for each in forecasts[94:]} == {"critical"}
    assert forecasts[95].status == "suspect"


def with_index(model, **fields):
    index = replace(model.profile.wear, **fields)
    return assemble(replace(model.profile, wear=index), model.spec)


def test_part_that_is_better_than_any_new_one_is_believed_at_last(model):
    forecasts = follow(model, wear(0, 1000) + [0.4] * 40)
    assert events(forecasts) == {125: "replacement"}  # after a quarter of the last life
    assert (forecasts[124].alarm, forecasts[-1].alarm) == ("critical", "none")


def test_zero_is_a_new_part_where_young_parts_read_exactly_zero(model):
    counter = with_index(model, new=0.0, curve=(0.0, 0.0, 0.5, 1.0), spread=(0.02,) * 4)
    values = [0.0] * 30 + np.linspace(0, 5, 60).tolist() + [0.0] * 10
    assert events(follow(counter, values)) == {92: "replacement"}


def test_fall_after_a_sudden_failure_is_a_replacement_only_where_parts_fail_so(model):
    values = [1.0] * 90 + [5.5] * 8 + [1.0] * 10
    sudden = with_index(model, curve=(0.0, 0.0, 0.0, 1.0), spread=(0.02,) * 4)
    assert events(follow(sudden, values)) == {100: "replacement"}
    assert not events(follow(model, values))


def test_steps_of_a_coarse_sensor_do_not_hide_a_replacement(model):
    values = np.round(wear(0, 700)).tolist()
    values[36:39], values[61:64] = [3, 2, 3], [4, 3, 4]  # it flickers at each step
    assert events(follow(model, values + [4] * 10 + [1] * 5, noise=0)) == {82: "replacement"}


def test_new_part_that_wears_within_three_readings_is_no_repair(model):
    values = np.linspace(1, 5, 9).tolist()
    assert events(follow(model, values * 2)) == {11: "replacement"}


def test_old_life_resumes_when_the_old_level_is_back(model):
    forecasts = follow(model, wear(0, 900) + [1.0] * 5 + wear(950, 990))
    assert events(forecasts) == {92: "replacement", 97: "resumed"}
    assert (forecasts[97].life, forecasts[97].time) == (1, 970)
    assert forecasts[97].alarm != "none"
    assert forecasts[-1].rul < 60


def test_new_part_that_breaks_much_later_does_not_resume_the_old_life(model):
    forecasts = follow(model, wear(0, 900) + [1.0] * 70 + [5.5] * 6)
    assert events(forecasts) == {92: "replacement"}
    assert (forecasts[-1].life, forecasts[-1].alarm) == (2, "critical")


@pytest.mark.parametrize(
    "disturbance",
    [[1.0], [1.0, 1.0], [85.0] * 30, [4.9, 5.0, 4.8, 5.1, 4.9], [math.nan] * 5, [2.6] * 8],
    ids=["dip", "two dips", "fault code", "noisy plateau", "missing", "recovery after rest"],
)
def test_disturbance_is_neither_replacement_nor_repair(model, disturbance):
    noise = 0 if 85 in disturbance else 0.03
    assert not events(follow(model, wear(0, 500) + disturbance + wear(550, 700), noise=noise))


def test_part_that_is_not_new_at_first_gets_its_age_from_its_wear(model):
    forecasts = follow(model, wear(600, 700), first_age=53_000)
    for each, age in zip(forecasts, range(600, 700, STEP), strict=True):
        assert each.rul_p05 < LIFE - age < each.rul_p95
    assert forecasts[-1].rul == pytest.approx(LIFE - 690, rel=0.2)


@pytest.mark.parametrize("seen", [1, 2, 3])
def test_replacement_right_after_the_first_readings_leaves_no_alarm(model, seen):
    forecasts = follow(model, wear(1020, 1020 + seen * STEP) + wear(0, 100))
    assert forecasts[0].alarm == "critical"
    assert {each.alarm for each in forecasts[seen + 2 :]} == {"none"}
    assert forecasts[-1].rul == pytest.approx(LIFE - 90, rel=0.15)


def test_unknown_age_widens_a_forecast_that_no_reading_can_settle():
    ages = np.arange(0.0, 1001, 100)
    table = {"u": np.repeat(np.arange(8), len(ages)), "t": np.tile(ages, 8)}
    table["x"] = np.random.default_rng(0).normal(size=len(table["t"]))
    known = fit_model(table, unit="u", time="t", readings="x", method="calendar")
    index = replace(known.profile.wear, first_age="unknown")
    unknown = assemble(replace(known.profile, wear=index), known.spec)
    new, any_age = (m.track("a").update({"t": 0, "x": 0.0}) for m in (known, unknown))
    assert new.rul_p05 > 700
    # Of parts that all last 1000 hours, one met at random has 50 to 950 left, 9 times in 10.
    assert (any_age.rul_p05, any_age.rul, any_age.rul_p95) == pytest.approx((50, 500, 950), abs=80)


def test_logged_work_is_acted_on_at_once_and_only_once(model):
    tracker, values = model.track("part"), wear(0, 700) + wear(0, 100)
    forecasts = [
        tracker.update(Reading((value,), STEP * row, after="replacement" if row == 70 else None))
        for row, value in enumerate(values)
    ]
    assert events(forecasts) == {70: "replacement"}
    assert (forecasts[70].life, forecasts[70].time) == (2, 0)


@pytest.mark.parametrize("how", ["switched off", "released model"])
def test_model_that_does_not_act_only_reports_a_replacement(model, how):
    values = wear(0, 950) + wear(0, 100)
    if how == "released model":
        model = assemble(replace(model.profile, wear=None), model.spec, model.record)
    forecasts = follow(model, values, is_new=True, split=how != "switched off")
    assert events(forecasts) == {97: "suspected_replacement"}
    assert (forecasts[-1].life, forecasts[-1].time) == (1, 1040)


def test_threshold_alone_is_enough_to_notice_a_replacement():
    trend = fit_model(time="hours", readings="level", threshold=5)
    assert events(follow(trend, wear(300, 950) + wear(0, 100))) == {67: "replacement"}
    assert not events(follow(trend, wear(300, 950) + [0.0] * 10))


@pytest.mark.slow
def test_routine_cleanings_under_a_slow_trend_raise_no_alarm():
    trend = fit_model(time="hours", readings="level", threshold=5)
    rows = np.arange(1200)
    values = 1 + 1.0 * (1 - np.exp(-(rows % 20) / 5)) + rows / 1000
    forecasts = follow(trend, values.tolist(), noise=0.01)
    assert not events(forecasts)
    assert {each.alarm for each in forecasts} == {"none"}
    # The peaks are 1 above the troughs, so they reach 5 at row 3000.
    assert forecasts[-1].rul == pytest.approx((3000 - 1200) * STEP, rel=0.25)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(58, 66), st.sampled_from([0, 300]))
def test_restart_at_any_reading_gives_the_same_decision(model, row, age_after):
    values = wear(200, 800) + wear(age_after, age_after + 80)
    tracker, forecasts = model.track("part"), []
    for index, value in enumerate(values):
        if index == row:
            saved, tracker = tracker.save(), model.track("part")
            tracker.restore(saved)
        forecasts.append(tracker.update({"hours": STEP * index, "level": value}))
    assert events(forecasts)
    assert forecasts == follow(model, values, noise=0)
    assert len(tracker.save()) == len(saved)


@given(st.floats(0.3, 3), st.floats(-1, 1), st.floats(20, 200))
def test_index_takes_out_a_condition_that_scales_and_shifts(true_level, shift, flow):
    index = WearIndex(usual=(100.0,), shifts=(shift,), scales=(0.01,))
    reading = true_level * flow / 100 + shift * (flow - 100)
    assert index.level((reading,), (flow,)) == pytest.approx(true_level, abs=1e-9)
