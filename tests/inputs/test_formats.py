import json

import pytest
import tomlkit

from edge_agent.inputs.formats import FORMATS, detect
from edge_agent.protocols.message import MAX_DEPTH, MAX_TEXT_BYTES, Message
from tests.plant import START, Bench, kepware, profile, published

ROWS = [
    {"hours": 1, "vib": 0.1, "temp": 40.0},
    {"hours": 2, "vib": 0.2, "temp": 40.0},
    {"hours": 3, "vib": None, "temp": 41.5},
    {"hours": 4, "vib": 0.2, "temp": 41.5},
    {"hours": 5, "vib": 0.2, "temp": 41.5},
    {"hours": 6, "vib": -1e-7, "temp": 39.0},
]
FORMS = [*FORMATS, "nested"]


@pytest.mark.parametrize(
    ("form", "restarts"),
    # After a restart, Sparkplug's aliases need a new birth.
    [(form, False) for form in FORMS] + [(form, True) for form in FORMS if form != "sparkplug"],
)
def test_every_format_gives_the_rows_that_were_sent(form, restarts):
    settings, messages = published(form, "a", ROWS)
    bench, results = Bench(tomlkit.dumps(settings)), []
    for topic, payload in messages:
        results += bench.send(topic, payload)
        if restarts:
            bench.restart()
    assert results == [tuple(row.values()) for row in ROWS]
    assert not bench.problems()


@pytest.mark.parametrize("form", FORMS)
def test_every_format_is_told_from_the_others(form):
    settings, messages = published(form, "a", ROWS)
    assert {detect(Message(*message, START)) for message in messages} == {settings["format"]}


def test_json_message_is_a_reading_at_once_and_an_absent_sensor_is_missing():
    bench = Bench('topic = "t"')
    assert bench.send("t", {"hours": 1, "vib": 2, "temp": 3, "note": "x"}) == [(1, 2, 3)]
    assert bench.send("t", {"hours": 2, "temp": 4}) == [(2, None, 4)]
    assert bench.send("t", [{"hours": 3, "vib": 1}, {"hours": 4, "vib": None}]) == [
        (3, 1, None),
        (4, None, None),
    ]


def test_paths_reach_into_objects_and_lists_and_a_key_with_dots_wins():
    bench = Bench('topic = "t"\ntags = { hours = "$.a.h", vib = "axes[1].rms", temp = "b.c" }')
    message = {"a": {"h": 7}, "axes": [{"rms": 1}, {"rms": 2}], "b.c": 3, "b": {"c": 4}}
    assert bench.send("t", message) == [(7, 2, 3)]


def test_dated_model_takes_the_message_date_or_else_the_time_of_receipt():
    bench = Bench('topic = "t"', profile(dated=True, time="when"))
    bench.send("t", {"when": "2025-01-01T02:00:00+01:00", "vib": 1}, at=5)
    bench.send("t", {"vib": 1}, at=7200)
    assert [(r.age, r.timestamp) for r in bench.readings] == [
        (None, START + 3600),
        (None, START + 7200),
    ]


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_telegraf_timestamp_is_read_in_any_of_its_units(scale):
    bench = Bench('topic = "t"\nformat = "telegraf"')
    fields = {"hours": 1, "vib": 2, "temp": 3}
    bench.send("t", {"name": "m", "fields": fields, "timestamp": (START - 60) * scale})
    assert bench.readings[0].timestamp == START - 60


def test_telegraf_batch_is_shared_out_by_its_tags_and_names():
    common = 'topic = "t"\nformat = "telegraf"\ntags = { vib = "vib.value", temp = "temp.value" }\n'
    bench = Bench(p7=common + "match = { pump = 7 }", p8=common + 'match = { pump = "8" }')
    metrics = [
        {"name": name, "tags": {"pump": pump}, "fields": fields, "timestamp": START}
        for pump, base in (("7", 0), ("8", 10))
        for name, fields in (
            ("vib", {"value": base + 2}),
            ("temp", {"value": base + 3}),
            ("meter", {"hours": base + 1}),
        )
    ]
    assert bench.send("t", {"metrics": metrics}) == [("p7", (1, 2, 3)), ("p8", (11, 12, 13))]


def test_kepware_message_with_several_times_gives_its_readings_in_order():
    bench = Bench('topic = "t"\nformat = "kepware"')
    later, earlier = kepware(60, hours=2, vib="5.5", temp=True), kepware(0, hours=1, vib=4, temp=0)
    assert bench.send("t", {"values": later["values"] + earlier["values"]}) == [
        (1, 4, 0),
        (2, 5.5, 1),
    ]


