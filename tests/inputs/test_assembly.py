import math
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config.inputs import parse_input
from tests.plant import START, Bench, kepware, profile

VALUES = 'topic = "p/+"\nformat = "value"\n'
KEPWARE = 'topic = "t"\nformat = "kepware"\n'
HOUR = 3600


def values(bench, *messages, at=0):
    return [one for tag, value in messages for one in bench.send(f"p/{tag}", value, at)]


@given(st.permutations(["hours", "vib", "temp"]))
def test_tags_make_a_reading_in_whatever_order_they_come(order):
    rows = [{"hours": n, "vib": 10 + n, "temp": 20 + n} for n in (1, 2, 3)]
    results = values(Bench(VALUES), *[(tag, row[tag]) for row in rows for tag in order])
    assert results == [tuple(row.values()) for row in rows]


def test_unchanged_tag_keeps_its_value_once_the_wait_is_over():
    bench = Bench(VALUES)
    values(bench, ("hours", 1), ("vib", 2), ("temp", 3))
    assert values(bench, ("hours", 2), ("vib", 4)) == []
    assert bench.wait(4.9) == []
    assert bench.wait(0.2) == [(2, 4, 3)]
    assert bench.wait(100) == []


def test_joining_a_stream_halfway_through_a_sample_does_not_shift_later_ones():
    bench = Bench(VALUES)
    values(bench, ("vib", 0), ("temp", 0))
    assert bench.wait(HOUR) == []
    assert values(bench, ("hours", 1), ("vib", 2), ("temp", 3), at=HOUR) == [(1, 2, 3)]


def test_value_older_than_the_hold_is_missing():
    bench = Bench(KEPWARE + 'hold = "2h"')
    bench.send("t", kepware(0, hours=0, vib=1, temp=9))
    for hours in 1, 2, 3:
        bench.send("t", kepware(hours * HOUR, hours=hours, vib=hours))
    assert [r.values[1] for r in bench.readings] == [9, 9, 9]
    assert bench.wait(6) == [(3, 3, None)]
    bench.send("t", kepware(9 * HOUR, hours=9))
    assert bench.wait(6) == ["no_values"]


def test_full_scan_confirms_a_tag_that_last_changed_long_ago():
    bench = Bench(KEPWARE + 'hold = "1h"', profile(dated=True))
    steady = kepware(0, temp=9)["values"]
    results = [
        bench.send("t", {"values": steady + kepware(hours * HOUR, vib=hours)["values"]})
        for hours in (0, 2, 4)
    ]
    assert results == [[(None, 0, 9)], [(None, 2, 9)], [(None, 4, 9)]]


