"""A configuration, a store and a move file that a release wrote must open in every later one."""

import io
import json
import logging
import shutil
from pathlib import Path

import pytest

from edge_agent.admin.export import export_readings
from edge_agent.admin.moving import move_in
from edge_agent.assets import transfer_file
from edge_agent.config import schema as configuration
from edge_agent.outputs.commands import Command
from edge_agent.protocols.mqtt.deduplication import Deduplicator
from edge_agent.store import database
from tests.broker import write_config
from tests.fixtures.make_gateway import send
from tests.gateway.plant import Bench, Site, asset

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=sorted(FIXTURES.glob("v*/gateway")), ids=lambda path: path.parent.name)
def folder(request, tmp_path, caplog):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    (tmp_path / "state").mkdir()
    (tmp_path / "store.db").rename(tmp_path / "state" / "store.db")
    yield tmp_path
    # What cannot be read is often made anew, with no more than a warning.
    assert [one for one in caplog.get_records("call") if one.levelno >= logging.WARNING] == []


@pytest.fixture
def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def assert_goes_on_as(was, now):
    for key in "asset", "model", "seq", "status", "lead_time", "alarm":
        assert now[key] == was[key]
    assert now["time"] == pytest.approx(was["time"])
    # Another processor, or another numpy, may draw other random numbers.
    assert now["state"] == pytest.approx(was["state"], abs=was["state_p95"] - was["state"])
    assert now["rul"] == pytest.approx(was["rul"], rel=0.05)


def test_store_opens_whole_and_each_asset_goes_on_with_the_next_seq(folder, expected):
    with Bench.on(folder / "agent.toml") as bench:
        saved, states = bench.saved, bench.registry.states
        assert bench.registry.assets["pump"].saved_row > 0
        assert bench.registry.assets["pump"].behind
        assert states["fan"].moves.away
        assert (saved.read("subscriptions"), saved.read("sparkplug")) == (["plant/pump"], 41)
        assert Deduplicator(saved.under("receipts")).is_repeat(7, True, "plant/pump", b"seen")
        assert bench.store.outbox.forwarded == bench.store.outbox.delivered - 1
        assert states["pump"].commands.register(Command("WO-1"), 0, retained=False)[0] == "repeat"
        send(bench, [(topic, bytes.fromhex(payload)) for topic, payload in expected["messages"]])
        assert [states[name].publisher.seq for name in ("pump", "mill", "lathe")] == [15, 3, 4]
        for name in "pump", "mill", "lathe":
            assert_goes_on_as(expected["forecasts"][name], states[name].publisher.latest())
        exported = export_readings(bench.config, bench.store, ["pump"], None, io.StringIO())
        assert states["pump"].publisher.latest()["life"] == 2
    ends = [(unit.name, life.ended) for unit in exported.units for life in unit.lives]
    assert (exported.rows, ends) == (14, [("pump", "failure"), ("pump#2", "running")])


def test_agent_sends_the_stores_unsent_forecasts_byte_for_byte(folder, expected):
    unsent = [payload.encode() for name, payload in expected["unsent"] if name == "pump"]
    with Site(folder) as site:
        site.start(asset("pump", model="wear.rul"))
        site.scada.wait_forecasts("pump", 14)
        assert site.scada.received["rul/gw1/pump/rul"][:3] == unsent


def test_move_file_is_taken_in_and_goes_on_with_the_next_seq(folder, expected):
    (new := folder / "new").mkdir()
    config = write_config(new, Bench, {})
    assert move_in(configuration.load_config(config), folder / "fan.move") == {"fan": True}
    with Bench.on(config) as bench:
        assert bench.registry.assets["fan"].saved_row > 0
        bench.send("fan", [59])
        bench.settle()
        forecasts = bench.forecasts("fan")
    assert [one["seq"] for one in forecasts] == [7, 8, 9, 10]
    assert_goes_on_as(expected["forecasts"]["fan"], forecasts[-1])


def test_present_formats_have_fixtures():
    assert (FIXTURES / f"v{transfer_file.FORMAT}" / "gateway" / "fan.move").exists()
    assert (FIXTURES / f"v{database.FORMAT}" / "gateway" / "store.db").exists()
