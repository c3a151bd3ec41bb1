"""One outbox serves JSON and Sparkplug, each at its own pace."""

import pytest

from edge_agent.service.salvage import salvage
from tests.service.plant import Bench


@pytest.fixture
def folder(site):
    return site.folder


def waiting(store):
    return [len(store.letters(cursor, 10**6)) for cursor in (store.delivered, store.forwarded)]


def send(folder, json, sparkplug):
    with Bench(folder) as bench:
        bench.store.keep_for_sparkplug(True)
        bench.send("p", range(10))
        bench.settle()
        bench.store.mark_delivered(json)
        bench.store.mark_forwarded(sparkplug)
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
        bench.store.keep_for_sparkplug(False)
        bench.settle()
        assert bench.store.letters(0, 100) == []


def test_after_a_repair_both_send_all_that_is_left(folder):
    send(folder, 10, 3)
    salvage(folder / "state", ValueError("a test"))
    with Bench(folder) as bench:
        assert waiting(bench.store) == [7, 7]


def test_at_the_limit_the_sparkplug_backlog_goes_before_any_reading(folder):
    with Bench(folder, max_store_mb=1) as bench:
        bench.store.keep_for_sparkplug(True)
        for start in range(0, 2500, 100):
            bench.send("p", range(start, start + 100))
            bench.settle()
            bench.store.mark_delivered(bench.store.last_letter)
        assert bench.health.dropped_readings == 0
        assert bench.health.dropped_forecasts == 2500 - waiting(bench.store)[1] > 0
        assert bench.store.size < 2**20
