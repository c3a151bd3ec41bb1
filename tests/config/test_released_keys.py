import re
from dataclasses import fields
from pathlib import Path

from edge_agent.config import schema as configuration
from edge_agent.config.inputs import _TAG_KEYS, INPUT_KEYS
from edge_agent.prognosis.alarm import AlarmRule

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_fixture_of_the_present_format_uses_every_key():
    text = (FIXTURES / f"v{configuration.FORMAT}" / "gateway" / "agent.toml").read_text()
    sections = [kind for name, kind in vars(configuration).items() if name.endswith("Settings")]
    keys = {
        key.name
        for kind in sections
        for key in fields(kind)
        if kind.__module__ == configuration.__name__
    }
    keys |= {*INPUT_KEYS, *_TAG_KEYS, *(key.name for key in fields(AlarmRule))}
    assert keys - set(re.findall(r"(\w+)(?: =|\.)", text)) == {"alarm"}  # a field, but no key
