"""Payloads come from npm's codec wherever it can write them."""

import gzip
import math
import zlib

import pytest

from edge_agent import protobuf
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import DataType, Metric, Payload
from tests import tahu
from tests.plant import START, Bench

ASSET = 'topic = "spBv1.0/g/DDATA/n/d"\nformat = "sparkplug"\n'
NOW = START * 1000
SCALARS = [
    ("Int8", -128),
    ("Int16", -32_768),
    ("Int32", -(2**31)),
    ("Int32", 2**31 - 1),
    ("Int64", -(2**40)),
    ("UInt8", 255),
    ("UInt16", 65_535),
    ("UInt64", 2**52),
    ("Float", 0.15625),
    ("Double", math.pi),
    ("Double", 0.0),
    ("Double", None),
    ("Boolean", True),
    ("Boolean", False),
    ("String", "größe"),
    ("String", ""),
    ("DateTime", NOW),
]


def both_spellings():
    ours, theirs = [], []
    for index, (kind, value) in enumerate(SCALARS):
        properties = {"Quality": -1, "engUnit": "h"}
        ours.append(
            Metric(f"m{index}", DataType[kind.upper()], value, NOW, index, True, properties)
        )
        theirs.append(
            {"name": f"m{index}", "type": kind, "value": value, "timestamp": NOW, "alias": index}
            | {"isHistorical": True}
            | {
                "properties": {
                    "Quality": {"type": "Int32", "value": -1},
                    "engUnit": {"type": "String", "value": "h"},
                }
            }
        )
    return Payload(NOW, tuple(ours), 0), {"timestamp": NOW, "metrics": theirs, "seq": 0}


def test_we_read_what_tahu_writes():
    ours, theirs = both_spellings()
    assert codec.decode(*tahu.encode([theirs])) == ours


def test_tahu_reads_what_we_write():
    ours, theirs = both_spellings()
    assert tahu.decode([codec.encode(ours)]) == [theirs]


def test_uint32_is_read_from_either_field():
    (in_long,) = tahu.encode([{"metrics": [{"name": "m", "type": "UInt32", "value": 2**32 - 1}]}])
    in_int = codec.encode(Payload(None, (Metric("m", DataType.UINT32, 2**32 - 1),)))
    assert in_long != in_int
    assert codec.decode(in_long) == codec.decode(in_int)
    assert codec.decode(in_int).metrics[0].value == 2**32 - 1


def test_template_members_are_tags_and_data_sets_are_passed_over():
    def number(name, value):
        return {"name": name, "type": "Double", "value": value}

    instance = {"templateRef": "Motor", "metrics": [number("vib", 2), number("temp", 3)]}
    table = {"numOfColumns": 1, "types": ["Double"], "columns": ["x"], "rows": [[1]]}
    metrics = [
        number("hours", 1),
        {"name": "M1", "type": "Template", "value": instance},
        {"name": "log", "type": "DataSet", "value": table},
    ]
    bench = Bench(ASSET + 'tags = { vib = "M1/vib", temp = "d/M1/temp" }')
    assert bench.send("spBv1.0/g/DDATA/n/d", *tahu.encode([{"metrics": metrics}])) == [(1, 2, 3)]


def payload(*metrics, at=0):
    return codec.encode(Payload(NOW + at * 1000, metrics))


def birth(bench, device="d", names=("hours", "vib", "temp"), session=3):
    bench.send("spBv1.0/g/NBIRTH/n", payload(Metric("bdSeq", DataType.INT64, session)))
    metrics = [Metric(name, DataType.INT16, None, alias=a) for a, name in enumerate(names)]
    return bench.send(f"spBv1.0/g/DBIRTH/n/{device}", payload(*metrics))


def data(bench, values, device="d", at=0):
    metrics = [Metric(None, None, value, alias=alias) for alias, value in values.items()]
    return bench.send(f"spBv1.0/g/DDATA/n/{device}", payload(*metrics, at=at), at)


def test_alias_and_type_come_from_the_birth():
    bench = Bench(ASSET)
    assert birth(bench) == []
    assert data(bench, {0: 1, 1: 2**32 - 5, 2: 2**16 - 7}) == [(1, -5, -7)]
    assert bench.intake.requests() == []


def test_new_birth_replaces_the_aliases():
    bench = Bench(ASSET)
    birth(bench)
    birth(bench, names=("temp", "vib", "hours"))
    assert data(bench, {0: 30, 1: 20, 2: 10}) == [(10, 20, 30)]


def test_unknown_alias_is_rejected_and_a_rebirth_is_asked_for_again_after_a_minute():
    bench, asked = Bench(ASSET), []
    for second in range(0, 150, 10):
        assert data(bench, {0: 1}, at=second) == ["unknown_alias"]
        bench.wait(10)
        asked += bench.intake.requests()
    assert [topic for topic, _ in asked] == ["spBv1.0/g/NCMD/n"] * 2
    (metric,) = tahu.decode([asked[0][1]])[0]["metrics"]
    assert (metric["name"], metric["type"], metric["value"]) == (
        "Node Control/Rebirth",
        "Boolean",
        True,
    )


def test_rebirth_requests_can_be_turned_off():
    bench = Bench(ASSET + "rebirth = false")
    data(bench, {0: 1})
    assert bench.intake.requests() == []


