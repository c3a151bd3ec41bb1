"""Times and numbers in payloads, and corrections of the gateway's clock."""

from datetime import UTC, datetime

import pytest

from tests.plant import START, Bench, kepware, profile

HOUR, DAY = 3600, 86_400
THEN = datetime(2018, 12, 12, 10, tzinfo=UTC).timestamp()
DATED = profile(dated=True, time="when", readings=("vib",))


@pytest.mark.parametrize(
    "when",
    [
        *(int(THEN) * scale for scale in (1, 10**3, 10**6, 10**9)),
        *(str(int(THEN) * scale) for scale in (1, 10**3, 10**9)),
        THEN * 1000,
        20181212100000,
        "20181212100000",
        "2018/12/12 10:00:00",
        "2018-12-12 11:00:00 +01:00",
        "12/12/2018 10:00 AM",
        "12 Dec 2018 10:00:00 UTC",
    ],
)
def test_time_is_read_as_in_a_file_wherever_it_stands(when):
    for toml, model, message in [
        ("", DATED, {"when": when, "vib": 1}),
        ("", profile(dated=None, time="timestamp"), {"timestamp": when, "vib": 1}),
        ('timestamp = "ts"', profile(), {"ts": when, "hours": 1, "vib": 1}),
        ('format = "siemens"', DATED, {"vals": [{"id": "vib", "val": 1, "ts": when}]}),
        ('format = "telegraf"', DATED, {"fields": {"vib": 1}, "timestamp": when}),
    ]:
        bench = Bench(f'topic = "t"\n{toml}', model)
        bench.send("t", message)
        assert [one.timestamp for one in bench.readings] == [THEN], (toml, bench.errors)


def test_date_in_either_order_is_refused_with_the_fix():
    bench = Bench('topic = "t"', DATED)
    assert bench.send("t", {"when": "01/02/2019 10:00", "vib": 1}) == ["bad_time"]
    assert "date_order" in bench.problems()


@pytest.mark.parametrize(
    ("toml", "earlier", "month"),
    [
        ('date_order = "dmy"', "2018-01-01", 2),
        ('date_order = "mdy"', "2018-01-01", 1),
        ("", "31/12/2018", 2),
        ("", "12/31/2018", 1),
    ],
)
def test_order_comes_from_the_key_or_from_a_date_that_proved_it(toml, earlier, month):
    bench = Bench(f'topic = "t"\n{toml}', DATED)
    bench.send("t", {"when": earlier, "vib": 1})
    bench.restart()
    bench.send("t", {"when": "01/02/2019", "vib": 1})
    assert bench.readings[1].timestamp == datetime(2019, month, 3 - month, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("dated", [False, None])
@pytest.mark.parametrize(
    ("hours", "vib", "result"),
    [
        ("7", "3.4", (7, 3.4, None)),
        (" 7.5 ", "3,4", (7.5, 3.4, None)),
        ("1d 03:00:00", "1 234,5", (27, 1234.5, None)),
        (7, "n/a", (7, None, None)),
        (7, "1,234", "wrong_type"),
        (7, "1.01 K", "wrong_type"),
    ],
)
def test_quoted_numbers_are_read_unless_they_are_ambiguous(dated, hours, vib, result):
    bench = Bench('topic = "t"', profile(dated=dated))
    assert bench.send("t", {"hours": hours, "vib": vib}) == [result]


STEPS = [40 * DAY, -40 * DAY, 2 * HOUR, -2 * HOUR, -HOUR, 55 * 365 * DAY]


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("clock", ["receipt", "the gateway's", "its own"])
@pytest.mark.parametrize("more", ["", 'running = "on"', 'window = "1h"'])
def test_setting_the_gateways_clock_adds_no_age(step, restart, clock, more):
    form = "json" if clock == "receipt" else "kepware"
    bench = Bench(f'topic = "t"\nformat = "{form}"\nage = "clock"\n{more}', DATED)
    for hour in range(6):
        bench.clock_error = step * (hour >= 3)
        if restart:
            bench.restart()
        stamp = hour * HOUR + bench.clock_error * (clock != "its own")
        message = {"vib": 1, "on": 1} if form == "json" else kepware(stamp, vib=1, on=1)
        bench.send("t", message, at=hour * HOUR)
    bench.wait(2 * HOUR)
    assert ([one.age for one in bench.readings], bench.errors) == (list(range(6)), [])


def test_message_that_was_stamped_before_the_correction_may_arrive_after_it():
    bench = Bench('topic = "t"\nformat = "kepware"\nage = "clock"', DATED)
    for hour, error, stamped in (0, 0, 0), (1, 40, 0), (2, 40, 40), (3, 40, 40):
        bench.clock_error = error * DAY
        bench.send("t", kepware(hour * HOUR + stamped * DAY, vib=1), at=hour * HOUR)
    assert [one.age for one in bench.readings] == [0, 1, 2, 3]


def test_held_value_outlasts_a_correction():
    bench = Bench('topic = "p/+"\nformat = "value"\nage = "clock"')
    bench.send("p/vib", 1), bench.send("p/temp", 9)
    bench.clock_error = 40 * DAY
    assert bench.send("p/vib", 2, at=HOUR) + bench.wait(6) == [(1, 2, 9)]
    assert bench.readings[-1].timestamp == START + 40 * DAY + HOUR


def test_another_gateways_steady_clock_is_no_correction():
    toml = 'topic = "t"\nage = "clock"'
    here, there = Bench(toml, DATED), Bench(toml, DATED)
    here.send("t", {"vib": 1})
    there.add("a", toml, here.intake.unsaved()["asset/a"])
    there.clock_error = -500 * HOUR  # its steady clock is that far ahead
    assert there.send("t", {"vib": 1}, at=502 * HOUR) == [(2, 1)]
