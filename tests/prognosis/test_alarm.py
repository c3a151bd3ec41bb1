import csv
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.bundle.reader import read_model
from edge_agent.prognosis.alarm import AlarmRule, AlarmTimers
from edge_agent.prognosis.memory import Memory
from training.fitting import fit_model

RELEASED = Path(__file__).parents[1] / "fixtures" / "v1" / "models"
LEAD, RAISE, CLEAR = 100.0, 5, 100


def levels(probabilities, steps=1.0, typical=None, rule=None):
    """The first step is the first reading's age."""
    timers = AlarmTimers(rule or AlarmRule(), typical, Memory(b""))
    readings = zip(np.broadcast_to(steps, len(probabilities)).tolist(), probabilities, strict=True)
    return [timers.update(seq, *reading, LEAD) for seq, reading in enumerate(readings)]


def usual_step(steps, at, typical):
    recent = sorted(steps[1:at][-8:])
    return np.mean(recent[:-1] or recent or [typical or 0])


def by_the_manual(probabilities, steps, typical, limit, rule):
    """Whether one level is raised, by looking back over the history from each reading."""
    raised, changed_at, states = False, -1, []
    for now in range(len(steps)):
        due = [p < limit * rule.hysteresis if raised else p >= limit for p in probabilities]
        delay, start = rule.clear_delay if raised else rule.raise_delay, now + 1
        while start - 1 > changed_at and due[start - 1]:
            start -= 1
        time = sum(
            min(steps[at], max(usual_step(steps, at, typical), delay / 2 * (at > start)))
            for at in range(max(start, 1), now + 1)
        )
        if due[now] and time >= delay:
            raised, changed_at = not raised, now
        at_once = not now and due[0] and min(steps[0], typical or 0) >= delay
        states.append(raised or at_once)
    return states


PROBABILITIES = st.sampled_from([0, 0.09, 0.1, 0.19, 0.2, 0.29, 0.3, 0.59, 0.6, 1])
STEPS = st.sampled_from([0.25, 1, 2, 3, 5, 8, 100, 5000])
RUNS = st.lists(st.tuples(PROBABILITIES, st.lists(STEPS, min_size=1, max_size=8)), max_size=8)
DELAYS = st.sampled_from([0, 2, 5, 12])
RULES = st.builds(AlarmRule, raise_delay=DELAYS, clear_delay=DELAYS)
TYPICAL = st.none() | STEPS


def flattened(runs):
    return [p for p, steps in runs for _ in steps], [step for _, steps in runs for step in steps]


@given(RUNS, TYPICAL, RULES)
def test_alarm_is_the_higher_of_two_independent_levels(runs, typical, rule):
    probabilities, steps = flattened(runs)
    warning, critical = (by_the_manual(probabilities, steps, typical, p, rule) for p in (0.2, 0.6))
    expected = [2 if high else int(low) for low, high in zip(warning, critical, strict=True)]
    assert levels(probabilities, steps, typical, rule) == expected


@given(RUNS, TYPICAL, RULES)
def test_one_reading_changes_a_level_only_where_readings_are_that_seldom(runs, typical, rule):
    probabilities, steps = flattened(runs)
    seen = levels(probabilities, steps, typical, rule)
    for now in range(2, len(steps)):
        for rank, limit in (1, 0.2), (2, 0.6):
            rose = seen[now - 1] < rank <= seen[now] and probabilities[now - 1] < limit
            fell = seen[now] < rank <= seen[now - 1] and probabilities[now - 1] >= limit / 2
            if rose or fell:
                delay = rule.raise_delay if rose else rule.clear_delay
                assert min(steps[now], usual_step(steps, now, typical)) >= delay


@given(st.lists(st.floats(0.01, RAISE / 2), min_size=1, max_size=40))
def test_at_irregular_steps_a_level_is_raised_once_its_delay_has_passed(steps):
    expected = [2 * (time >= RAISE) for time in np.cumsum([0, *steps])]
    assert levels([0.9] * len(expected), [500, *steps]) == expected


@given(st.lists(st.floats(0.1, 0.59), max_size=200))
def test_probability_that_hovers_about_a_level_changes_the_alarm_once_at_most(probabilities):
    assert np.count_nonzero(np.diff([0, *levels(probabilities)])) <= 1


def test_brief_spike_raises_no_alarm():
    assert not any(levels([0, 0.9, 0.9, 0, 0.9, 0.9, 0.9, 0]))


