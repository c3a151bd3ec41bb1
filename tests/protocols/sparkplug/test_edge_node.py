"""A real agent as a Sparkplug edge node, observed by a host that decodes with npm's codec."""

import json
import random
import select
import socket
import subprocess
import time
from datetime import datetime
from importlib.resources import files
from types import SimpleNamespace

import pytest
from paho.mqtt.subscribeoptions import SubscribeOptions

from edge_agent.config.schema import MqttSettings
from edge_agent.protocols.mqtt.client import Broker as BrokerSettings
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.edge_node import EdgeNode, NodeSettings
from tests import tahu
from tests.broker import PATIENCE, Agent, Broker, Client, require, wait_for, write_config
from tests.gateway.plant import asset, reading
from tests.gateway.proxy import DISCONNECT, PUBLISH, SUBACK, SUBSCRIBE, Proxy, packet
from tests.plant import kepware

pytestmark = pytest.mark.slow

NODE = {"sparkplug": {"group": "g"}}
WAITING = {"sparkplug": {"group": "g", "primary_host": "scada"}}


class Host(Client):
    def __init__(self, broker, **options):
        self.log = []
        super().__init__(broker, ["unused"], **options)
        self._subscribed.clear()
        self.paho.on_message = lambda _, __, message: self.log.append(message)
        self.paho.subscribe("spBv1.0/g/#", options=SubscribeOptions(1, True, True))
        self.wait_subscribed()

    def wait(self, kind, count=1):
        def kinds():
            return [message.topic.split("/")[2] for message in list(self.log)]

        wait_for(lambda: kinds().count(kind) >= count, lambda: f"{kind} {count} in {kinds()[-9:]}")

    def wait_seq(self, seq):
        def sent():
            data = [m for m in list(self.log)[-5:] if "/DDATA/" in m.topic]
            metrics = [one for message in data for one in codec.decode(message.payload).metrics]
            return any((one.name, one.value) == ("seq", seq) for one in metrics)

        wait_for(sent, f"forecast {seq} over Sparkplug")

    def press(self, topic, name, at=1, **options):
        metric = {"name": name, "type": "Boolean", "value": True}
        (payload,) = tahu.encode([{"timestamp": at, "metrics": [metric]}])
        self.publish(f"spBv1.0/g/{topic}", payload, qos=0, **options)

    def state(self, online, at):
        self.publish("spBv1.0/STATE/scada", {"online": online, "timestamp": at}, retain=True)

    def messages(self):
        """Kind, device and metrics by name, of messages that all keep the specification's rules."""
        seen, result = list(self.log), []
        session, seq, alive, devices = None, None, False, {}
        for message, payload in zip(seen, tahu.decode([m.payload for m in seen]), strict=True):
            _, _, kind, node, *device = message.topic.split("/")
            metrics = {metric["name"]: metric for metric in payload.get("metrics", [])}
            assert (node, message.qos, message.retain) == ("gw1", kind == "NDEATH", False)
            assert payload["timestamp"]
            assert all(metric["timestamp"] for metric in metrics.values())
            if kind in ("NBIRTH", "NDEATH"):
                assert metrics["bdSeq"]["type"] == "Int64"
                number = metrics["bdSeq"]["value"]
                assert number == (session if alive else 0 if session is None else session + 1)
                session, alive, seq, devices = number, kind == "NBIRTH", -1, {}
            else:
                assert alive, f"{kind} without a birth"
            if kind == "NDEATH":
                assert (list(metrics), payload.get("seq")) == (["bdSeq"], None)
            else:
                assert payload["seq"] == (seq := (seq + 1) % 256)
            if kind == "NBIRTH":
                rebirth = metrics["Node Control/Rebirth"]
                assert (rebirth["value"], rebirth.get("alias")) == (False, None)
            elif kind == "DBIRTH":
                devices[device[0]] = {name: metric["type"] for name, metric in metrics.items()}
            elif kind == "DDATA":
                assert all(devices[device[0]][name] == m["type"] for name, m in metrics.items())
            elif kind == "DDEATH":
                del devices[device[0]]
            result.append((kind, *(device or [None]), metrics))
        return result

    def data(self):
        """Each forecast's `seq`, and whether it is historical."""
        sent = [m["seq"] for kind, _, m in self.messages() if kind == "DDATA" and "seq" in m]
        return [(metric["value"], metric.get("isHistorical", False)) for metric in sent]


