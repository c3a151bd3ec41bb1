from pathlib import Path

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config import schema as configuration
from edge_agent.config.editing import put
from edge_agent.config.schema import load_config, parse_config
from edge_agent.errors import UserError

PATH = Path("/plant/agent.toml")
GOOD = """
[agent]
id = "gw1"
[assets.pump7]
model = "pump.rul"
topic = "plant/pump7"
"""


def with_key(key, value):
    document = tomlkit.parse(GOOD)
    put(document, key, value)
    return parse_config(tomlkit.dumps(document), PATH)


def test_relative_paths_start_at_the_file():
    config = parse_config(GOOD, PATH)
    assert config.agent.state_dir == Path("/plant/state")
    assert config.assets["pump7"].model == Path("/plant/pump.rul")


def test_file_saved_by_notepad_is_read(tmp_path):
    (tmp_path / "a.toml").write_bytes(GOOD.replace("\n", "\r\n").encode("utf-8-sig"))
    assert load_config(tmp_path / "a.toml").agent.id == "gw1"


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        ("format", "json", "the version of this file"),
        ("mqt.host", "x", 'no section "mqt". Did you mean "mqtt"'),
        ("assets.pump7.leadtime", 5, 'Did you mean "lead_time"'),
        ("assets.pump7.lead_time", -5, "assets.pump7.lead_time is -5"),
        ("assets.pump7.warning", 0.9, "warning is 0.9 and critical is 0.6"),
        ("assets.pump7.format", "kepwere", "kepware"),
        ("assets.pump8.topic", "t", "assets.pump8.model is missing"),
        ("assets.pump7", 3, "must be a section"),
        ("assets.pump7.stale_after", 3600, "a duration with its unit"),
        ("mqtt.port", "1883", "Give a whole number"),
        ("mqtt.port", True, "Give a whole number"),
        ("mqtt.port", 70000, "from 1 to 65535"),
        ("agent.commit_interval", float("nan"), "from 0 to 10"),
        ("mqtt.host", "mqtt://broker:1883", "the port goes in mqtt.port"),
        ("mqtt.prefix", "rul/#", "cannot be a level"),
        ("mqtt.version", "4", "3.1.1"),
        ("mqtt.key_file", "k.pem", "mqtt.cert_file is not"),
        ("mqtt.password", "horse", "mqtt.password_file"),
        ("mqtt", [{"password": "horse"}], "mqtt must be a section"),
        ("mqtt.version", "auto\n", 'Did you mean "auto"'),
        ("mqtt.ca_file", 5, "mqtt.ca_file is 5. Give a path"),
        ("assets.pump7.input", 1, 'has no key "input"'),
        ("assets.pump7.lead_time", 1e16, "assets.pump7.lead_time is 1e"),
        ("assets.pump7.topic", ["a", 1], r'assets.pump7.topic is \["a", 1\]. Give a topic'),
        ("assets.pump7.tags.vib.scale", "2", 'assets.pump7.tags.vib.scale is "2". Give a number'),
    ],
)
def test_mistake_is_named_with_its_fix(key, value, complaint):
    with pytest.raises(UserError, match=complaint) as refusal:
        with_key(key, value)
    assert str(refusal.value).startswith(f"{PATH}: ")
    assert "horse" not in str(refusal.value)


@pytest.mark.parametrize("name", ["a/b", "+", "a#", "$SYS", "", " a", "a\n", "a\0", "x" * 129])
def test_name_cannot_add_topic_levels_or_wildcards(name):
    document = {"agent": {"id": "gw1"}, "assets": {name: {"model": "m", "topic": "t"}}}
    with pytest.raises(UserError, match="cannot be a level"):
        parse_config(tomlkit.dumps(document), PATH)
    with pytest.raises(UserError, match=r"agent\.id"):
        with_key("agent.id", name)


def test_newer_format_is_refused_as_such_and_not_for_its_keys():
    assert parse_config(f"format = 1\n{GOOD}", PATH).agent.id == "gw1"
    with pytest.raises(UserError, match=r"agent\.toml: it has the newer format 2.*Upgrade"):
        parse_config(f"format = 2\n{GOOD}[novelty]", PATH)


def test_too_many_assets_are_refused(monkeypatch):
    monkeypatch.setattr(configuration, "MAX_ASSETS", 0)
    with pytest.raises(UserError, match="several instances"):
        parse_config(GOOD, PATH)


KEYS = """agent agent.id agent.state_dir agent.max_store_mb mqtt mqtt.host mqtt.port mqtt.tls
sparkplug sparkplug.group sparkplug.primary_host commands commands.reset
assets assets.pump7.model assets.pump7.stale_after assets.pump7.lead_time
assets.pump7.topic assets.pump7.tags""".split()  # noqa: SIM905
VALUES = st.recursive(
    st.integers() | st.floats() | st.booleans() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


@given(st.sampled_from(KEYS), VALUES)
def test_any_value_is_taken_or_refused_with_a_message(key, value):
    try:
        config = with_key(key, value)
    except UserError as error:
        assert str(PATH) in str(error)
    else:
        assert config.asset_topic("pump7").count("/") == 3
