"""The link against a broker's limits and reason codes: Mosquitto, behind a proxy that refuses."""

import itertools
import random
from contextlib import ExitStack

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.config.schema import MqttSettings
from edge_agent.protocols.mqtt import publish_queue, reason_codes
from edge_agent.protocols.mqtt.client import Broker as BrokerSettings
from edge_agent.protocols.mqtt.inbox import Inbox, Wakeup
from edge_agent.protocols.mqtt.limits import packet_size
from edge_agent.protocols.mqtt.link import Link, LinkSettings
from tests.broker import Broker, Client, wait_for
from tests.gateway.proxy import CLOSE, CONNECT, DISCONNECT, PUBLISH, SUBSCRIBE, Proxy, packet


class Rig(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder

    def start(self, rule=lambda _: None, *, broker=(), connack=None, filters=(), version="5"):
        mosquitto = self.enter_context(Broker(self._folder, *broker))
        self.scada = self.enter_context(Client(mosquitto))
        self.proxy = self.enter_context(Proxy(mosquitto, rule, connack))
        settings = BrokerSettings.of(MqttSettings(version=version), port=self.proxy.port)
        inbox = Inbox(Wakeup())
        self.callback(inbox.wakeup.close)
        link = Link(LinkSettings(settings, "gw", "rul/health", b"dead"), inbox, frozenset())
        link.subscribe(frozenset(filters))
        link.thread.start()
        self.callback(link.stop, b"off", 0.05)
        return link

    def numbers(self, topic):
        return [int(payload) for payload in self.scada.received[topic]]


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def messages(count, topics=("rul/a",)):
    return [(n, topics[n % len(topics)], b"%d" % n) for n in range(1, count + 1)]


def refuse_first(kind, code, count):
    seen = itertools.count()
    return lambda one: one.answer(code) if one.kind == kind and next(seen) < count else None


@pytest.mark.slow
def test_quota_delays_messages_and_keeps_them_all_in_order(rig):
    full = [True]
    link = rig.start(lambda one: one.answer(0x97) if one.kind == PUBLISH and full else None)
    link.publish_retained(messages(50))
    wait_for(lambda: rig.proxy.count(PUBLISH) >= 23)
    assert "Quota exceeded. Raise the broker's quota" in link.queue.problem
    assert rig.proxy.count(PUBLISH) < 40, "after Mosquitto's window of 20 they go one at a time"
    full.clear()
    wait_for(lambda: len(rig.numbers("rul/a")) == 50 and link.queue.problem is None)
    assert rig.numbers("rul/a") == list(range(1, 51))
    assert (link.queue.delivered, link.queue.refused) == (50, 0)


@pytest.mark.slow
@pytest.mark.parametrize("code", [0x80, 0x83, 0x91, 0x97])
def test_passing_refusals_at_random_lose_nothing_and_each_topic_ends_in_order(rig, code):
    chance, topics = random.Random(code), ("rul/a", "rul/b", "rul/c")
    link = rig.start(
        lambda p: p.answer(code) if p.kind == PUBLISH and chance.random() < 0.1 else None
    )
    link.publish_retained(sent := messages(30, topics))
    wait_for(lambda: link.queue.delivered == 30)
    link.publish("rul/end", b"0", 1)
    wait_for(lambda: rig.numbers("rul/end"))
    for topic in topics:
        last_copies = list(dict.fromkeys(reversed(rig.numbers(topic))))[::-1]
        assert last_copies == [number for number, where, _ in sent if where == topic]
    assert link.queue.refused == 0


def test_reply_and_status_are_repeated_after_a_quota_too(rig, monkeypatch):
    monkeypatch.setattr(publish_queue, "_STATUS_PAUSE", 0.01)
    link = rig.start(refuse_first(PUBLISH, 0x97, 3))
    wait_for(lambda: link.online)
    link.publish_status(b"1")
    link.publish("rul/reply", b"2", 1)
    wait_for(lambda: (rig.numbers("rul/health"), rig.numbers("rul/reply")) == ([1], [2]))


@pytest.mark.parametrize(
    ("code", "fix", "tries"),
    [(0x87, "ACL", 1), (0x90, "mqtt.prefix", 1), (0x99, "validation", 1), (0x83, "log", 10)],
)
def test_lasting_refusal_is_counted_and_holds_up_no_other_topic(rig, monkeypatch, code, fix, tries):
    monkeypatch.setattr(publish_queue, "LONGEST_BACKOFF", 0.01)
    link = rig.start(lambda p: p.answer(code) if p.kind == PUBLISH and p.topic == "rul/b" else None)
    link.publish_retained([(1, "rul/b", b"1")])
    wait_for(lambda: link.queue.delivered == 1)
    link.publish_retained([(2, "rul/a", b"2")])
    wait_for(lambda: rig.numbers("rul/a") == [2])
    assert (link.queue.refused, rig.proxy.count(PUBLISH)) == (1, tries + 1)
    assert "rul/b" in link.queue.problem
    assert fix in link.queue.problem


def test_no_matching_subscribers_is_a_success(rig):
    link = rig.start(refuse_first(PUBLISH, 0x10, 1))
    link.publish_retained(messages(1))
    wait_for(lambda: link.queue.delivered == 1)
    assert (link.queue.refused, link.queue.problem) == (0, None)


@pytest.mark.slow
def test_subscription_is_repeated_after_a_quota(rig):
    link = rig.start(refuse_first(SUBSCRIBE, 0x97, 3), filters=["plant/a"])
    assert "quota" in wait_for(lambda: link.subscriptions.problem)
    wait_for(lambda: link.subscriptions.problem is None)
    assert (rig.proxy.count(SUBSCRIBE), rig.proxy.count(CONNECT)) == (4, 1)


@pytest.mark.parametrize(
    ("code", "fix"), [(0, "only QoS 0"), (0x87, "ACL"), (0x8F, "levels"), (0xA2, "wildcards")]
)
def test_refused_or_weakened_subscription_names_its_cause(rig, code, fix):
    link = rig.start(refuse_first(SUBSCRIBE, code, 1), filters=["plant/a", "plant/b"])
    wait_for(lambda: link.online)
    assert "plant/a." in link.subscriptions.problem
    assert fix in link.subscriptions.problem


@pytest.mark.parametrize(
    ("answer", "fix"),
    [
        (lambda one: one.answer(0x85), "mqtt.client_id"),
        (lambda one: one.answer(0x9F), "quota"),
        (lambda _: packet(DISCONNECT, b"\x8e"), "same id"),
        (lambda _: packet(DISCONNECT, b"\x9d"), "mqtt.host"),
    ],
)
def test_refused_or_ended_connection_names_its_cause_and_is_tried_again(rig, answer, fix):
    kind = CONNECT if fix in ("mqtt.client_id", "quota") else SUBSCRIBE
    link = rig.start(lambda one: answer(one) if one.kind == kind else None, filters=["t"])
    assert fix in wait_for(lambda: link.problem)
    rig.proxy.rule = lambda _: None
    wait_for(lambda: link.online and link.problem is None)


def test_each_failure_code_of_the_standard_has_its_own_advice():
    kinds = PacketTypes.CONNACK, PacketTypes.PUBACK, PacketTypes.SUBACK, PacketTypes.DISCONNECT
    general = {0x80, 0x83}
    features_not_used = {0x9E, 0xA1}
    for number, names in ReasonCode.names.items():
        for kind in set(kinds).intersection(*names.values()) if number >= 0x80 else ():
            code = ReasonCode(kind, identifier=number)
            advice = reason_codes.cause_and_fix(code)
            only_code_of_311 = (kind, number) == (PacketTypes.SUBACK, 0x80)
            vague = number in general | features_not_used and not only_code_of_311
            assert (advice == f"{code}. See the broker's log.") == vague
            assert ("ACL" in advice) == (number == 0x87 or only_code_of_311)


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"broker": ["max_qos 0"]}, "needs QoS 1"),
        ({"broker": ["retain_available false"]}, "needs retained messages"),
        ({"broker": ["retain_available false"], "version": "3.1.1"}, "retained messages"),
        ({"connack": b"\x24\x00"}, "needs QoS 1"),
        ({"connack": b"\x25\x00"}, "needs retained messages"),
    ],
)
def test_broker_without_qos_1_or_retain_is_named(rig, options, fix):
    link = rig.start(**options)
    link.publish_retained(messages(1))
    assert fix in wait_for(lambda: link.problem)
    assert rig.proxy.count(PUBLISH) == 0