@pytest.fixture
def start(site):
    def start(assets=None, **sections):
        site.prepare(assets, **sections)
        host = site.enter_context(Host(site.broker))
        site.agent.start()
        site.scada.wait_online()
        return host

    return start


def as_json(metrics):
    values = {name: metric["value"] for name, metric in metrics.items()}
    added = {key: values.pop(key) for key in ("use_per_day", "expected_date", "event")}
    return values | {key: value for key, value in added.items() if value is not None}


def test_300_forecasts_a_rebirth_and_kill_9_keep_the_rules_and_the_values(site, start):
    host = start(asset("p", format="kepware") | asset("idle"), **NODE)

    def send(hours):
        for hour in hours:
            site.scada.publish("plant/p", kepware(hour * 3600, **reading(hour)), wait=False)

    host.wait("DBIRTH", 2)
    send(range(300))
    host.wait_seq(300)
    host.press("NCMD/gw1", "Node Control/Rebirth")
    host.wait("DBIRTH", 4)
    send(range(300, 400))
    site.scada.wait_forecasts("p", 301)
    site.restart()
    host.wait("DBIRTH", 6)
    send([400])
    host.wait_seq(401)
    assert site.agent.stop() == 0
    host.wait("NDEATH", 2)

    messages = host.messages()
    lives = [(kind, m["bdSeq"]["value"]) for kind, _, m in messages if kind[0] == "N"]
    assert lives == [("NBIRTH", 0), ("NBIRTH", 0), ("NDEATH", 0), ("NBIRTH", 1), ("NDEATH", 1)]
    forecasts = site.scada.wait_forecasts("p", 401)
    for one in forecasts:
        if "expected_date" in one:
            one["expected_date"] = datetime.fromisoformat(one["expected_date"]).timestamp() * 1000
    told = [as_json(m) for _, device, m in messages if device == "p" and m["seq"]["value"]]
    assert all(one == forecasts[one["seq"] - 1] for one in told)
    assert "expected_date" in told[-1]
    assert list(dict.fromkeys(seq for seq, _ in host.data())) == list(range(1, 402))
    assert host.data()[:300] == [(seq, False) for seq in range(1, 301)]


@pytest.mark.soak
def test_no_forecast_is_lost_to_kills_at_random_moments(site, start):
    host, chance = start(**NODE), random.Random(9)
    for kill in range(40):
        host.wait("DBIRTH", kill + 1)
        site.send("p", range(100 * kill, 100 * kill + 100))
        time.sleep(chance.uniform(0, 0.15))
        site.restart()
    site.send("p", [4000])
    host.wait_seq(4001)
    assert list(dict.fromkeys(seq for seq, _ in host.data())) == list(range(1, 4002))


def test_metrics_have_units_and_quality(site, start):
    host = start(asset("p", stale_after="0.5s"), **NODE)
    host.wait("DBIRTH")
    site.send("p", [1])
    host.wait("DDATA", 2)
    birth, fresh, stale = [m["rul"]["properties"] for _, device, m in host.messages() if device]
    assert birth["engUnit"]["value"] == "hours"
    assert [one["Quality"] for one in (birth, fresh, stale)] == [
        {"type": "Int32", "value": value} for value in (0, 192, 500)
    ]


def test_backlog_waits_for_the_primary_host_through_kill_9_and_is_historical(site, start):
    host = start(**WAITING)
    site.scada.wait_health(lambda health: "primary host" in str(health["problems"]))
    site.send("p", range(120))
    site.scada.wait_forecasts("p", 120)
    site.restart()
    site.scada.wait_health(lambda health: "primary host" in str(health["problems"]))
    assert [kind for kind, *_ in host.messages()] == ["NDEATH"]

    host.state(True, 1000)
    host.wait_seq(120)
    host.state(False, 999)  # the late will of an earlier session
    host.publish("spBv1.0/STATE/scada", b"garbage")
    site.send("p", [120])
    host.wait_seq(121)
    host.state(False, 1000)
    host.wait("NDEATH", 2)
    site.send("p", [121])
    site.scada.wait_forecasts("p", 122)
    host.state(True, 2000)
    host.wait_seq(122)

    data = list(dict.fromkeys(host.data()))
    assert data[:121] == [(seq, seq <= 120) for seq in range(1, 122)]
    assert data[-1] == (122, True)
    messages = host.messages()
    assert [m["seq"]["value"] for kind, _, m in messages if kind == "DBIRTH"] == [120, 122]
    first = next(m for kind, _, m in messages if kind == "DDATA")
    read_at = datetime.fromisoformat(first["timestamp"]["value"]).timestamp()
    assert first["rul"]["timestamp"] == pytest.approx(read_at * 1000, abs=1)


