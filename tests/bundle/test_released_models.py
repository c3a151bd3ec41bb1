"""Models and trackers that a release wrote must open, and forecast, in every later one."""

import json
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import edge_agent
from edge_agent.bundle.layout import FORMAT
from edge_agent.bundle.reader import read_model
from edge_agent.prognosis import memory, methods
from edge_agent.prognosis.laws.catalogue import BUILT_IN
from edge_agent.prognosis.particle.sensors import SENSORS
from tests.fixtures.make_plant import replay

FIXTURES = Path(__file__).parents[1] / "fixtures"
MODELS = FIXTURES / "v1" / "models"
TRACKERS = sorted(FIXTURES.glob("v*/*/*.tracker"))
each_tracker = pytest.mark.parametrize(
    "path", TRACKERS, ids=lambda path: f"{path.parts[-3]}-{path.stem}"
)


def model_of(path):
    return edge_agent.load_model(MODELS / f"{path.stem}.rul")


def steps_after(path):
    return json.loads((MODELS / f"{path.stem}.json").read_text())


def go_on(tracker, path):
    tracker.restore(path.read_bytes())
    return [tracker.update(step["reading"]).as_dict() for step in steps_after(path)]


@each_tracker
def test_stored_tracker_goes_on_as_it_did_when_it_was_saved(path):
    forecasts = go_on(model_of(path).track("part"), path)
    for step, now in zip(steps_after(path), forecasts, strict=True):
        was = step["forecast"]
        for key in "asset", "model", "seq", "time", "time_unit", "status", "lead_time":
            assert now[key] == was[key]
        # Another processor, or another numpy, may draw other random numbers.
        leeway = (was["rul_p95"] - was["rul_p05"]) / 5
        for key in "rul", "rul_mean", "rul_p16", "rul_p84":
            assert now[key] == pytest.approx(was[key], abs=leeway)
        assert was.keys() <= now.keys()


@each_tracker
def test_stored_tracker_survives_another_order_of_allocation_and_a_new_array(path, monkeypatch):
    model = model_of(path)
    expected = go_on(model.track("part"), path)
    initial = memory.Memory(b"", model.checksum).parse(model.track("part").save(), None).arrays

    class Reordered(memory.Memory):
        def __init__(self, seed, owner):
            super().__init__(seed, owner)
            self.prefix, self.ready = "", {}
            super().array("new", 3)
            for name, values in reversed(initial.items()):
                self.ready[name] = super().array(name, values.shape, values, values.dtype)

        @contextmanager
        def scope(self, name):
            self.prefix = f"{name}/"
            yield
            self.prefix = ""

        def array(self, name, shape, fill=0, dtype=float):
            return self.ready.get(self.prefix + name, np.empty(shape))  # empty ones are not saved

    monkeypatch.setattr("edge_agent.prognosis.tracker.Memory", Reordered)
    tracker = model.track("part")
    saved = memory.Memory(b"", model.checksum).parse(tracker.save(), None).arrays
    assert list(saved) == ["new", *reversed(initial)]
    assert go_on(tracker, path) == expected


@each_tracker
def test_restore_leaves_nothing_of_a_trackers_earlier_readings(path):
    model = model_of(path)
    used, new = model.track("other"), model.track("part")
    for step in steps_after(path):
        used.update(step["reading"])
    for tracker in used, new:
        tracker.restore(path.read_bytes())
    assert used.save() == new.save()


def test_present_tracker_format_has_a_fixture_of_every_model():
    stored = (FIXTURES / f"v{memory.FORMAT}").glob("*/*.tracker")
    assert {path.stem for path in stored} == {path.stem for path in MODELS.glob("*.rul")}


def kinds(spec):
    return {spec.kind}.union(*map(kinds, spec.parts.values()))


def test_every_method_law_and_sensor_has_a_fixture():
    paths = FIXTURES.glob("v*/models/*.rul")
    stored = set().union(*(kinds(read_model(path).spec) for path in paths))
    assert {*methods.METHODS, *BUILT_IN, *SENSORS} <= stored


def test_present_model_format_has_a_fixture():
    with zipfile.ZipFile(FIXTURES / f"v{FORMAT}" / "plant" / "fans.rul") as model:
        assert json.loads(model.read("manifest.json"))["format"] == FORMAT


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("v*/plant")), ids=lambda p: p.parent.name)
def test_stored_model_applies_its_signals_and_notices_a_replacement_as_it_did(folder):
    expected = json.loads((folder / "expected.json").read_text())
    assert "replacement" in [each["event"] for each in expected]
    for was, now in zip(expected, replay(folder), strict=True):
        for key in "timestamp", "time", "life", "event":
            assert now[key] == was[key]
        assert now["rul"] == pytest.approx(
            was["rul"], abs=(was["rul_p95"] - was["rul_p05"]) / 5 + 1
        )