def test_wildcards_are_not_sent_to_a_broker_without_them(rig):
    link = rig.start(connack=b"\x28\x00", filters=["plant/+/x", "plant/a"])
    wait_for(lambda: link.online)
    assert "plant/+/x. Cause: Wildcard" in link.subscriptions.problem
    assert rig.proxy.count(SUBSCRIBE) == 1


@pytest.mark.parametrize("most", [1, 3])
def test_receive_maximum_counts_the_status_and_replies(rig, most):
    link = rig.start(connack=b"\x21\x00" + bytes([most]))
    wait_for(lambda: link.online)
    link.publish_retained(messages(100))
    for number in range(20):
        link.publish_status(b"%d" % number)
        link.publish("rul/reply", b"1", 1)
    wait_for(lambda: link.queue.delivered == 100 and rig.numbers("rul/health")[-1:] == [19])
    assert rig.proxy.most_in_flight <= most


@pytest.mark.parametrize("size", [10, 117, 118, 119, 16_373, 16_374])
def test_packet_size_is_that_on_the_wire(rig, size):
    link = rig.start()
    link.publish_retained([(1, "rul/ü", b"1" * size)])
    wait_for(lambda: link.queue.delivered)
    assert len(rig.proxy.seen[-1].whole) == packet_size("rul/ü", size)


def test_message_over_the_limit_waits_unless_it_holds_up_another(rig):
    link = rig.start(broker=["max_packet_size 200"])
    link.publish_retained([(1, "rul/b", b"1" * 200)])
    assert "maximum packet size, 200" in wait_for(lambda: link.queue.problem)
    assert (link.queue.delivered, link.queue.refused) == (0, 0)
    link.publish_retained([(2, "rul/a", b"2")])
    wait_for(lambda: link.queue.delivered == 2)
    assert (link.queue.refused, rig.proxy.count(CONNECT)) == (1, 1)


@pytest.mark.slow
def test_filter_for_which_the_broker_closes_the_connection_is_found_and_left_out(rig):
    filters = [f"plant/{number}" for number in range(20)]
    link = rig.start(
        lambda one: CLOSE if b"plant/13" in one.body else None, filters=filters, version="3.1.1"
    )
    wait_for(lambda: link.online)
    assert "to plant/13. Cause: it closes the connection" in link.subscriptions.problem
    rig.proxy.rule = lambda _: None
    link.subscribe(frozenset(filters))
    wait_for(lambda: link.subscriptions.problem is None)