def test_json_is_not_sent_again_for_the_sake_of_a_waiting_backlog(site, start):
    start(**WAITING)
    site.send("p", range(50))
    site.scada.wait_health(lambda health: (health["accepted"], health["backlog"]) == (50, 0))
    site.agent.stop()
    site.agent.start()
    site.send("p", [50])
    site.scada.wait_forecasts("p", 51)
    assert len(site.scada.received["rul/gw1/p/rul"]) == 51


def test_node_is_born_again_when_the_broker_is(site, start):
    start(**WAITING).state(True, 1)
    site.agent.wait_log("is born")
    site.broker.kill()
    site.broker.start()
    host = site.enter_context(Host(site.broker))
    host.state(True, 2)
    host.wait("DBIRTH")
    assert codec.decode(host.log[0].payload).metrics[0].value == 1


def test_devices_and_the_node_come_and_go_with_the_configuration(site, start):
    host = start(**NODE)
    host.wait("DBIRTH")
    site.configure(asset("q"), **NODE)
    site.agent.reload()
    host.wait("DBIRTH", 2)
    site.configure(asset("q"))
    site.agent.reload()
    host.wait("NDEATH")
    assert [message[:2] for message in host.messages()] == [
        ("NBIRTH", None),
        ("DBIRTH", "p"),
        ("DDEATH", "p"),
        ("DBIRTH", "q"),
        ("NDEATH", None),
    ]


def test_reset_is_a_device_command_that_is_answered_and_done_once(site, start):
    host = start(**NODE, commands={"reset": True})
    host.wait("DBIRTH")
    site.send("p", [5])
    host.wait_seq(1)
    host.publish("spBv1.0/g/DCMD/gw1/p", b"\xff garbage")
    host.press("DCMD/gw1/p", "Device Control/Reset After Failure", retain=True)
    host.wait("DDATA", 3)
    site.send("p", [1])
    host.wait_seq(3)
    site.restart()

    def answers():
        data = [m for kind, _, m in host.messages() if kind == "DDATA"]
        return [m["Device Control/Reply"]["value"] for m in data if "Device Control/Reply" in m]

    wait_for(lambda: len(answers()) == 2)
    assert [answer.partition(":")[0] for answer in answers()] == ["done", "repeat"]
    status = site.agent.status()["assets"]["p"]
    assert (status["life"], status["forecast"]["time"]) == (2, 1)


def test_device_command_is_refused_while_commands_are_off(site, start):
    host = start(**NODE)
    host.wait("DBIRTH")
    host.press("DCMD/gw1/p", "Device Control/Reset")
    (reply,) = wait_for(lambda: site.scada.received["rul/gw1/p/reply"])
    assert json.loads(reply)["result"] == "refused"
    site.send("p", [1])
    host.wait_seq(1)
    assert not any("Device Control/Reset" in metrics for *_, metrics in host.messages())


def test_shipped_acl_has_the_lines_for_the_node_and_for_commands(site):
    accounts, acl = site.folder / "accounts", site.folder / "acl"
    accounts.write_text("".join(f"{user}:word\n" for user in ("edge-agent", "plant", "scada")))
    subprocess.run([require("mosquitto_passwd"), "-U", accounts], check=True)
    (site.folder / "password").write_text("word")
    shipped = (files("firmware_config") / "mosquitto.acl").read_text()
    acl.write_text(shipped.replace("spBv1.0/plant/", "spBv1.0/g/").replace("# topic", "topic"))
    rules = "allow_anonymous false", f"password_file {accounts}", f"acl_file {acl}"
    login = {"username": "edge-agent", "password_file": "password"}
    with (
        Broker(site.folder, *rules) as broker,
        Host(broker, login=("scada", "word")) as host,
        Client(broker, login=("scada", "word")) as scada,
    ):
        on = {"commands": {"reset": True}, **WAITING}
        with Agent(write_config(site.folder, broker, asset("p"), mqtt=login, **on)):
            host.state(True, 1)
            host.wait("DBIRTH")
            host.press("NCMD/gw1", "Node Control/Rebirth")
            host.wait("DBIRTH", 2)
            scada.wait_online()
            scada.publish("rul/gw1/p/command", {"command": "reset", "id": 1})
            wait_for(lambda: scada.received["rul/gw1/p/reply"])
        host.wait("NDEATH")


