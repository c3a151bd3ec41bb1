from dataclasses import fields

from edge_agent.tables.layout import Layout
from training.keywords import Keywords
from training.options import Options


def test_typed_keywords_are_those_that_fit_accepts():
    accepted = {field.name for kind in (Options, Layout) for field in fields(kind)}
    assert set(Keywords.__annotations__) == accepted
