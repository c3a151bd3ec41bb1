"""A real agent against a second broker, RabbitMQ, where it differs from Mosquitto."""

from contextlib import ExitStack

import pytest
from paho.mqtt.client import MQTTv311

from tests.broker import Agent, Client, wait_for, write_config
from tests.gateway.plant import Site, asset, numbers, reading, undisturbed
from tests.gateway.proxy import PUBACK, Proxy, packet
from tests.gateway.rabbitmq import RabbitMQ

pytestmark = pytest.mark.slow

PINGRESP = 13


@pytest.fixture(scope="module")
def rabbitmq(tmp_path_factory):
    with RabbitMQ(tmp_path_factory.mktemp("rabbitmq")) as broker:
        yield broker


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def test_dots_in_topics_are_named_and_the_other_assets_work(rabbitmq, stack, tmp_path, model):
    assets = asset("p") | asset("q", topic="plant/line.1") | asset("r.1", topic="plant/r")
    scada = stack.enter_context(Client(rabbitmq, protocol=MQTTv311))
    config = write_config(tmp_path, rabbitmq, assets, sparkplug={"group": "g"})
    agent = stack.enter_context(Agent(config))
    problems = scada.wait_health(lambda health: len(health.get("problems", [])) == 2)["problems"]
    assert agent.status()["problems"] == problems
    for part in "plant/line.1", "plant/line/1", "rul/gw1/r/1/rul", "mqtt.sparkplug = true":
        assert part in " ".join(problems)

    scada.publish("plant/r", reading(7))
    for index in range(30):
        scada.publish("plant/p", reading(index))
    assert numbers(scada.wait_forecasts("p", 30)) == undisturbed(
        model, "p", map(reading, range(30))
    )
    rows = {
        line.split()[0]: line
        for line in agent.command("watch", "--once").stdout.splitlines()
        if line
    }
    assert ["waiting" in rows[name] for name in assets] == [False, True, False]

    write_config(tmp_path, rabbitmq, asset("p") | asset("q", topic="plant/line/1"))
    agent.reload()
    scada.wait_health(lambda health: health.get("problems") == [])
    scada.publish("plant/line.1", reading(0))
    scada.wait_forecasts("q", 1)


def test_repeats_under_new_packet_ids_count_once(rabbitmq, stack, tmp_path, model):
    """The readings have no time of their own, and some are stored but never acknowledged."""
    scada = stack.enter_context(Client(rabbitmq, agent="rul/gw2", protocol=MQTTv311))
    proxy = stack.enter_context(Proxy(rabbitmq))
    assets = asset("s", model="dated.rul")
    agent = stack.enter_context(Agent(write_config(tmp_path, proxy, assets, agent={"id": "gw2"})))
    scada.wait_online()
    for count in range(1, 9):
        scada.publish("plant/s", {"wear": count / 1000})
        scada.wait_forecasts("s", count)
        if count == 3:
            wait_for(lambda: proxy.count(PUBACK) == 3)
            proxy.rule = lambda one: packet(PINGRESP, b"") if one.kind == PUBACK else None
    agent.kill()
    scada.wait_online(False)
    proxy.rule = lambda _: None
    agent.start()
    scada.wait_online()
    scada.publish("plant/s", {"wear": 0.008})
    wait_for(lambda: proxy.count(PUBACK) == 8 + 5 + 1)
    assert (agent.status()["accepted"], Site(tmp_path).kept()) == (9, 9)