@pytest.mark.parametrize(("version", "reason"), [("5", b"\x04"), ("3.1.1", b"")])
def test_death_is_followed_by_a_disconnect_that_keeps_the_will_in_mqtt_5(tmp_path, version, reason):
    quiet = SimpleNamespace(wake=int, on_connect=int, on_birth=int)
    with Broker(tmp_path) as broker, Proxy(broker) as proxy:
        settings = BrokerSettings.of(MqttSettings(version=version), port=proxy.port)
        node = EdgeNode(NodeSettings(settings, "client", "g", "gw1", None), quiet, -1)
        wait_for(lambda: node.step() or node.born)
        node.stop()
        wait_for(lambda: proxy.count(DISCONNECT))
    death, last = proxy.seen[-2:]
    assert (death.kind, death.topic, last.body) == (PUBLISH, "spBv1.0/g/NDEATH/gw1", reason)


def test_subscriptions_refused_for_a_quota_are_asked_for_again(tmp_path):
    def refuse(one):
        return packet(SUBACK, one.body[:2] + b"\0\x97\1") if one.kind == SUBSCRIBE else None

    quiet = SimpleNamespace(wake=int, on_connect=int, on_birth=int)
    with Broker(tmp_path) as broker, Proxy(broker, refuse) as proxy:
        settings = BrokerSettings.of(MqttSettings(version="5"), port=proxy.port)
        node = EdgeNode(NodeSettings(settings, "client", "g", "gw1", None), quiet, -1)
        assert "NCMD/gw1. Cause: Quota" in wait_for(lambda: node.step() or node.problem)
        proxy.rule = lambda _: None
        wait_for(lambda: node.step() or node.problem is None)
        node.stop()


def test_data_over_the_packet_size_are_divided_and_keep_their_seq(tmp_path):
    quiet = SimpleNamespace(wake=int, on_connect=int, on_birth=int)
    metrics = [codec.Metric(f"m{n}", codec.DataType.DOUBLE, 1.0, 1) for n in range(40)]
    with Broker(tmp_path, "max_packet_size 300") as broker, Host(broker) as host:
        settings = BrokerSettings.of(MqttSettings(version="5"), port=broker.port)
        node = EdgeNode(NodeSettings(settings, "client", "g", "gw1", None), quiet, -1)
        wait_for(lambda: node.step() or node.born)
        assert not node.publish("DBIRTH", "p", metrics, 1)
        assert node.publish("DDATA", "p", metrics, 1)
        node.stop()
        host.wait("NDEATH")
    parts = [codec.decode(one.payload) for one in host.log if "/DDATA/" in one.topic]
    assert [one.name for part in parts for one in part.metrics] == [one.name for one in metrics]
    assert [part.seq for part in parts] == list(range(1, len(parts) + 1))


def test_connect_that_is_never_answered_uses_up_its_bdseq():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(PATIENCE)

        broker = BrokerSettings.of(MqttSettings(), port=mute.getsockname()[1])
        settings = NodeSettings(broker, "client", "g", "gw1", primary_host=None)
        node, numbers = EdgeNode(settings, SimpleNamespace(wake=lambda: None), -1), []
        for _ in range(2):
            wait_for(lambda: node.step() or select.select([mute], [], [], 0)[0])
            with mute.accept()[0] as line:
                will = line.recv(4096).partition(b"spBv1.0/g/NDEATH/gw1")[2][2:]
            numbers.append(codec.decode(will).metrics[0].value)
        node.stop()
    assert numbers == [0, 1]
