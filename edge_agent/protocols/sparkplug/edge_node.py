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
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.protobuf import Malformed
from edge_agent.protocols.mqtt import client as mqtt
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import DataType, Metric, Payload

log = logging.getLogger(__name__)

_TIMEOUT = 30.0
_MAX_COMMAND_BYTES, _MAX_EVENTS = 65_536, 1000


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
        self.problem: str | None = None
        self.born = False
        self.in_flight: int | None = None
        """The id of the batch that waits for the broker's answer."""
        self.delivered = 0
        """The id of the last batch that the broker has answered."""
        self._refusal = ""
        self._bdseq = self._used_bdseq = last_bdseq
        self._seq = self._failures = 0
        self._client: Client | None = None
        self._events: deque[tuple[Client, Callable[[], None]]] = deque()
        self._retry_at = self._requested_at = 0.0
        self._connected = self._subscribed = self._host_online = False
        self._host_timestamp = -math.inf

    def step(self) -> None:
        for _ in range(len(self._events)):
            client, handle = self._events.popleft()
            if client is self._client:
                handle()
        waited = time.monotonic() - self._requested_at
        if self._client and (not self._subscribed or self.in_flight is not None):
            if waited > _TIMEOUT:  # paho's thread can end without calling back
                self.problem = "The Sparkplug client gets no answer from the broker. See its log."
                self._disconnect()
        elif self._subscribed and not self.born and waited > 1:  # time for the retained STATE
            self.problem = self._refusal or (
                f'Sparkplug data wait for the primary host "{self.settings.primary_host}". If it '
                "is online, check sparkplug.primary_host, and that it uses Sparkplug 3.0."
            )
        if self._client is None and time.monotonic() >= self._retry_at:
            self._connect()

    def publish(self, kind: str, device: str | None, metrics: Sequence[Metric], now: int) -> None:
        """Send a message such as DDATA under the next `seq`. The node must be born."""
        assert self._client
        seq, self._seq = self._seq, (self._seq + 1) % 256
        payload = codec.encode(Payload(now, tuple(metrics), seq))
        self._client.publish(self._topic(kind, device), payload)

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
        broker = self.settings.broker
        protocol = mqtt.V5 if broker.version == "5" else mqtt.V311
        try:
            client = mqtt.make_client(broker, self.settings.client_id, protocol=protocol)
        except UserError as error:
            self.problem = str(error)
            self._drop()
            return

        def later(handle: Callable[..., None], *arguments: Any) -> None:
            self._events.append((client, partial(handle, *arguments)))
            self._listener.wake()

        def on_connect(_: Client, __: Any, ___: Any, code: ReasonCode, ____: Any) -> None:
            if client is not self._client:  # given up while it was still connecting
                client.disconnect()
            later(self._on_connect, client, code)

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
        client.on_disconnect = lambda *_: later(self._drop)
        client.connect_async(broker.host, broker.port, broker.keepalive)
        client.loop_start()

    def _on_open(self) -> None:
        # Every CONNECT uses up its number: the broker may hold the will of one it never answered.
        self._used_bdseq = self._bdseq

    def _on_connect(self, client: Client, code: ReasonCode) -> None:
        if code.is_failure:
            self.problem = (
                f"The broker refused the Sparkplug client: {code}. "
                f"Let it log in and write to {self._topic('+', '#')} in the broker's ACL."
            )
            self._drop()
        else:
            self._connected = True
            self._listener.on_connect(self._bdseq)
            mqtt.set_tcp_option(client, "TCP_NODELAY")
            client.subscribe([(topic, 1) for topic in self._filters()])

    def _filters(self) -> list[str]:
        filters, host = [self._topic("NCMD"), self._topic("DCMD", "+")], self.settings.primary_host
        return [*filters, f"{codec.NAMESPACE}/STATE/{host}"] if host else filters

    def _on_subscribe(self, codes: list[ReasonCode]) -> None:
        pairs = zip(self._filters(), codes, strict=False)
        refused = ", ".join(topic for topic, code in pairs if code.is_failure)
        self._refusal = refused and (
            f"The broker refused the subscription to {refused}. Allow it in the broker's ACL."
        )
        self._subscribed, self._requested_at = True, time.monotonic()
        self._birth_if_ready()

    def _on_unsubscribe(self) -> None:
        self.delivered, self.in_flight = self.in_flight or self.delivered, None

    def _birth_if_ready(self) -> None:
        self.problem = self._refusal or None
        if not self.born and (self._host_online or not self.settings.primary_host):
            self._birth()
            log.info("Sparkplug edge node %s/%s is born.", self.settings.group, self.settings.node)

    def _birth(self) -> None:
        self.born, self._seq, now = True, 0, milliseconds()
        self._failures = 0
        bdseq = Metric("bdSeq", DataType.INT64, self._bdseq, now)
        rebirth = Metric(codec.REBIRTH, DataType.BOOLEAN, False, now)
        self.publish("NBIRTH", None, [bdseq, rebirth], now)
        self._listener.on_birth()

    def _on_message(self, message: MQTTMessage) -> None:
        levels = message.topic.split("/")
        if len(levels) == 3:
            self._on_state(bytes(message.payload))
            return
        try:
            payload = codec.decode(bytes(message.payload))
        except Malformed:
            return
        rebirth = any(one.name == codec.REBIRTH and one.value is True for one in payload.metrics)
        if levels[2] != "NCMD":
            self._listener.on_command(levels[-1], payload, retained=bool(message.retain))
        elif rebirth and self.born and not message.retain:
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
            with suppress(RuntimeError):
                sent.wait_for_publish(0.2)
        self._drop()

    def _drop(self) -> None:
        client, self._client = self._client, None
        if client:
            client.disconnect()  # after all that was published; its thread then ends
        self._connected = self._subscribed = self.born = self._host_online = False
        self.in_flight, self._retry_at = None, time.monotonic() + mqtt.backoff(self._failures)
        self._failures += 1


def milliseconds() -> int:
    """The time now, as Sparkplug counts it."""
    return int(time.time() * 1000)
