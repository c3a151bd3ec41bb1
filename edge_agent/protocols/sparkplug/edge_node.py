"""A Sparkplug B edge node: its connection, births and deaths, and its primary host's state.

It has an MQTT client of its own, because Sparkplug needs a clean session and a new will for each
connection. paho's thread only queues events. They are handled in `step`, on the caller's thread.

Sparkplug data travel at QoS 0, which no broker acknowledges. So each batch is followed by an
UNSUBSCRIBE, which the broker must answer, in order: only then does the batch count as delivered.
After a lost connection a batch may be repeated, but none is lost on the way to the broker.
"""

import json
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.protobuf import Malformed
from edge_agent.protocols.mqtt import client as mqtt
from edge_agent.protocols.mqtt import reason_codes
from edge_agent.protocols.mqtt.limits import Limits, SizeEstimate, packet_size, too_large
from edge_agent.protocols.mqtt.rewriting import SPARKPLUG_FIX
from edge_agent.protocols.mqtt.subscriptions import beyond_limits, retry_delay
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import DataType, Metric, Payload

log = logging.getLogger(__name__)

_TIMEOUT = 30.0
_MAX_COMMAND_BYTES, _MAX_EVENTS = 65_536, 1000
# Sparkplug 3.0, tck-id-payloads-ndeath-will-message-publisher-disconnect-mqtt50
_WITH_WILL = ReasonCode(PacketTypes.DISCONNECT, identifier=0x04)


class NodeSettings(NamedTuple):
    broker: mqtt.Broker
    client_id: str
    group: str
    node: str
    primary_host: str | None


class Listener(Protocol):
    def wake(self) -> None:
        """Have `step` called soon. This alone is called from paho's thread."""

    def on_connect(self, bdseq: int) -> None:
        """Store the number durably: the next run must go on from it."""

    def on_birth(self) -> None:
        """Every device must now be born again."""

    def on_command(self, device: str, payload: Payload, *, retained: bool) -> None: ...


