import json
import math
from itertools import accumulate, groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Columns, Reading
from edge_agent.signals.settings import Running, SignalSettings, WindowLength
from edge_agent.signals.stage import Sample, SignalStage

HOUR = 3600.0
DATED = Columns(time="date", readings=("vib",), dated=True)
METERED = Columns(time="hours", readings=("vib",))


def stage(columns=DATED, running=None, window=None, **more):
    settings = SignalSettings(
        running=running and Running.parse(running),
        window=window and WindowLength.parse(window),
        **more,
    )
    return SignalStage(settings, columns, HOUR)


def readings(signals, samples):
    return [one for sample in samples for one in signals.add(sample)] + signals.flush()


def series(steps, flows, values):
    rows = zip(accumulate(steps), flows, values, strict=True)
    return [Sample({"Flow": flow, "vib": vib, "hours": at / HOUR}, at) for at, flow, vib in rows]


def histories(steps):
    rows = st.tuples(steps, st.sampled_from([0, 50, math.nan]), st.floats(-9, 9))
    return st.lists(rows, min_size=1, max_size=30).map(lambda r: series(*zip(*r, strict=True)))


@pytest.mark.parametrize(
    ("text", "stopped", "running"),
    [("Flow > 20", 20, 21), ("Flow>=2e1", 19, 20), ("Line 1.On", 0, -1), ("State == 3", 4, 3)],
)
def test_running_rule_is_read_from_text(text, stopped, running):
    rule = Running.parse(text)
    assert [rule.holds(value) for value in (stopped, running, math.nan)] == [False, True, None]


def test_window_is_by_the_clock_with_a_unit_and_by_age_without():
    assert WindowLength.parse("1.5h") == (5400, None)
    assert WindowLength.parse(2) == (None, 2)


@pytest.mark.parametrize("value", ["1m", "2", "0s", 0, True, math.nan, math.inf])
def test_unclear_window_is_refused(value):
    with pytest.raises(UserError, match='"1h"'):
        WindowLength.parse(value)


@given(histories(st.integers(1, 9000)))
def test_counted_age_is_the_time_spent_running(samples):
    spans = [(b.timestamp - a.timestamp) * (a.values["Flow"] > 20) for a, b in pairwise(samples)]
    ages = accumulate(spans, initial=0)
    expected = [age / HOUR for age, s in zip(ages, samples, strict=True) if s.values["Flow"] > 20]
    assert [r.age for r in readings(stage(running="Flow > 20"), samples)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("how", "reduce"),
    [
        ("mean", np.mean),
        ("max", np.max),
        ("rms", lambda values: np.sqrt(np.mean(np.square(values)))),
        ("last", lambda values: values[-1]),
    ],
)
@given(samples=histories(st.integers(1, 2500)), window=st.sampled_from(["1h", 1]))
def test_window_reduces_the_running_samples_of_each_hour(how, reduce, samples, window):
    running = [sample for sample in samples if sample.values["Flow"] > 20]
    hours = [list(group) for _, group in groupby(running, lambda s: s.timestamp // HOUR)]
    found = readings(stage(METERED, "Flow > 20", window, reduce=how), samples)
    assert [r.age for r in found] == [hour[-1].values["hours"] for hour in hours]
    expected = [reduce([sample.values["vib"] for sample in hour]) for hour in hours]
    assert [r.values[0] for r in found] == pytest.approx(expected)


def test_held_value_is_not_counted_again():
    samples = [Sample({"vib": 1}, 0), Sample({"vib": 1}, 1, held={"vib"}), Sample({"vib": 4}, 2)]
    assert readings(stage(window="1h"), samples) == [Reading((2.5,), None, 2)]


@given(
    histories(st.integers(-5000, 9000) | st.sampled_from([-2e5, 2e5, 4e7])),
    st.sampled_from([DATED, METERED]),
    st.sampled_from([None, "Flow > 20"]),
    st.sampled_from([None, "1h", 0.5]),
    st.booleans(),
    st.integers(0, 30),
)
def test_save_and_restore_change_nothing(samples, columns, running, window, clock, reset_at):
    def new():
        return stage(columns, running, window, age_from_clock=clock, start_age=7)

    def restored(old):
        signals = new()
        signals.restore(json.loads(json.dumps(old.save())))
        return signals

    steady, restarted = new(), new()
    for index, sample in enumerate(samples):
        if index == reset_at:
            steady.reset()
            restarted.reset()
        restarted = restored(restarted)
        assert repr(restarted.add(sample)) == repr(steady.add(sample))
    assert restored(restarted).flush() == steady.flush()


def test_window_of_another_length_is_dropped_and_the_age_is_kept():
    before, after = (stage(window=length, age_from_clock=True) for length in ("1d", "2d"))
    for hour in 0, 1:
        before.add(Sample({"vib": 100}, hour * HOUR))
    after.restore(before.save())
    assert readings(after, [Sample({"vib": 1}, 2 * HOUR)]) == [Reading((1,), 2, 2 * HOUR)]
