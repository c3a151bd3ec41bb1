"""Models and trackers that a release wrote must open, and forecast, in every later one."""

import json
from pathlib import Path

import pytest

import edge_agent
from edge_agent.bundle.layout import FORMAT
from edge_agent.bundle.reader import read_model
from edge_agent.prognosis import methods
from edge_agent.prognosis.laws.catalogue import BUILT_IN
from edge_agent.prognosis.particle.sensors import SENSORS

FIXTURES = Path(__file__).parents[1] / "fixtures"
MODELS = sorted(FIXTURES.glob("v*/models/*.rul"))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_stored_tracker_goes_on_as_it_did_when_it_was_saved(path):
    tracker = edge_agent.load_model(path).track("part")
    tracker.restore(path.with_suffix(".tracker").read_bytes())
    for step in json.loads(path.with_suffix(".json").read_text()):
        was, now = step["forecast"], tracker.update(step["reading"]).as_dict()
        for key in "asset", "model", "seq", "time", "time_unit", "status", "lead_time":
            assert now[key] == was[key]
        # Another processor, or another numpy, may draw other random numbers.
        leeway = (was["rul_p95"] - was["rul_p05"]) / 5
        for key in "rul", "rul_mean", "rul_p16", "rul_p84":
            assert now[key] == pytest.approx(was[key], abs=leeway)
        assert was.keys() <= now.keys()


def kinds(spec):
    return {spec.kind}.union(*map(kinds, spec.parts.values()))


def test_present_format_has_a_fixture_of_every_method_law_and_sensor():
    paths = (FIXTURES / f"v{FORMAT}" / "models").glob("*.rul")
    stored = set().union(*(kinds(read_model(path).spec) for path in paths))
    assert {*methods._METHODS, *BUILT_IN, *SENSORS} <= stored
