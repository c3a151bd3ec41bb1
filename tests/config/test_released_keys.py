import re
from pathlib import Path

from edge_agent.config.inputs import ModbusKeys, TagKeys
from edge_agent.config.schema import (
    ASSET_KEYS,
    AgentSettings,
    CommandSettings,
    MqttSettings,
    SparkplugSettings,
    load_config,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_every_key_is_used_by_a_fixture():
    text = "".join(path.read_text() for path in FIXTURES.glob("v*/*/agent.toml"))
    sections = [
        AgentSettings,
        MqttSettings,
        SparkplugSettings,
        CommandSettings,
        TagKeys,
        ModbusKeys,
    ]
    keys = ASSET_KEYS.union(*(kind.__annotations__ for kind in sections))
    assert len(keys) > 50
    assert keys <= set(re.findall(r"(\w+)(?: =|\.)", text))


def test_keys_added_since_the_first_release_are_read_and_have_defaults():
    assets = load_config(FIXTURES / "v2" / "config" / "agent.toml").assets
    assert (assets["pump"].split, assets["fan"].split) == ("none", "auto")
