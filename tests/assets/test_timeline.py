import json
from dataclasses import asdict, replace
from itertools import accumulate, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.assets.timeline import StepLimits, Timeline
from edge_agent.clock import DAY, HOUR, YEAR, Moment
from edge_agent.errors import RejectedReading
from edge_agent.prognosis.reading import Reading

NOW = 1.8e9
LIMITS = StepLimits(step=1.0, life=1000.0, longest_life=15_000.0, unit_seconds=HOUR)


def follow(events, limits=LIMITS, timeline=None):
    """The age of each accepted reading and the reason of each refusal. Saved after every step."""
    timeline, results = timeline or Timeline(), []
    for reading, now in events:
        for result in timeline.validate(reading, now, limits):
            refused = isinstance(result, RejectedReading)
            results.append(result.reason if refused else round(result.age, 3))
        timeline = Timeline(**json.loads(json.dumps(asdict(timeline))))
    return results


def metered(*ages, seconds=0.001):
    return [
        (Reading((0.0,), age, NOW + i * seconds), Moment(NOW + i * seconds, i * seconds))
        for i, age in enumerate(ages)
    ]


def hourly(source, gateway=None):
    """A reading an hour, with the error of each of the two clocks at each."""
    return [
        (Reading((0.0,), None, NOW + i * HOUR + error), Moment(NOW + i * HOUR + own, i * HOUR))
        for i, (error, own) in enumerate(zip(source, gateway or [0] * len(source), strict=True))
    ]


def backfill(*hours):
    start = NOW - 5 * YEAR
    return [
        (Reading((0.0,), None, start + hour * HOUR), Moment(NOW + i / 1000, i / 1000))
        for i, hour in enumerate(hours)
    ]


@pytest.mark.parametrize(
    ("ages", "expected"),
    [
        ([1, 2, 2, 1, 3], [1, 2, "out_of_order", "out_of_order", 3]),
        ([1, 2, 900, 3], [1, 2, "future", 3]),
        ([1, 2, 900, 900, 3], [1, 2, "out_of_order", "future", 3]),
        ([1, 2, 900, 1, 901], [1, 2, "out_of_order", 900, 901]),
        ([1, 2, 65535, 65536, 65537, 3], [1, 2, "future", "future", "future", 3]),
        ([1e9, 1, 2], ["future", 1, 2]),
        ([4000, 4001], [4000, 4001]),
        ([0, 500, 1000, 1500], [0, 500, 1000, 1500]),
        ([-1, 0], ["bad_time", 0]),
    ],
)
def test_large_gap_is_accepted_only_if_the_next_reading_confirms_it(ages, expected):
    assert follow(metered(*ages)) == expected


def test_gap_that_really_passed_is_accepted_at_once():
    assert follow(metered(0, 2000, seconds=2000 * HOUR)) == [0, 2000]
    late = Reading((0.0,), None, NOW + 3 * YEAR), Moment(NOW + 3 * YEAR, 3 * YEAR)
    assert follow([*hourly([0]), late]) == [0, 3 * 8760]


def test_max_gap_overrides_the_models_limits():
    assert follow(metered(0, 20_000), replace(LIMITS, max_gap=30_000)) == [0, 20_000]
    assert follow(metered(0, 6, 1), replace(LIMITS, max_gap=5)) == [0, "future", 1]


def test_meter_that_runs_on_after_a_repair_counts_from_its_next_value():
    assert follow(metered(80_000, 80_002), timeline=Timeline(zero=None)) == [0, 2]


@pytest.mark.parametrize("error", [2 * DAY, 40 * DAY, 60 * YEAR])
def test_one_date_in_the_future_is_dropped(error):
    assert follow(hourly([0, 0, error, 0, 0])) == [0, 1, "future", 3, 4]
    assert follow(hourly([error, 0, 0])) == ["future", 0, 1]


@pytest.mark.parametrize("error", [2 * DAY, 40 * DAY, 60 * YEAR])
def test_source_clock_that_jumps_ahead_and_back_adds_no_age(error):
    assert follow(hourly([0, 0, error, error, error, 0, 0])) == [0, 1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("error", [-40 * DAY, -50 * YEAR])
def test_source_clock_that_is_set_back_costs_one_reading(error):
    assert follow(hourly([0, 0, error, error, error, 0])) == [0, 1, "out_of_order", 3, 4, 5]


def test_source_that_starts_with_its_clock_unset_is_not_aged_when_it_learns_the_date():
    assert follow(hourly([-50 * YEAR, -50 * YEAR, 0, 0])) == [0, 1, 2, 3]


@pytest.mark.parametrize("error", [-50 * YEAR, -2 * HOUR, 2 * HOUR, 10 * YEAR])
def test_jump_of_the_gateways_clock_changes_no_age(error):
    jumps = [0, 0, error, error, 0]
    assert follow(hourly(jumps, jumps)) == [0, 1, 2, 3, 4]  # stamped at receipt
    assert follow(hourly([0] * 5, jumps)) == [0, 1, 2, 3, 4]  # by a source that is right


def test_history_keeps_its_gaps_and_counts_once_if_it_is_sent_twice():
    hours = [0, 1, 2, 3000, 3001]
    assert follow(backfill(*hours, *hours)) == hours + ["out_of_order"] * 5


@given(st.lists(st.floats(0.01, 5000), min_size=1, max_size=30))
def test_any_rising_series_comes_out_whole_but_for_a_last_large_gap(steps):
    ages = list(accumulate([0.0, *sorted(steps, reverse=True), 0.01]))
    assert follow(metered(*ages)) == [round(age, 3) for age in ages]


@given(st.lists(st.tuples(st.floats(-YEAR * 50, YEAR * 50), st.sampled_from([0, -DAY, YEAR]))))
def test_accepted_ages_rise_whatever_the_clocks_do(errors):
    timeline, ages = Timeline(), []
    for reading, now in hourly([e[0] for e in errors], [e[1] for e in errors]):
        ages += [
            one.age for one in timeline.validate(reading, now, LIMITS) if isinstance(one, Reading)
        ]
    assert all(0 <= earlier < later for earlier, later in pairwise(ages))