@pytest.mark.parametrize(
    ("topic", "session", "temp"),
    [
        ("DDEATH/n/d", None, None),
        ("NDEATH/n", 3, None),
        ("NDEATH/n", 2, 9),
        ("DDEATH/n/e", None, 9),
    ],
)
def test_death_ends_held_values_unless_it_is_late_or_anothers(topic, session, temp):
    bench = Bench(ASSET)
    birth(bench)
    data(bench, {0: 1, 1: 1, 2: 9})
    certificate = payload(Metric("bdSeq", DataType.INT64, session)) if session else payload()
    assert bench.send(f"spBv1.0/g/{topic}", certificate) == []
    bench.send(*named(hours=2, vib=2))
    assert bench.wait(6) == [(2, 2, temp)]


def test_metric_of_the_node_is_not_taken_for_the_devices():
    bench = Bench(ASSET)
    named = [Metric(name, DataType.DOUBLE, 1.0) for name in ("hours", "vib", "temp")]
    assert bench.send("spBv1.0/g/NDATA/n", payload(*named)) == []
    assert bench.send("spBv1.0/g/NDATA/n", payload(Metric(None, None, 1, alias=77))) == []
    assert bench.send("spBv1.0/g/DCMD/n/d", payload(*named)) == []


@pytest.mark.parametrize(
    ("value", "quality", "read"),
    [(2.0, 192, 2), (2.0, 0, None), (2.0, 500, None), (math.nan, 192, None)],
)
def test_bad_quality_is_a_missing_value(value, quality, read):
    metrics = [
        Metric("hours", DataType.DOUBLE, 1.0),
        Metric("vib", DataType.FLOAT, value, properties={"Quality": quality}),
        Metric("temp", DataType.DOUBLE, 3.0),
    ]
    assert Bench(ASSET).send("spBv1.0/g/DDATA/n/d", payload(*metrics)) == [(1, read, 3)]


def compressed(body):
    return protobuf.block(4, b"SPBV1.0_COMPRESSED") + protobuf.block(5, body)


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_compressed_payload_is_read(compress):
    inner = payload(Metric("m", DataType.DOUBLE, 1.5))
    assert codec.decode(compressed(compress(inner))) == codec.decode(inner)


def nested(depth):
    data = b""
    for _ in range(depth):
        data = protobuf.block(2, protobuf.block(18, data))
    return data


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (compressed(zlib.compress(bytes(20_000_000))), "too_large"),
        (nested(2000), "wrong_format"),
        (b"\x12\x00" * (codec.MAX_METRICS + 1), "too_large"),
        (b"\x12\xff", "wrong_format"),
    ],
    ids=["inflates", "deep", "many", "cut"],
)
def test_payload_past_the_limits_is_refused(data, reason):
    assert Bench(ASSET).send("spBv1.0/g/DDATA/n/d", data) == [reason]


def named(at=0, historical=False, **values):
    metrics = [Metric(k, None, v, NOW + at * 1000, None, historical) for k, v in values.items()]
    return "spBv1.0/g/DDATA/n/d", payload(*metrics, at=at), at


def test_data_without_a_birth_ask_once_for_one_and_an_integers_sign_is_not_guessed():
    bench = Bench(ASSET)
    assert bench.send(*named(hours=1, vib=2, temp=2**32 - 5)) == [(1, 2, None)]
    assert [topic for topic, _ in bench.intake.requests()] == ["spBv1.0/g/NCMD/n"]
    bench.send(*named(at=600, hours=2, vib=2, temp=3))
    assert bench.intake.requests() == []


def test_data_after_a_death_mean_that_a_birth_was_missed():
    bench = Bench(ASSET)
    birth(bench)
    bench.send("spBv1.0/g/NDEATH/n", payload(Metric("bdSeq", DataType.INT64, 3)))
    data(bench, {0: 1, 1: 1, 2: 1})
    assert len(bench.intake.requests()) == 1


def test_node_that_must_not_be_asked_is_not_asked_for_another_assets_sake():
    bench = Bench(a=ASSET + "rebirth = false", b=ASSET.replace("/n/", "/other/"))
    data(bench, {0: 1})
    bench.send("spBv1.0/g/DBIRTH/other/d", payload())
    assert bench.intake.requests() == []


def test_backlog_does_not_replace_a_live_value():
    bench = Bench(ASSET)
    birth(bench)
    assert bench.send(*named(at=100, hours=10, vib=2, temp=30)) == [(10, 2, 30)]
    assert bench.send(*named(at=50, historical=True, hours=5, vib=1, temp=99)) == []
    bench.send(*named(at=200, hours=11, vib=3))
    assert bench.wait(6) == [(11, 3, 30)]
    assert bench.send(*named(at=300, historical=True, hours=12, vib=4, temp=31)) == [(12, 4, 31)]


def test_members_of_a_template_may_go_by_alias():
    def instance(*, with_names):
        members = [
            {"alias": alias, "type": "Double", "value": alias + 10 * (not with_names)}
            | ({"name": name} if with_names else {})
            for alias, name in enumerate(["hours", "vib", "temp"], 1)
        ]
        metric = {"alias": 9, "type": "Template", "value": {"templateRef": "M", "metrics": members}}
        return {"metrics": [metric | ({"name": "M1"} if with_names else {})]}

    born, sent = tahu.encode([instance(with_names=True), instance(with_names=False)])
    bench = Bench(ASSET + 'tags = { hours = "M1/hours", vib = "M1/vib", temp = "M1/temp" }')
    assert bench.send("spBv1.0/g/DBIRTH/n/d", born) == [(1, 2, 3)]
    assert bench.send("spBv1.0/g/DDATA/n/d", sent) == [(11, 12, 13)]
