"""A value that its source calls bad, or no longer sends, is missing."""

import math

import pytest

from tests.plant import START, Bench, kepware, profile

TELEGRAF = 'topic = "t"\nformat = "telegraf"\n'
GOOD = "The operation succeeded. StatusGood (0x0)"
UNCERTAIN = "Whatever was updating this value has stopped doing so. StatusUncertain (0x40900000)"


def metric(at, tags=None, **fields):
    return {"name": "m", "tags": tags or {}, "fields": fields, "timestamp": START + at}


def settled(bench, *payloads, topic="t"):
    return [one for payload in payloads for one in bench.send(topic, payload)] + bench.wait(6)


def node(at, name, value, quality=GOOD):
    """As Telegraf's OPC UA inputs send it."""
    return metric(at, {"id": name}, Quality=quality, **({} if value is None else {name: value}))


@pytest.mark.parametrize(("hold", "vib"), [("", None), ('hold = "1d"', 2)])
def test_field_that_telegraf_leaves_out_is_missing_unless_hold_is_set(hold, vib):
    bench = Bench(TELEGRAF + hold)
    settled(bench, metric(0, hours=0, vib=2, temp=3))
    for hours in 1, 2, 3:
        bench.restart()
        assert settled(bench, metric(60 * hours, hours=hours, temp=3)) == [(hours, vib, 3)]


def test_sensor_that_stays_missing_is_named_until_it_returns():
    bench = Bench(TELEGRAF)
    settled(bench, metric(0, hours=0, vib=2, temp=3))
    settled(bench, *[metric(60 * hours, hours=hours, temp=3) for hours in (1, 2, 3)])
    assert '"vib" has had no good value in the last 3 readings' in bench.problems()
    settled(bench, metric(600, hours=4, vib=2, temp=3))
    assert not bench.problems()


def test_polled_value_that_comes_apart_from_the_age_counts_once():
    bench = Bench(TELEGRAF)
    assert settled(bench, metric(0, vib=2, temp=3)) == []
    assert settled(bench, metric(60, hours=1)) == [(1, 2, 3)]
    assert settled(bench, metric(120, hours=2)) == [(2, None, None)]


def test_register_of_a_dead_server_is_not_held_beside_a_topic():
    bench = Bench('topic = "t"\nmodbus.host = "plc"\ntags.vib = { holding = 0 }')
    bench.send("$modbus/a", {"vib": 2})
    assert settled(bench, {"hours": 1, "temp": 3}) == [(1, 2, 3)]
    assert settled(bench, {"hours": 2, "temp": 3}) == [(2, None, 3)]


def test_window_does_not_repeat_the_last_value_of_a_dead_sensor():
    bench = Bench(TELEGRAF + "window = 1")
    later = [metric(60 * hours, hours=hours, temp=3) for hours in (1, 2)]
    assert settled(bench, metric(0, hours=0, vib=2, temp=3), *later) == [(0, 2, 3), (1, None, 3)]


@pytest.mark.parametrize(
    ("failure", "vib"),
    [
        (node(50, "vib", 2, UNCERTAIN), None),
        (node(0, "vib", 2, UNCERTAIN), None),
        (node(50, "vib", 2, "StatusBadSensorFailure (0x808C0000)"), None),
        (node(-START - 62_135_596_800, "vib", None, "StatusBadNoCommunication (0x80310000)"), None),
        (node(50, "vib", None), None),
        (metric(50, {"id": "vib", "Quality": UNCERTAIN}, vib=2), None),
        (node(50, "other", None, UNCERTAIN), 2),
    ],
    ids=["uncertain", "old time", "bad", "no field", "nan", "as a tag", "another node"],
)
def test_opc_ua_node_holds_until_it_fails(failure, vib):
    bench = Bench(TELEGRAF)
    settled(bench, node(0, "hours", 0), node(0, "vib", 2), node(0, "temp", 3))
    bench.restart()
    assert settled(bench, failure) == []
    assert settled(bench, node(60, "hours", 1)) == [(1, vib, 3)]