def test_siemens_records_and_numbered_tags():
    bench = Bench('topic = "t"\nformat = "siemens"\ntags = { hours = 101, vib = 102, temp = 103 }')
    vals = [
        {"id": "101", "qc": 3, "val": 9},
        {"id": 102, "qc": 0, "val": 1},
        {"id": "103", "val": "2"},
    ]
    assert bench.send("t", {"records": [{"ts": "2025-01-01T00:01:00Z", "vals": vals}]}) == [
        (9, None, 2)
    ]
    assert bench.readings[0].timestamp == START + 60


@pytest.mark.parametrize(
    ("text", "result"),
    [
        (b"3.4", 3.4),
        (b' "3.4"\r\n', 3.4),
        (b"\xef\xbb\xbf3.4\0", 3.4),
        (b"3,4", 3.4),
        (b"true", 1),
        (b"null", None),
        (b"1,234", "wrong_type"),
        (b"1_0", "wrong_type"),
        (b"high", "wrong_type"),
        (b"NaN", None),
        (b'{"v": 1}', "wrong_format"),
    ],
)
def test_value_on_a_topic_of_its_own_needs_no_tag(text, result):
    bench = Bench('topic = "p/x"\nformat = "value"', profile(dated=True, readings=("vib",)))
    assert bench.send("p/x", text) == [result if isinstance(result, str) else (None, result)]


def test_value_tags_may_be_whole_topics_or_their_last_levels():
    tags = 'tags = { hours = "p/7/h", vib = "drive/rms", temp = "t" }'
    bench = Bench(f'topic = "p/7/#"\nformat = "value"\n{tags}')
    sent = [("p/7/h", 1), ("p/7/drive/rms", 2), ("p/7/free/rms", 99), ("p/7/oil/t", 3)]
    assert [one for message in sent for one in bench.send(*message)] == [(1, 2, 3)]


GARBAGE = {
    "not_utf8": [b"\xff\xfe{}"],
    "not_json": [b"", b"{", b"hours=1", b'{"hours": ' + b"9" * 5000 + b"}"],
    "wrong_format": [b"3.4", b"[]", b"[1]", b"null", b'"text"'],
    "too_deep": [b"[" * 100_000, b'{"a":' * (MAX_DEPTH + 1) + b"1" + b"}" * (MAX_DEPTH + 1)],
    "too_large": [
        b" " * (MAX_TEXT_BYTES + 1),
        json.dumps({"a": [0] * 60_000}).encode(),
        json.dumps({"k" * 400_000: list(range(40_000))}).encode(),
    ],
    "wrong_type": [{"hours": 9, "vib": v} for v in ("high", True, [1], {"v": 1})]
    + [{"hours": "nine", "vib": 1}],
    "not_finite": [b'{"hours": 9, "vib": NaN}', b'{"hours": 1e999, "vib": 1}'],
    "out_of_range": [{"hours": 9, "vib": 1e18}, {"hours": 10**400, "vib": 1}],
    "bad_time": [{"hours": -1, "vib": 1}],
    "no_values": [{}, {"hours": 9}, {"hours": 9, "other": 1}],
}


@pytest.mark.parametrize(
    ("reason", "payload"),
    [
        pytest.param(reason, payload, id=f"{reason}-{index}")
        for reason, payloads in GARBAGE.items()
        for index, payload in enumerate(payloads)
    ],
)
def test_bad_message_is_rejected_by_reason_and_changes_nothing(reason, payload):
    bench = Bench('topic = "t"')
    bench.send("t", {"hours": 1, "vib": 1})
    bench.intake.unsaved()
    assert bench.send("t", payload) == [reason]
    assert bench.intake.unsaved() == {}


def test_nesting_up_to_the_limit_is_read():
    message = {
        "hours": 1,
        "vib": 2,
        "deep": json.loads("[" * (MAX_DEPTH - 1) + "]" * (MAX_DEPTH - 1)),
    }
    assert Bench('topic = "t"').send("t", message) == [(1, 2, None)]


def test_bad_value_in_another_assets_tag_does_no_harm():
    common = 'topic = "t"\nformat = "kepware"\n'
    bench = Bench(a=common, b=common + 'tags = { vib = "other" }')
    assert bench.send("t", kepware(0, hours=1, vib=2, temp=3, other="high")) == [
        (1, 2, 3),
        ("b", "wrong_type"),
    ]
