"""A calendar that was fitted on a log needs only the time."""

import pytest

from tests.plant import Bench, kepware, profile

CALENDAR = profile(dated=None, readings=(), time="time")
CLOCK = 'age = "clock"\nstart_age = 100\n'


def test_age_alone_is_a_reading():
    bench = Bench('topic = "t"', CALENDAR)
    assert bench.send("t", {"time": 5}) == [(5,)]
    assert bench.send("t", {"hours": 6}) == ["no_values"]
    assert "time" in bench.errors[0]


def test_date_alone_is_a_reading():
    bench = Bench('topic = "t"', CALENDAR)
    assert bench.send("t", {"time": "1970-01-02T00:00:00Z"}) == [(None,)]
    assert bench.readings[0].timestamp == 86400


def test_hour_meter_on_a_topic_of_its_own():
    bench = Bench('topic = "p/meter"\nformat = "value"', CALENDAR)
    assert [bench.send("p/meter", hours) for hours in (7, 8)] == [[(7,)], [(8,)]]


@pytest.mark.parametrize("form", ["json", "kepware"])
def test_with_a_counted_age_any_message_is_a_reading(form):
    bench = Bench(f'topic = "t"\nformat = "{form}"\n{CLOCK}', CALENDAR)
    for at in 0, 7200:
        bench.send("t", kepware(at, flow=3) if form == "kepware" else {"flow": 3}, at)
    assert [reading.age for reading in bench.readings] == [100, 102]
    assert not bench.problems()


def test_counted_age_leaves_out_stops():
    bench = Bench(f'topic = "t"\nrunning = "flow > 1"\n{CLOCK}', CALENDAR)
    for hour, flow in enumerate([3, 3, 0, 0, 3, 3]):
        bench.send("t", {"flow": flow}, hour * 3600)
    assert [reading.age for reading in bench.readings] == [100, 101, 102, 103]
