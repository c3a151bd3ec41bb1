"""Whatever arrives, the intake answers with readings or rejections and goes on working."""

import json
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.inputs.discovery.catalog import Catalog
from edge_agent.inputs.discovery.suggest import suggest
from edge_agent.inputs.formats import FORMATS
from edge_agent.protocols.message import Message
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import DataType, Metric, Payload
from tests.plant import START, Bench, kepware, profile

TOPIC = "spBv1.0/g/DDATA/n/hours"
WORDS = (
    "hours vib temp on values id v q t timestamp vals val qc ts records metrics fields name tags"
)
EXTRAS = [
    "",
    'window = "1min"\nrunning = "on"',
    'window = 0.001\ntimestamp = "ts"',
    'age = "clock"',
]

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.floats(),
    st.integers(),
    st.sampled_from(
        [10**400, START, START * 1000, "2025-01-01", "0001-01-01T00:00+14:00", "\ud800"]
    ),
    st.sampled_from(WORDS.split()),
)
documents = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(WORDS.split()), inner, max_size=5)
    ),
    max_leaves=10,
)
names = st.sampled_from(["hours", "vib", "temp", "on", "ts"])
anything = scalars | documents
rows = st.dictionaries(names, anything)


def listing(**keys):
    return st.lists(st.fixed_dictionaries({"id": names | anything}, optional=keys), max_size=4)


shaped = st.one_of(
    rows,
    st.fixed_dictionaries(
        {"fields": rows}, optional={"timestamp": anything, "tags": anything, "name": anything}
    ),
    st.fixed_dictionaries({"values": listing(v=anything, q=anything, t=anything)}),
    st.fixed_dictionaries({"vals": listing(val=anything, qc=anything, ts=anything)}),
)


def everything(extra, dated):
    assets = {form: f'topic = "spBv1.0/#"\nformat = "{form}"\n{extra}' for form in FORMATS}
    return Bench(model=profile(dated=dated, typical_step=1.0), **assets)


def check(bench, messages):
    catalog = Catalog("name")
    for topic, payload in messages:
        bench.send(topic, payload)
        catalog.add(Message(topic, payload, START))
    bench.wait(1000)
    for reading in bench.readings:
        assert all(math.isnan(value) or abs(value) <= 1e15 for value in reading.values)
        assert 0 <= reading.timestamp < 2.6e11
        assert reading.age is None or 0 <= reading.age <= 1e15
    for text in [*bench.errors, *map(bench.problems, FORMATS), *catalog.lines()]:
        assert len(text.encode()) < 5000
    (suggest(catalog, bench.model, "m.rul", None) or "").encode()
    bench.restart()


@settings(max_examples=60)
@given(
    st.sampled_from(EXTRAS),
    st.sampled_from([True, False, None]),
    st.lists(
        (shaped | documents).map(lambda one: json.dumps(one).encode()) | st.binary(), max_size=4
    ),
)
def test_any_document(extra, dated, payloads):
    check(everything(extra, dated), [(TOPIC, payload) for payload in payloads])


def seeds():
    metrics = tuple(
        Metric(name, kind, value, START * 1000, alias, True, {"Quality": 192})
        for alias, (name, kind, value) in enumerate(
            [
                ("hours", DataType.INT32, 5),
                ("vib", DataType.FLOAT, 0.5),
                ("temp", DataType.DOUBLE, 3.0),
                ("on", DataType.BOOLEAN, True),
                ("bdSeq", DataType.INT64, 1),
                ("ts", DataType.DATETIME, START * 1000),
                ("note", DataType.STRING, "x"),
            ]
        )
    )
    bare = tuple(Metric(None, None, metric.value, alias=metric.alias) for metric in metrics)
    row = {"hours": 1, "vib": 2.5, "temp": 3, "on": True}
    texts = [row, kepware(0, **row), {"fields": row, "timestamp": START}, 3.25]
    return [codec.encode(Payload(START * 1000, some, 1)) for some in (metrics, bare)] * 2 + [
        json.dumps(text).encode() for text in texts
    ]


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [40, pytest.param(4000, marks=pytest.mark.soak)])
def test_damaged_messages(rounds):
    chance, originals, accepted = random.Random(6), seeds(), 0
    for _ in range(rounds):
        messages = []
        for _ in range(50):
            data = bytearray(chance.choice(originals))
            for _ in range(chance.randint(0, 3)):
                at = chance.randrange(len(data) + 1)
                data[at : at + chance.randint(0, 2)] = chance.randbytes(chance.randint(0, 2))
            kind = chance.choice(["DBIRTH/n/hours", "DDATA/n/hours", "DDATA/n/vib", "NDEATH/n"])
            messages.append((f"spBv1.0/g/{kind}", bytes(data)))
        bench = everything(chance.choice(EXTRAS), chance.choice([True, False, None]))
        check(bench, messages)
        accepted += len(bench.readings)
    assert accepted > rounds, "the damage must leave enough whole to reach the assembler"
