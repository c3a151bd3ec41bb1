import re
from pathlib import Path

from edge_agent.config.inputs import ModbusKeys, TagKeys
from edge_agent.config.schema import (
    ASSET_KEYS,
    FORMAT,
    AgentSettings,
    CommandSettings,
    MqttSettings,
    SparkplugSettings,
)

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_fixture_of_the_present_format_uses_every_key():
    text = (FIXTURES / f"v{FORMAT}" / "gateway" / "agent.toml").read_text()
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
