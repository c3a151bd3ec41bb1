"""A real agent and Mosquitto, while messages are lost and clocks are set."""

import json
import time

import pytest

from edge_agent.protocols.sparkplug.codec import DataType, Metric
from tests.broker import Client, wait_for
from tests.gateway.plant import Bench, asset, numbers, undisturbed
from tests.inputs.test_lost_messages import Node

pytestmark = pytest.mark.slow

REQUESTS = "spBv1.0/g/NCMD/n"
SPARKPLUG = {"topic": "spBv1.0/g/DDATA/n/d", "format": "sparkplug", "tags": {"wear": "vib"}}


def publish(client, *messages):
    for message in messages:
        client.publish(*message, qos=0)


@pytest.mark.parametrize("what", ["broker", "agent"])
def test_birth_with_other_aliases_that_a_restart_hides_is_asked_for(site, model, what):
    site.start(asset("s", **SPARKPLUG))
    node = Node(hours=1, vib=0.25)
    publish(site.scada, *node.births())
    site.scada.wait_forecasts("s", 1)
    node.names = ["hours", "temp", "vib"]
    node.births()  # lost; and the next seq is just the one that the agent expects
    if what == "agent":
        site.restart()
    else:
        site.broker.kill()
        site.broker.start()
    with Client(site.broker, [REQUESTS, "rul/#"]) as plant:
        wait_for(lambda: site.agent.status()["online"])
        publish(plant, node.data(hours=2, vib=0.5, temp=70))
        wait_for(lambda: plant.received[REQUESTS])
        assert "birth of g/n/d is awaited" in site.agent.command("status").stdout
        publish(plant, *node.births())
        latest = plant.wait_forecasts("s", 2)[-1]
    rows = [{"hours": 1, "wear": 0.25}, {"hours": 2, "wear": 0.5}]
    assert numbers([latest]) == undisturbed(model, "s", rows)[1:]


def test_large_birth_other_devices_and_a_lost_start(site):
    site.start(asset("s", **SPARKPLUG, running="run"))
    node = Node(hours=1, vib=0.25, run=1)
    filler = [Metric(f"{'Line/' * 25}{n}", DataType.DOUBLE, 0.0, alias=9 + n) for n in range(9000)]
    with Client(site.broker, [REQUESTS]) as plant:
        publish(plant, *node.births(filler), node.data("other", temp=1))
        publish(plant, node.data(hours=2, vib=0.25, run=1), node.data(run=0))
        site.scada.wait_forecasts("s", 2)
        assert not plant.received[REQUESTS]
        node.data(run=1)
        publish(plant, node.data(hours=3, vib=0.5))
        wait_for(lambda: plant.received[REQUESTS])
        publish(plant, *node.births())
        assert site.scada.wait_forecasts("s", 3)[-1]["time"] == 3


def test_setting_the_clock_adds_no_counted_age(site, faults):
    site.start(asset("c", age="clock"), env=faults)
    days = set()
    for seq, hours in enumerate([0, 960, 962, 2, 0], start=1):
        (site.folder / "draft").write_text(str(hours * 3600))
        (site.folder / "draft").replace(site.folder / "clock")
        if hours == 962:
            site.restart()
        site.scada.publish("plant/c", {"wear": 0.0})
        latest = site.scada.wait_forecasts("c", seq)[-1]
        assert latest["time"] < 0.1
        days.add(latest["timestamp"][:10])
    assert len(days) > 1, "the agent really saw the steps"


def test_age_goes_on_when_it_changes_between_dates_and_operating_time(tmp_path, model):
    start, ages = time.time() - 99 * 3600, []
    for hour, rule in enumerate(
        [{}, {}, {"running": "on"}, {"running": "on"}, {}, {"running": "on"}]
    ):
        with Bench(tmp_path, asset("p", model="dated.rul", **rule)) as bench:
            message = {"when": start + 3600 * hour, "wear": 0.0, "on": 1}
            bench.take("p", json.dumps(message).encode())
            bench.settle()
            ages.append(bench.registry.states["p"].publisher.latest()["time"])
    assert ages == pytest.approx(range(6), abs=1e-3)