class EdgeNode:
    def __init__(self, settings: NodeSettings, listener: Listener, last_bdseq: int) -> None:
        """`last_bdseq` is the last number given to `Listener.on_connect`, or -1."""
        self.settings, self._listener = settings, listener
        self.born = False
        self.in_flight: int | None = None
        """The id of the batch that waits for the broker's answer."""
        self.delivered = 0
        """The id of the last batch that the broker has answered."""
        self._problem: str | None = None
        self._refused: dict[str, str] = {}
        """What is wrong with a subscription, by filter."""
        self._oversize = ""
        self._limits, self._estimate = Limits(), SizeEstimate()
        self._check_namespace = False
        self._filters: list[str] = []
        """Those of the next SUBSCRIBE, or of the one that waits for its answer."""
        self._subscribe_at, self._subscribe_retries = math.inf, 0
        self._bdseq = self._used_bdseq = last_bdseq
        self._seq = self._failures = 0
        self._client: Client | None = None
        self._events: deque[tuple[Client, Callable[[], None]]] = deque()
        self._retry_at = self._requested_at = 0.0
        self._connected = self._subscribed = self._host_online = False
        self._host_timestamp = -math.inf

    @property
    def problem(self) -> str | None:
        return self._problem or self._refusal or self._oversize or None

    @property
    def _refusal(self) -> str | None:
        return next(iter(self._refused.values()), None)

    @property
    def packet_limit(self) -> int:
        return min(self._limits.packet_size, self._estimate.limit)

    def learn(self, limits: Limits, *, rewrites_topics: bool) -> None:
        """Take what another connection knows of the broker. MQTT 3.1.1 tells this one nothing."""
        if self.settings.broker.fixed_protocol == mqtt.V311:
            self._limits = limits
        if rewrites_topics and not self._check_namespace:
            self._check_namespace = True
            self._disconnect()

    def step(self) -> None:
        for _ in range(len(self._events)):
            client, handle = self._events.popleft()
            if client is self._client:
                handle()
        if self._client and self._connected and time.monotonic() >= self._subscribe_at:
            self._subscribe_at = math.inf
            self._client.subscribe([(topic, 1) for topic in self._filters])
        waited = time.monotonic() - self._requested_at
        if self._client and (not self._subscribed or self.in_flight is not None):
            if waited > _TIMEOUT:  # paho's thread can end without calling back
                self._problem = "The Sparkplug client gets no answer from the broker. See its log."
                self._disconnect()
        elif self._subscribed and not self.born and waited > 1:  # time for the retained STATE
            self._problem = self._refusal or (
                f'Sparkplug data wait for the primary host "{self.settings.primary_host}". If it '
                "is online, check sparkplug.primary_host, and that it uses Sparkplug 3.0."
            )
        if self._client is None and time.monotonic() >= self._retry_at:
            self._connect()

    def publish(self, kind: str, device: str | None, metrics: Sequence[Metric], now: int) -> bool:
        """Send a message such as DDATA under the next `seq`. The node must be born.

        Data that are too large for one packet are divided. A birth cannot be: the result is False.
        """
        assert self._client
        topic = self._topic(kind, device)
        payload = codec.encode(Payload(now, tuple(metrics), self._seq))
        if (size := packet_size(topic, len(payload))) <= self.packet_limit:
            self._seq = (self._seq + 1) % 256
            self._estimate.sent(size)
            self._client.publish(topic, payload)
            return True
        if kind == "DDATA" and (half := len(metrics) // 2):
            first = self.publish(kind, device, metrics[:half], now)
            return self.publish(kind, device, metrics[half:], now) and first
        limit = self._limits.packet_size
        cause = too_large(size, limit) if size > limit else reason_codes.closed_for_it(None)
        self._oversize = self._oversize or f"The broker cannot take {topic}. Cause: {cause}"
        return False

    def limit_changed(self) -> None:
        """What was too large is about to be tried again."""
        self._oversize = ""

    def end_batch(self, batch_id: int) -> None:
        """Have the broker confirm all that was published. `delivered` then reaches this id."""
        assert self._client
        self.in_flight, self._requested_at = batch_id, time.monotonic()
        self._client.unsubscribe(self._topic("NDATA"))

    def stop(self) -> None:
        client, deadline = self._client, time.monotonic() + 0.25
        self._disconnect()
        while client and client.socket() and time.monotonic() < deadline:
            time.sleep(0.005)

    def _topic(self, kind: str, device: str | None = None) -> str:
        topic = f"{codec.NAMESPACE}/{self.settings.group}/{kind}/{self.settings.node}"
        return f"{topic}/{device}" if device else topic

    def _death(self) -> tuple[str, bytes]:
        now = milliseconds()
        metric = Metric("bdSeq", DataType.INT64, self._bdseq, now)
        return self._topic("NDEATH"), codec.encode(Payload(now, (metric,)))

    def _connect(self) -> None:
        broker, ending = self.settings.broker, mqtt.Ending()
        try:
            client = mqtt.make_client(
                broker, self.settings.client_id, protocol=broker.fixed_protocol
            )
        except UserError as error:
            self._problem = str(error)
            self._drop()
            return

        def later(handle: Callable[..., None], *arguments: Any) -> None:
            self._events.append((client, partial(handle, *arguments)))
            self._listener.wake()

        def on_connect(_: Client, __: Any, ___: Any, code: ReasonCode, connack: Any) -> None:
            if client is not self._client:  # given up while it was still connecting
                client.disconnect(_WITH_WILL)
            ending.connack = code
            if not code.is_failure:
                later(self._on_connect, client, Limits.announced(connack))

        def on_disconnect(*given: Any) -> None:
            ending.on_disconnect(*given)
            later(self._on_lost, ending)

        def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
            if len(self._events) < _MAX_EVENTS and len(message.payload) <= _MAX_COMMAND_BYTES:
                later(self._on_message, message)

        self._client, self._bdseq = client, (self._used_bdseq + 1) % 256
        self._requested_at = time.monotonic()
        client.will_set(*self._death(), qos=1)
        client.reconnect_delay_set(1, mqtt.LONGEST_BACKOFF)
        client.on_connect, client.on_message = on_connect, on_message
        client.on_socket_open = lambda *_: later(self._on_open)
        client.on_subscribe = lambda *given: later(self._on_subscribe, given[3])
        client.on_unsubscribe = lambda *_: later(self._on_unsubscribe)
        client.on_disconnect = on_disconnect
        client.connect_async(broker.host, broker.port, broker.keepalive)
        client.loop_start()

    def _on_open(self) -> None:
        # Every CONNECT uses up its number: the broker may hold the will of one it never answered.
        self._used_bdseq = self._bdseq

    def _on_connect(self, client: Client, limits: Limits) -> None:
        if client.protocol == mqtt.V5:
            self._limits = limits
        self._connected, self._refused = True, {}
        self._listener.on_connect(self._bdseq)
        mqtt.set_tcp_option(client, "TCP_NODELAY")
        wanted = [self._topic("NCMD"), self._topic("DCMD", "+")]
        if host := self.settings.primary_host:
            wanted.append(f"{codec.NAMESPACE}/STATE/{host}")
        if self._check_namespace:  # to see under which topic our own birth is delivered
            wanted.append(self._topic("NBIRTH"))
        self._filters = []
        for topic in wanted:
            if cause := beyond_limits(topic, self._limits):
                self._refuse(topic, cause)
            else:
                self._filters.append(topic)
        self._subscribe_at, self._subscribe_retries = 0.0 if self._filters else math.inf, 0

    def _on_lost(self, ending: mqtt.Ending) -> None:
        if reason_codes.may_blame_a_packet(ending.disconnect):
            self._estimate.closed()
        # A single loss is left to the link to report: it has the same broker.
        if self._failures > 1 or (ending.connack is not None and ending.connack.is_failure):
            cause = ending.explain(self.settings.broker, self.settings.client_id)
            self._problem = f"The Sparkplug client, for {self._topic('+', '#')}, fails. {cause}"
        self._drop()

    def _on_subscribe(self, codes: list[ReasonCode]) -> None:
        answers, self._filters = zip(self._filters, codes, strict=False), []
        self._subscribe_retries += 1
        for topic, code in answers:
            self._refused.pop(topic, None)
            if code.is_failure:
                self._refuse(topic, reason_codes.cause_and_fix(code))
                self._filters.append(topic)
                again = time.monotonic() + retry_delay(code, self._subscribe_retries)
                self._subscribe_at = min(self._subscribe_at, again)
        self._subscribed, self._requested_at = True, time.monotonic()
        self._birth_if_ready()

    def _refuse(self, topic: str, cause: str) -> None:
        self._refused[topic] = f"The broker refused the subscription to {topic}. Cause: {cause}"

    def _on_unsubscribe(self) -> None:
        self.delivered, self.in_flight = self.in_flight or self.delivered, None
        self._failures = 0
        self._estimate.confirmed()

    def _birth_if_ready(self) -> None:
        self._problem = None
        if not self.born and (self._host_online or not self.settings.primary_host):
            self._birth()
            log.info("Sparkplug edge node %s/%s is born.", self.settings.group, self.settings.node)

    def _birth(self) -> None:
        self.born, self._seq, now = True, 0, milliseconds()
        self._oversize = ""
        bdseq = Metric("bdSeq", DataType.INT64, self._bdseq, now)
        rebirth = Metric(codec.REBIRTH, DataType.BOOLEAN, False, now)
        self.publish("NBIRTH", None, [bdseq, rebirth], now)
        self._listener.on_birth()

    def _on_message(self, message: MQTTMessage) -> None:
        levels = message.topic.split("/")
        if levels[0] != codec.NAMESPACE:
            self._refused[codec.NAMESPACE] = SPARKPLUG_FIX
            return
        if len(levels) == 3:
            self._on_state(bytes(message.payload))
            return
        try:
            payload = codec.decode(bytes(message.payload))
        except Malformed:
            return
        rebirth = any(one.name == codec.REBIRTH and one.value is True for one in payload.metrics)
        if levels[2] == "DCMD":
            self._listener.on_command(levels[-1], payload, retained=bool(message.retain))
        elif levels[2] == "NCMD" and rebirth and self.born and not message.retain:
            self._birth()

    def _on_state(self, payload: bytes) -> None:
        try:
            state = json.loads(payload)
            online, timestamp = state["online"], float(state["timestamp"])
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            return
        # A host's will has the timestamp of its birth, so an equal one counts.
        if not isinstance(online, bool) or not self._host_timestamp <= timestamp < math.inf:
            return
        self._host_online, self._host_timestamp = online, timestamp
        if self.born and not online:
            self._disconnect()
        elif self._subscribed and online:
            self._birth_if_ready()

    def _disconnect(self) -> None:
        if self._client and self._connected:
            sent = self._client.publish(*self._death(), qos=1)
            # If the socket closed before the PUBACK, the broker would publish the will as well.
            # With MQTT 5 it does so in any case, and hosts ignore the second death.
            with suppress(RuntimeError):
                sent.wait_for_publish(0.2)
            self._failures = 0
        self._drop()

    def _drop(self) -> None:
        client, self._client = self._client, None
        if client:
            client.disconnect(_WITH_WILL)  # after all that was published; its thread then ends
        self._connected = self._subscribed = self.born = self._host_online = False
        self.in_flight, self._retry_at = None, time.monotonic() + mqtt.backoff(self._failures)
        self._failures += 1


def milliseconds() -> int:
    """The time now, as Sparkplug counts it."""
    return int(time.time() * 1000)
