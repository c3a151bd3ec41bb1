"""A machine's record is cut into the lives that it really had."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.training.records import (
    HOUR,
    PLAIN,
    PUMP,
    PUMP_COURSE,
    START,
    course,
    cut,
    iso,
    pump,
    record,
)


@pytest.mark.parametrize("seed", range(3))
def test_readings_alone_give_failures_replacements_and_repairs(seed):
    table, work = pump(seed)
    fleet = cut(table, **PUMP, threshold=5)
    assert course(fleet) == PUMP_COURSE
    assert [life.end for life in fleet.lives[:-1]] == work
    assert fleet.lives[1].length == pytest.approx(0.7 * 600, abs=8)  # in running hours
    # The first part and the repaired one are not short lives: all these filters last 600 hours.
    assert [unit.life for unit in fleet.failures] == pytest.approx([600] * 3, rel=0.1)


@pytest.mark.parametrize("days_late", [0, 1, 3])
def test_log_with_only_days_is_settled_by_the_readings(days_late):
    table, work = pump()
    days = [text[:10] for text in iso(np.array(work) + days_late * 24 * HOUR)]
    log = {"day": days, "job": ["new", "new", "flush", "new", "new"]}
    fleet = cut(table, **PUMP, threshold=5, events=log, replacement="job=new", repair="job=flush")
    assert course(fleet) == PUMP_COURSE
    assert [life.end for life in fleet.lives[:-1]] == pytest.approx(work, abs=52 * HOUR)
    assert [len(unit.ages) for unit in fleet.units] == [
        len(unit.ages) for unit in cut(table, **PUMP, threshold=5).units
    ]
    assert all(life.logged for life in fleet.lives[:-1])


@pytest.mark.parametrize("days_off", [-5, 8])
def test_job_entered_far_from_its_day_counts_once(days_off):
    table, work = pump()
    log = {"at": iso(np.array(work) + days_off * 24 * HOUR), "job": ["new"] * 5}
    log["job"][2] = "flush"
    fleet = cut(table, **PUMP, threshold=5, events=log, replacement="job=new", repair="job=flush")
    assert course(fleet) == PUMP_COURSE
    assert [life.end for life in fleet.lives[:-1]] == work
    assert "place 5 logged events at another time" in " ".join(fleet.notes)


@pytest.mark.parametrize(("job", "began"), [("new", []), ("broke", ["repaired"])])
def test_logged_work_after_which_the_wear_goes_on_leaves_no_new_part(job, began):
    table = record(*[(1, 5.2, 100)] * 4)
    log = {"t": [99.5, 150.5, 199.5, 299.5], "job": ["broke", job, "new", "new"]}
    options = {"events": log, "event_time": "t", "replacement": "job=new", "failure": "job=broke"}
    fleet = cut(table, **PLAIN, **options)
    assert [life.began for life in fleet.lives] == ["new", "new", *began, "new", "new"]
    assert "goes on unchanged after 1 logged event" in " ".join(fleet.notes)
    assert len(cut(table, **PLAIN, **options, split="none").lives) == 5


def test_work_that_the_log_lacks_is_found_unless_split_is_none():
    table, work = pump()
    options = {"events": {"at": iso(work[:1]), "job": ["new"]}, "replacement": "job=new"}
    found = cut(table, **PUMP, threshold=5, **options)
    assert course(found) == PUMP_COURSE
    assert "3 replacements and 1 repair that the log lacks" in " ".join(found.notes)
    assert len(cut(table, **PUMP, threshold=5, split="none", **options).lives) == 2


def test_logged_failure_counts_where_the_readings_tell_nothing():
    table = {"t": np.arange(400.0), "x": np.random.default_rng(0).normal(size=400)}
    log = {"t": [100.5, 101.9, 250.5], "job": ["broke"] * 3}
    fleet = cut(table, time="t", readings="x", events=log, failure="job=broke", event_time="t")
    assert [life.end for life in fleet.lives] == [100.5, 101.9, 250.5, 399]
    assert [unit.failed for unit in fleet.units] == [True, True, True, False]


@settings(max_examples=30)
@given(
    st.lists(st.integers(12, 200), min_size=2, max_size=6),
    st.sampled_from([1e-3, 1, -1, 1e6]),
    st.integers(0, 99),
)
def test_every_replacement_is_found_whatever_the_scale_and_direction(lengths, scale, seed):
    table = record(*((1, 5.2, rows) for rows in lengths), seed=seed)
    fleet = cut(table | {"x": scale * table["x"]}, **PLAIN | {"threshold": 5 * scale})
    assert [life.start for life in fleet.lives] == [0, *np.cumsum(lengths[:-1])]
    assert set(course(fleet)) == {("new", "failure")}


@settings(max_examples=60)
@given(
    st.sampled_from([0.0, 0.5, 1.0, 85.0, -9999.0]),
    st.integers(10, 160),
    st.integers(1, 12),
    st.integers(0, 99),
)
def test_no_stop_spike_or_fault_code_is_a_new_life(value, start, rows, seed):
    table = record((1, 4.8, 200), seed=seed)
    table["x"][start : start + rows] = value
    assert len(cut(table, **PLAIN).lives) == 1


@pytest.mark.parametrize(
    "stretches",
    [
        [(1, 4, 300), (2.5, 4, 8), (4, 5.2, 100)],
        [(1, 5.2, 300), (4, 0.9, 5), (0.9, 0.9, 6)],
        [(1, 5, 160), (4, 2, 9), (1, 1, 30)],
        [(1, 2, 200), (2, 4.5, 25), (2.1, 5.2, 200)],
    ],
    ids=[
        "recovery after rest",
        "run-down at the end",
        "run-down to a halt",
        "one drift of a sensor",
    ],
)
def test_other_falls_are_not_taken_for_work(stretches):
    assert len(cut(record(*stretches), **PLAIN).lives) == 1


@pytest.mark.parametrize("seed", range(4))
def test_reading_that_only_wanders_is_not_cut(seed):
    random = np.random.default_rng(seed)
    steps = random.normal(0, 0.1, (10, 400)) + random.normal(0, 1, (10, 400)) * (
        random.random((10, 400)) < 0.03
    )
    table = {"u": np.repeat(range(10), 400), "t": np.tile(range(400), 10)}
    assert (
        len(cut(table | {"x": steps.cumsum(1).ravel()}, unit="u", time="t", readings="x").lives)
        == 10
    )


def test_changes_of_an_unrecorded_load_split_no_tidy_fleet():
    load = np.repeat(np.random.default_rng(0).uniform(-0.8, 0.8, 100), 15)
    table = {"u": np.repeat(range(20), 75), "t": np.tile(range(75), 20)}
    table["x"] = record(*[(1, 3.4, 75)] * 20)["x"] + load
    assert len(cut(table, unit="u", **PLAIN).lives) == 20


def test_replacement_soon_after_a_repair_is_found():
    table = record((1, 5.2, 100), (1, 4.6, 90), (2.6, 3, 10), (1, 1.3, 8))
    ends = [life.ended for life in cut(table, **PLAIN).lives]
    assert ends == ["failure", "repair", "replacement", "running"]


def test_coarse_sensor_that_reads_zero_when_new_is_no_standstill():
    table = record(*[(0, 5.4, 100)] * 4)
    fleet = cut(table | {"x": table["x"].round()}, **PLAIN)
    assert [life.start for life in fleet.lives] == [0, 100, 200, 300]
    assert "standstill" not in " ".join(fleet.notes)


def test_reading_that_swings_with_the_season_is_not_taken_for_the_wear():
    table = record(*[(1, 5, 100)] * 4)
    table["air"] = 20 + 8 * np.sin(table["t"] / 32)
    fleet = cut(table, time="t", readings="air,x")
    assert [life.start for life in fleet.lives] == [0, 100, 200, 300]


def test_reading_that_only_counts_up_does_not_displace_a_flat_one_that_leaps():
    table = record(*[(1, 1, 190), (1, 5, 10)] * 3, (1, 1, 50))
    fleet = cut(table | {"meter": table["t"] * 2}, time="t", readings="x,meter")
    assert [life.start for life in fleet.lives] == [0, 200, 400, 600]


def test_parts_that_are_only_ever_repaired_still_give_a_wear_index():
    table = record((2, 4.5, 50), (2.5, 4.5, 40), (3, 4.5, 30), (2.5, 4, 30))
    log = {"t": [49.5, 89.5, 119.5], "job": ["wash"] * 3}
    wear = cut(table, **PLAIN, events=log, event_time="t", repair="job=wash").wear
    assert (wear.new, wear.life) == pytest.approx((2, 60), rel=0.1)
    assert wear.smallest_return == 0.15


def test_replacement_in_a_season_of_high_readings_is_no_repair():
    table = record((1, 5.1, 100), (1, 5.1, 100), (1, 5.1, 100), (1, 3, 50))
    table["x"] += 0.9 * np.exp(-(((table["t"] - 200) / 50) ** 2))
    assert {life.began for life in cut(table, **PLAIN).lives} == {"new"}


def test_without_a_threshold_replacements_end_the_useful_life():
    fleet = cut(record((3, 5, 50), (1, 5, 100), (1, 5, 110), (1, 2, 30)), time="t", readings="x")
    assert [life.ended for life in fleet.lives] == ["replacement"] * 3 + ["running"]
    assert [unit.failed for unit in fleet.units] == [True, True, True, False]
    assert "time until the next replacement" in " ".join(fleet.notes)


def test_dated_part_that_is_worn_at_its_first_row_is_not_a_short_life():
    parts = [record((first, 5.2, round(100 * (5.2 - first) / 4))) for first in (1, 1, 1, 3)]
    table = {
        "u": np.repeat(range(4), [len(part["t"]) for part in parts]),
        "when": iso(START + HOUR * np.concatenate([part["t"] for part in parts])),
        "x": np.concatenate([part["x"] for part in parts]),
    }
    fleet = cut(table, unit="u", time="when", readings="x", threshold=5)
    assert [life.began for life in fleet.lives] == ["new"] * 3 + ["unknown"]
    assert [unit.life for unit in fleet.units] == pytest.approx([100] * 4, abs=6)


@pytest.mark.slow
def test_no_public_fleet_is_split(public_data):
    catalog = json.loads((public_data / "fleets" / "catalog.json").read_text())
    for name, entry in catalog.items():
        options = {key: entry[key] for key in ("time", "readings", "conditions", "threshold")}
        fleet = cut(next(public_data.glob(f"fleets/{name}.*")), unit="unit", **options)
        assert len(fleet.lives) == len(fleet.records), name
        assert {life.began for life in fleet.lives} == {"new"}, name


@pytest.mark.slow
def test_field_records_give_their_known_lives(public_data):
    field = public_data / "field"
    polisher = cut(field / "polisher.csv.gz", time="TIMESTAMP", readings="USAGE_OF_MEMBRANE")
    days = [round(life.length / 86_400, 1) for life in polisher.lives[1:-1]]
    assert days == [14.1, 16.4, 16.1, 16.5]
    log = {"events": field / "vehicles" / "log.csv", "failure": "action_type=R"}
    vehicles = cut(field / "vehicles" / "readings", time="c1", readings="rpm", **log)
    assert Counter(life.ended for life in vehicles.lives) == {"failure": 61, "running": 40}
    membrane = cut(
        field / "membrane.csv", time="TimeStamp", readings="Permeability TC", threshold=7.5
    )
    assert len(membrane.lives) == 1
    assert "sawtooth" in " ".join(membrane.notes)


def test_running_rule_takes_a_column_of_words():
    table = record((1, 5.2, 60))
    table["mode"] = np.where(table["t"] % 6 < 4, "Running", "Stopped")
    assert len(cut(table, **PLAIN, running="mode").units[0].ages) == 40
