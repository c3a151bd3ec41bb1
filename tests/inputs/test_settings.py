import subprocess
import sys
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.config.inputs import InputKeys, parse_input
from edge_agent.errors import UserError
from edge_agent.protocols.mqtt.topics import covers
from tests.plant import profile

T = 'topic = "t"\n'
PLC = 'modbus.host = "plc"\n'


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        ("", "assets.p.topic is missing"),
        ("topic = 7", "Give a topic in quotes"),
        ('topic = "a/#/b"', "only be the last level"),
        ('topic = "a/b+"', "whole levels"),
        (T + 'format = "kepwear"', 'Did you mean "kepware"?'),
        (T + 'format = "sparkplug"', "spBv1.0/group/DDATA/node/device"),
        (T + "hold = 60", "with its unit"),
        (T + 'window = "1m"', '"10min"'),
        (T + "window = 0", "above 0"),
        (T + 'reduce = "rms"', "assets.p.window is missing"),
        (T + 'window = 1\nreduce = "median"', '"mean", "rms", "max", "last"'),
        (T + 'running = "rpm = 5"', "speed > 100"),
        (T + 'tags.vibe = "x"', 'no column "vibe". Did you mean "vib"?'),
        (T + "tags.vib = { scal = 2 }", 'Did you mean "scale"?'),
        (T + "tags.vib = { scale = 0 }", "assets.p.tags.vib.scale is 0"),
        (T + "tags.vib = { scale = nan }", "Give a number"),
        (T + "start_age = 5", 'Set age = "clock"'),
        (T + "tags.vib = { holding = 1 }", "[assets.p.modbus]"),
        (PLC, "no registers"),
        ("modbus.port = 502", "assets.p.modbus.host is missing"),
        (PLC + "tags.vib = { holding = 1, input = 1 }", "needs one address"),
        (PLC + 'tags.vib = { holding = 65535, type = "int32" }', "from 0 to 65534"),
        (PLC + "tags.vib = { holding = 1 }", 'no source for "temp"'),
    ],
)
def test_mistake_is_named_with_its_fix(toml, said):
    with pytest.raises(UserError) as caught:
        parse_input("p", tomllib.loads(toml)).check(profile())
    assert said in str(caught.value)


def test_clock_cannot_count_cycles():
    with pytest.raises(UserError, match="counts in cycles"):
        parse_input("p", {"topic": "t", "age": "clock"}).check(profile(unit="cycles"))


def test_value_tags_that_are_topics_need_no_other():
    table = {"format": "value", "tags": {"hours": "p/h", "vib": "q/v", "temp": "r"}}
    assert parse_input("p", table).topics == ("p/h", "q/v", "r")


def test_sparkplug_device_needs_all_messages_of_its_node():
    table = {"format": "sparkplug", "topic": "spBv1.0/g/DDATA/n/d"}
    assert parse_input("p", table).topics == ("spBv1.0/g/+/n/#",)


keys = st.sampled_from(
    [*InputKeys.__struct_fields__, "vib", "tag", "scale", "host", "holding", "type"]
)
leaves = st.one_of(
    st.booleans(), st.integers(), st.floats(), st.dates(), st.sampled_from(["", "t", "1h", "value"])
)
trees = st.recursive(
    leaves, lambda x: st.lists(x, max_size=2) | st.dictionaries(keys, x, max_size=3)
)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.dictionaries(keys, trees, max_size=3))
def test_any_table_is_accepted_or_refused_by_name(table):
    try:
        parse_input("p", {"topic": "t", **table}).check(profile())
    except UserError as error:
        assert "assets.p" in str(error)


levels = st.lists(st.sampled_from(["a", "b", "", "$s"]), min_size=1, max_size=3)
filters = st.tuples(st.lists(st.sampled_from(["a", "b", "+", "$s"]), max_size=3), st.booleans())


@settings(max_examples=300)
@given(filters.map(lambda f: "/".join(f[0] + ["#"] * f[1])).filter(bool), levels.map("/".join))
def test_filters_match_as_they_do_in_paho(topic_filter, topic):
    from paho.mqtt.client import topic_matches_sub

    assert covers(topic_filter, topic) == topic_matches_sub(topic_filter, topic)


def test_inputs_import_no_heavy_library_and_no_unused_format():
    code = (
        "import sys, edge_agent.inputs.intake, edge_agent.protocols.modbus.poller;"
        "edge_agent.inputs.intake.Intake({});"
        "unused = {'numpy', 'onnxruntime', 'pymodbus', 'edge_agent.protocols.sparkplug.codec'};"
        "sys.exit(bool(unused & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