@pytest.mark.parametrize(
    "text", [b"nan", b"NaN", b"None", b"null", b"-inf", b"N/A", b"Bad", b"", b"high", b"1e30"]
)
def test_value_topic_without_a_number_ends_the_held_value(text):
    bench = Bench('topic = "p/+"\nformat = "value"')
    for tag, value in ("hours", 1), ("vib", 2), ("temp", 3), ("vib", text):
        bench.send(f"p/{tag}", value)
    bench.wait(6)
    assert settled(bench, 2, topic="p/hours") == [(2, None, 3)]


def test_nan_beside_a_good_value_is_missing():
    assert Bench('topic = "t"').send("t", {"hours": 1, "vib": math.nan, "temp": 3}) == [
        (1, None, 3)
    ]


def with_quality(form, code):
    if form == "kepware":
        message = kepware(0, vib=2)
        message["values"][0]["q"] = code
        return message
    if form == "siemens":
        return {"vals": [{"id": "vib", "val": 2, "qc": code}]}
    return metric(0, vib=2, Quality=code) if form == "telegraf" else code


@pytest.mark.parametrize(
    ("form", "good", "bad", "unknown"),
    [
        ("kepware", [True, 1, "true", 192, "Good"], [False, 0, 24, 64, "Bad"], [7, "meh"]),
        ("siemens", [2, 3, "3", 192], [0, 1, "1", "BAD"], [5]),
        ("telegraf", ["OK (0x0)", "0xC0", 192], [UNCERTAIN, "Bad", 2**31], ["meh"]),
        (
            "json",
            [
                {"vib": {"value": 2, "quality": "Good"}},
                {"vib": {"v": 2, "q": 192}},
                {"vib": {"value": 2, "statusCode": {"value": 0, "name": "Good"}}},
                {"vib": 2, "StatusCode": 0},
                {"vib": 2, "status": "fault", "q": 24, "linkquality": 24, "temp_quality": "Bad"},
            ],
            [
                {"vib": {"value": 2, "quality": "Bad_Stale"}},
                {"vib": {"value": 2, "quality": 500}},
                {"vib": {"val": 2, "q": False}},
                {"vib": {"Value": 2, "StatusCode": 0x40900000}},
                {"vib": 2, "vib_quality": 24},
                {"vib": 2, "QualityVib": "uncertain"},
                {"vib": 2, "quality": "Bad"},
                {"vib": 2, "valid": 0},
                {"vib": 2, "status": "BadDeviceFailure"},
            ],
            [{"vib": {"value": 2, "quality": 0}}, {"vib": 2, "quality": 84}],
        ),
    ],
)
def test_every_format_judges_quality_as_files_do(form, good, bad, unknown):
    for code in [*good, *bad, *unknown]:
        bench = Bench(f'topic = "t"\nformat = "{form}"', profile(dated=True, readings=("vib",)))
        is_bad, is_unknown = (any(code is one for one in codes) for codes in (bad, unknown))
        assert bench.send("t", with_quality(form, code)) == [(None, None if is_bad else 2)], code
        assert ("is not understood" in bench.problems()) == is_unknown, code


def test_192_shows_that_0_is_bad_also_after_a_restart():
    bench = Bench('topic = "t"\ntags.vib = "d.value"')
    assert bench.send("t", {"hours": 1, "d": {"value": 2, "quality": 192}}) == [(1, 2, None)]
    bench.restart()
    assert bench.send("t", {"hours": 2, "d": {"value": 2, "quality": 0}}) == [(2, None, None)]


def test_quality_of_a_message_reaches_nested_values_but_not_the_age():
    bench = Bench('topic = "t"\ntags.vib = "d.rms"')
    assert bench.send("t", {"hours": 1, "quality": "Bad", "d": {"rms": 2}}) == [(1, None, None)]


def test_column_of_the_model_that_is_named_quality_is_a_value():
    bench = Bench('topic = "t"', profile(readings=("vib", "quality")))
    results = [bench.send("t", {"hours": 1, "vib": 2, "quality": q}) for q in (192, 24)]
    assert results == [[(1, 2, 192)], [(1, 2, 24)]]