def test_each_level_rises_after_its_own_delay():
    assert levels([0, 0] + [0.3] * 4 + [0.9] * 5)[2:] == [0, 0, 0, 0, 1, 1, 1, 1, 2]


def test_each_level_clears_well_below_its_limit_and_after_its_own_delay():
    assert levels([0.3] * 6 + [0.11] * 300)[-1] == 1
    seen = levels([0.9] * 6 + [0.15] * (CLEAR - 1) + [0.0] * CLEAR)[6:]
    assert seen == [2] * (CLEAR - 1) + [1] * (CLEAR - 1) + [0]


def test_outage_neither_raises_nor_clears():
    assert not any(levels([0, 0, 0, 0.9, 0.9, 0], [1, 1, 1, 5000, 1, 1]))
    assert not any(levels([0, 0, 0, 0.9, 0.9, 0], [1, 1, 1, 1, 5000, 1]))
    assert levels([0.9] * 6 + [0, 0], [1] * 6 + [5000, 5000])[-1] == 2


def test_seldom_readings_raise_at_once():
    assert levels([0.9], 50, typical=50) == [2]
    assert levels([0, 0, 0.9], 50) == [0, 0, 2]
    assert levels([0] * 9 + [0.9], [0.01, 0.01, 50] * 3 + [50])[-1] == 2  # three at each visit


def test_first_reading_does_not_hold_a_level_where_readings_then_come_often():
    assert levels([0.9, 0, 0], [500, 1, 1], typical=50) == [2, 0, 0]


@pytest.fixture(scope="module")
def model():
    law = {"drift": 0.01, "volatility": 0.05, "noise_std": 0.01}
    return fit_model(
        time="hours", readings="vibration", threshold=10, degradation="wiener", param=law
    )


def follow(model, readings):
    tracker = model.track("asset", AlarmRule(lead_time=200))
    return [tracker.update({"hours": float(t), "vibration": float(v)}) for t, v in readings]


@pytest.mark.parametrize(
    ("case", "alarms"), [("one_high_reading", {"none", "warning"}), ("outlier_first", {"none"})]
)
def test_one_reading_above_the_critical_level_does_not_raise_it(model, case, alarms):
    _, *rows = csv.reader((Path(__file__).parent / "cases" / f"{case}.csv").read_text().split())
    forecasts = follow(model, rows)
    assert max(forecast.failure_probability for forecast in forecasts) >= 0.6
    assert {forecast.alarm for forecast in forecasts} == alarms


def test_failed_is_critical_at_once_and_holds_the_level_only_after_the_raise_delay(model):
    def after_failed_for(hours):
        values = [10.2] * hours + [5.0] * 6
        before = [(t, 5.0) for t in range(500, 505)]
        forecasts = follow(model, [*before, *enumerate(values, 1000)])
        assert {f.alarm for f in forecasts if f.status == "failed"} == {"critical"}
        return forecasts[-1].alarm

    assert (after_failed_for(3), after_failed_for(20)) == ("none", "critical")


@pytest.mark.parametrize(
    ("level", "waited", "lead", "expected"),
    [
        (0, 0, 1e6, ["none"] * 4 + ["critical"]),
        (0, 3, 1e6, ["none"] + ["warning"] * 3 + ["critical"]),
        (1, 3, 1e6, ["warning"] + ["critical"] * 4),
        (1, -3, 1e-6, ["warning"] + ["none"] * 4),
        (2, -3, 1e-6, ["critical"] + ["warning"] * 3 + ["none"]),
        (2, 0, 1e6, ["critical"] * 5),
    ],
)
def test_format_1_level_and_timer_go_on(level, waited, lead, expected):
    """A long lead time makes failure within it certain, and a short one rules it out."""
    model, saved = (
        read_model(RELEASED / "calendar.rul"),
        (RELEASED / "calendar.tracker").read_bytes(),
    )
    generator, body = saved[10:47], saved[47:71] + struct.pack("<2d", level, waited) + saved[87:]
    crc = zlib.crc32(generator[:32] + body, zlib.crc32(model.checksum.encode()))
    tracker = model.track("part", AlarmRule(lead_time=lead, raise_delay=5, clear_delay=5))
    tracker.restore(saved[:6] + struct.pack("<I", crc) + generator + body)
    _, age = struct.unpack_from("<2d", body)
    forecasts = [tracker.update({"time": age + step, "reading": None}) for step in range(1, 6)]
    assert [forecast.alarm for forecast in forecasts] == expected
