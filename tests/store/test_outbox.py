"""One outbox serves JSON and Sparkplug, each with its own cursor."""

import pytest

from edge_agent.store.recovery import recover
from tests.gateway.plant import Bench, asset


@pytest.fixture
def folder(tmp_path, model):
    return tmp_path


def waiting(store):
    return [len(store.outbox.entries(cursor)) for cursor in store.outbox.cursors]


def send(folder, json, sparkplug):
    with Bench(folder) as bench:
        bench.store.outbox.keep_for_sparkplug(True)
        bench.send("p", range(10))
        bench.settle()
        bench.store.outbox.mark_delivered(json)
        bench.store.outbox.mark_forwarded(sparkplug)
        bench.settle()


@pytest.mark.parametrize(("json", "sparkplug"), [(10, 3), (3, 10), (10, 10), (0, 0)])
def test_each_goes_on_after_a_restart_where_it_was(folder, json, sparkplug):
    send(folder, json, sparkplug)
    with Bench(folder) as bench:
        bench.send("p", [10])
        bench.settle()
    with Bench(folder) as bench:
        assert waiting(bench.store) == [11 - json, 11 - sparkplug]


def test_turning_sparkplug_off_frees_its_backlog(folder):
    send(folder, 10, 0)
    with Bench(folder) as bench:
        bench.store.outbox.keep_for_sparkplug(False)
        bench.settle()
        assert bench.store.outbox.forwarded == 10


def test_after_a_recovery_each_goes_on_where_it_was(folder):
    send(folder, 10, 3)
    recover(folder / "state", ValueError("a test"))
    with Bench(folder) as bench:
        assert waiting(bench.store) == [0, 7]


def test_at_the_limit_the_sparkplug_backlog_goes_before_any_reading(folder):
    with Bench(folder, max_store_mb=1) as bench:
        bench.store.outbox.keep_for_sparkplug(True)
        for start in range(0, 2500, 100):
            bench.send("p", range(start, start + 100))
            bench.settle()
            bench.store.outbox.mark_delivered(bench.store.outbox.last)
        assert bench.diagnostics.dropped_readings == 0
        assert bench.diagnostics.dropped_forecasts == 2500 - waiting(bench.store)[1] > 0
        assert bench.store.size < 1e6


def test_sent_forecasts_are_purged_but_each_assets_latest_stays(folder):
    assets = asset("p") | asset("rare")
    with Bench(folder, assets) as bench:
        bench.send("rare", range(2))
        for start in range(0, 2000, 100):
            bench.send("p", range(start, start + 100))
            bench.settle()
            bench.store.outbox.mark_delivered(bench.store.outbox.last)
        bench.settle()
        assert len(bench.store.outbox.entries(0)) < 700
    with Bench(folder, assets) as bench:
        assert bench.store.outbox.backlog == 0
        assert [bench.registry.states[name].publisher.latest()["seq"] for name in assets] == [
            2000,
            2,
        ]