def test_meter_that_ticks_more_slowly_than_it_is_sent_gives_one_reading_a_tick():
    sent = [m for n in range(9) for m in (("hours", n // 3), ("vib", n), ("temp", n))]
    assert values(Bench(VALUES), *sent) == [(0, 0, 0), (1, 3, 3), (2, 6, 6)]


def test_one_asset_draws_on_several_topics_and_formats_with_scale_and_offset():
    bench = Bench(
        KEPWARE
        + """[tags]
        hours = { tag = "Seconds", scale = 0.25 }
        temp = { topic = "boiler/f", format = "value", scale = 0.5, offset = -16 }"""
    )
    assert bench.intake.topics == {"t", "boiler/f"}
    assert bench.send("boiler/f", 212) == []
    assert bench.send("t", kepware(0, Seconds=8, vib=1, temp=-1)) == [(2, 1, 90)]


def test_json_parts_with_the_same_age_are_joined():
    bench = Bench('topic = ["x", "y"]')
    assert bench.send("x", {"hours": 5, "vib": 1}) == []
    assert bench.send("y", {"hours": 5, "temp": 2}) == [(5, 1, 2)]


def test_json_with_one_named_value_a_message():
    bench = Bench(
        """topic = "t"
        age = "clock"
        tags.vib = { tag = "value", match = { name = "V" } }
        tags.temp = { tag = "value", match = { name = "T" } }"""
    )
    assert bench.send("t", {"name": "V", "value": 1}) == []
    assert bench.send("t", {"name": "T", "value": 2}) == [(0, 1, 2)]


def test_message_for_another_asset_on_a_shared_topic_is_no_fault():
    bench = Bench(
        x='topic = "t"\ntags = { vib = "x.v", temp = "x.t" }',
        y='topic = "t"\ntags = { vib = "y.v", temp = "y.t" }',
    )
    assert bench.send("t", {"hours": 1, "y": {"v": 2}}) == [("y", (1, 2, None))]
    assert bench.send("t", {"hours": 1}) == [("x", "no_values"), ("y", "no_values")]


def test_filters_that_another_covers_are_not_subscribed_twice():
    bench = Bench(x='topic = "p/#"', y='topic = "p/+/r"', z='topic = "q/r"')
    assert bench.intake.topics == {"p/#", "q/r"}


class TestRetained:
    def test_is_taken_once_even_after_later_messages_and_a_restart(self):
        bench = Bench('topic = "t"', profile(dated=True))
        assert bench.send("t", {"vib": 1}, retained=True) == [(None, 1, None)]
        bench.restart()
        assert bench.send("t", {"vib": 1}, at=10, retained=True) == []
        bench.send("t", {"vib": 2}, at=20)
        bench.restart()
        assert bench.send("t", {"vib": 1}, at=30, retained=True) == []

    def test_of_an_earlier_life_does_not_begin_the_next(self):
        bench = Bench('topic = "t"')
        bench.send("t", {"hours": 900, "vib": 9})
        bench.send("t", {"hours": 901, "vib": 9})
        bench.intake.reset("a")
        bench.send("t", {"hours": 1, "vib": 0})
        bench.restart()
        assert bench.send("t", {"hours": 900, "vib": 9}, retained=True) == []

    def test_that_came_while_the_agent_was_away_is_taken(self):
        bench = Bench('topic = "t"')
        bench.send("t", {"hours": 1, "vib": 1})
        bench.restart()
        assert bench.send("t", {"hours": 2, "vib": 2}, retained=True) == [(2, 2, None)]


class TestWindow:
    @pytest.mark.parametrize(
        ("reduce", "expected"), [("mean", -0.5), ("rms", math.sqrt(12.5)), ("max", 3), ("last", -4)]
    )
    def test_reduces_its_samples(self, reduce, expected):
        bench = Bench(f'topic = "t"\nwindow = 1\ntags.vib.reduce = "{reduce}"')
        for hours, vib in (7.0, 3), (7.2, None), (7.5, -4):
            assert bench.send("t", {"hours": hours, "vib": vib, "temp": hours}) == []
            bench.restart()
        (reading,) = bench.send("t", {"hours": 8, "vib": 100, "temp": 0})
        assert reading == pytest.approx((7.5, expected, 21.7 / 3))

    def test_by_the_clock_is_aligned_and_ends_in_silence(self):
        bench = Bench(KEPWARE + 'window = "1min"', profile(dated=True))
        results = [
            r for s in range(30, 150, 10) for r in bench.send("t", kepware(s, vib=s, temp=1))
        ]
        assert results == [(None, 40, 1), (None, 85, 1)]
        assert bench.wait(44) == []
        assert bench.wait(2) == [(None, 130, 1)]
        assert [r.timestamp - START for r in bench.readings] == [50, 110, 140]

    def test_uses_the_held_value_of_a_tag_that_did_not_change(self):
        bench = Bench(KEPWARE + "window = 1")
        bench.send("t", kepware(0, hours=0, vib=0, temp=9))
        for step, hours in enumerate([1, 1, 2], 1):
            bench.send("t", kepware(step * 60, hours=hours, vib=step))
        assert bench.wait(6) == [(1, 1.5, 9)]

    def test_late_sample_does_not_cut_the_open_one_short(self):
        bench = Bench('topic = "t"\nwindow = 1')
        results = [bench.send("t", {"hours": h, "vib": h}) for h in (5, 4.9, 5.5, 6)]
        assert results == [[], ["out_of_order"], [], [(5.5, 5.25, None)]]


class TestRunning:
    def test_only_operating_time_counts_and_a_stopped_machine_gives_no_readings(self):
        bench = Bench('topic = "t"\nrunning = "rpm > 100"', profile(dated=True))
        results = []
        for hour, rpm in enumerate([900, 900, 0, 0, 50, 900, 900]):
            results += bench.send("t", {"vib": hour, "rpm": rpm}, at=hour * HOUR)
            assert bench.intake.idle() == ({"a"} if rpm < 100 else set())
            bench.restart()
        assert results == [(0, 0, None), (1, 1, None), (2, 5, None), (3, 6, None)]

    def test_meter_gives_the_age_where_there_is_one(self):
        bench = Bench('topic = "t"\nrunning = "on"')
        assert bench.send("t", {"hours": 7, "vib": 1, "on": True}) == [(7, 1, None)]
        assert bench.send("t", {"on": False}) == []
        assert bench.send("t", {"hours": 8, "vib": 0}) == []

    def test_running_flag_sent_by_exception_lasts_and_a_stopped_value_is_not_held(self):
        bench = Bench(KEPWARE + 'running = "Run"\nage = "clock"\nstart_age = 100\nhold = "3h"')
        changes = [{"Run": True, "vib": 1, "temp": 5}, *[{"vib": 2, "temp": 5}] * 4]
        changes += [{"Run": False, "temp": 0}, {"Run": True, "vib": 3}]
        for hour, tags in enumerate(changes):
            bench.send("t", kepware(hour * HOUR, **tags))
        assert [r.age for r in bench.readings] == [100, 101, 102, 103, 104]
        assert bench.wait(6) == [(105, 3, None)]

    def test_running_flag_of_bad_quality_keeps_readings_out_and_says_so(self):
        bench = Bench(KEPWARE + 'running = "Run"')
        assert bench.send("t", kepware(0, bad=["Run"], Run=1, hours=1, vib=1, temp=1)) == []
        assert '"Run" has no good value' in bench.problems()

    @pytest.mark.parametrize("wrong", [-1e9, -90 * 24 * HOUR, 90 * 24 * HOUR, 1e9])
    def test_one_wrong_time_adds_no_age(self, wrong):
        bench = Bench(KEPWARE + 'age = "clock"', profile(readings=("vib",)))
        for step, at in enumerate([0, HOUR, wrong, 2 * HOUR, 3 * HOUR]):
            bench.send("t", kepware(at, vib=step), at=4 * HOUR)
        ages = [r.age for r in bench.readings]
        assert ages == ([0, 1, 1, 2, 3] if wrong < 0 else [0, 1, 1, 1, 2])

    @pytest.mark.parametrize(("running", "age"), [("", 2400), ('running = "on"', 24)])
    def test_long_silence_is_calendar_time_but_no_proof_of_running(self, running, age):
        bench = Bench(f'topic = "t"\nage = "clock"\n{running}')
        bench.send("t", {"vib": 1, "on": 1})
        assert bench.send("t", {"vib": 1, "on": 1}, at=2400 * HOUR) == [(age, 1, None)]

    def test_new_life_counts_from_zero(self):
        bench = Bench('topic = "t"\nage = "clock"\nstart_age = 9', profile(unit="days"))
        bench.send("t", {"vib": 1})
        bench.send("t", {"vib": 1}, at=48 * HOUR)
        bench.intake.reset("a")
        bench.restart()
        bench.send("t", {"vib": 1}, at=72 * HOUR)
        bench.send("t", {"vib": 1}, at=84 * HOUR)
        assert [r.age for r in bench.readings] == [9, 11, 0, 0.5]

    def test_counted_age_outlasts_a_change_of_tags(self):
        bench = Bench('topic = "t"\nage = "clock"')
        bench.send("t", {"vib": 1})
        bench.assets["a"] += '\ntags.vib = "v2"'
        bench.restart()
        assert bench.send("t", {"v2": 5}, at=HOUR) == [(1, 5, None)]


class TestProblems:
    def test_wrong_tag_is_named_with_the_nearest_seen(self):
        bench = Bench(KEPWARE + 'tags.vib = "Line1.Pump7.Vibe"')
        bench.send("t", kepware(0, hours=1, temp=2, **{"Line1.Pump7.Vib": 3, "Line1.Fan.Amps": 4}))
        assert '"Line1.Pump7.Vibe" has not been seen. Did you mean "Line1.Pump7.Vib"?' in (
            bench.problems()
        )

    @pytest.mark.parametrize("form", ["json", "value", "telegraf", "siemens"])
    def test_wrong_format_is_named_with_the_right_one(self, form):
        bench = Bench(f'topic = "t"\nformat = "{form}"')
        bench.send("t", kepware(0, hours=1, vib=2, temp=3))
        assert 'set format = "kepware"' in bench.problems()

    def test_fault_is_gone_after_a_good_message(self):
        bench = Bench('topic = "t"')
        bench.send("t", b"?")
        assert "not JSON" in bench.problems()
        bench.send("t", {"hours": 1, "vib": 2, "temp": 3})
        assert not bench.problems()

    def test_asset_without_a_forecast_tells_what_it_waits_for(self):
        bench = Bench('topic = "t"\nwindow = 1\nrunning = "on"')
        assert bench.intake.activity("a") == "listens to t"
        for on, said in (False, "machine to run"), (True, "window ends"):
            bench.send("t", {"hours": 1, "vib": 1, "on": on})
            assert said in bench.intake.activity("a")

    def test_match_that_nothing_meets(self):
        bench = Bench('topic = "t"\nmatch = { unit = "p7" }')
        assert bench.send("t", {"unit": "P7", "hours": 1, "vib": 2}) == []
        assert 'none has unit = "p7"' in bench.problems()

    @pytest.mark.parametrize(
        ("step", "advice"), [(0.01, "set window = 2"), (1, ""), (50, "more often")]
    )
    def test_rate_far_from_training(self, step, advice, caplog):
        bench = Bench('topic = "t"', profile(typical_step=2.0))
        for count in range(70):
            bench.send("t", {"hours": count * step, "vib": 1, "temp": 1})
        assert advice in bench.problems()
        assert bool(advice) == bool(bench.problems()) == len(caplog.records)


def test_damaged_saved_state_is_dropped_with_a_warning(caplog):
    bench = Bench(a=VALUES, b='topic = "spBv1.0/#"\nformat = "sparkplug"')
    bench.store = {"asset/a": b'{"format": 1}', "format/sparkplug": b"\xff"}
    bench.restart()
    assert values(bench, ("hours", 1), ("vib", 2), ("temp", 3)) == [(1, 2, 3)]
    assert caplog.text.count("unreadable") == 2


@given(
    st.sampled_from(["", "window = 2", 'window = "30s"', 'running = "on"\nage = "clock"']),
    st.lists(
        st.tuples(
            st.dictionaries(st.sampled_from(["hours", "vib", "temp", "on"]), st.integers(0, 6)),
            st.integers(-5, 40),
            st.booleans(),
        ),
        max_size=25,
    ),
)
def test_restarts_at_any_moment_change_no_reading(settings, script):
    steady, shaken, at = Bench(KEPWARE + settings), Bench(KEPWARE + settings), 0
    for tags, step, restart in script:
        at += step
        assert shaken.send("t", kepware(at, **tags)) == steady.send("t", kepware(at, **tags))
        if restart:
            shaken.restart()
    assert shaken.wait(60) == steady.wait(60)


def test_asset_that_moves_brings_its_held_values():
    here, there = Bench(VALUES), Bench(VALUES)
    values(here, ("hours", 1), ("vib", 2), ("temp", 3))
    values(there, ("hours", 1), ("vib", 8), ("temp", 9))
    saved = here.intake.unsaved()["asset/a"]
    there.intake.add("a", parse_input("a", tomllib.loads(VALUES)), there.model, saved)
    assert there.intake.unsaved().keys() == {"asset/a"}
    values(there, ("hours", 2), ("vib", 4))
    assert there.wait(6) == [(2, 4, 3)]


def test_state_of_format_1_goes_on_with_its_window_and_age():
    saved = (
        b'{"format":1,"last_on":{"$modbus/a":2937583869},"furthest":[0.0,0.0],'
        b'"assembler":{"meter":{"seconds":3600.0,"running":true,"first_life":true,'
        b'"mark":1735693200.0,"fell_from":null},"received":1735693200.0,'
        b'"tags":{"vib":3199305920},"gathered":{"held":{"vib":[4.0,1735693200.0]},"fresh":[],'
        b'"opened":null,"at":1735693200.0},"age":null,"span":[86400.0,null],'
        b'"window":{"index":20089,"timestamp":1735693200.0,"age":1.0,"totals":{"vib":[2,6.0,'
        b'20.0,4.0,4.0]},"held":{"vib":4.0}}}}'
    )
    toml = """modbus.host = "plc"
        window = "1d"
        age = "clock"
        tags.vib = { holding = 1, scale = 2 }"""
    bench = Bench(toml, profile(readings=("vib",)))
    bench.store = {"asset/a": saved}
    bench.restart()
    assert bench.send("$modbus/a", {"vib": 6}, at=2 * HOUR) == []
    assert bench.send("$modbus/a", {"vib": 0}, at=24 * HOUR) == [(2, (2 + 4 + 12) / 3)]


def test_wait_begins_anew_in_a_new_life():
    bench = Bench(VALUES)
    values(bench, ("hours", 900))
    bench.wait(4)
    bench.intake.reset("a")
    values(bench, ("hours", 1), ("vib", 2))
    assert bench.wait(4) == []
    assert values(bench, ("temp", 3)) == [(1, 2, 3)]
