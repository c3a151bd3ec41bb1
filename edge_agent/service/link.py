"""The broker link: a thread that owns the socket, connects for ever, and only hands things over.

It speaks MQTT 5 where the broker does, and 3.1.1 elsewhere. With 5 it can take thousands of
messages before it acknowledges the first, so a burst does not overflow the broker's queue.
"""

import logging
import random
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.inputs.message import MAX_BYTES
from edge_agent.service.client import explain, make_client
from edge_agent.service.clock import uptime
from edge_agent.service.config import Config
from edge_agent.service.inbox import MOST_MESSAGES, Bell, Delivery, Inbox, NewSession
from edge_agent.service.store import Letter
from edge_agent.service.subscriptions import Subscriptions

log = logging.getLogger(__name__)

MAX_PACKET = 16 * 2**20
"""An MQTT 5 broker discards a larger message for us, so that it never takes our memory."""

_V5, _V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
_WILL = b'{"schema":1,"online":false}'
_FIRST_WAIT, _LONGEST_WAIT = 0.1, 5.0
_HANDSHAKE, _FIRST_HANDSHAKE = 10.0, 2.0
_MOST_IN_FLIGHT = 200
_MOST_QUEUED = 1000
_UNSUPPORTED_PROTOCOL = 132
_LOGIN_REFUSED = 134, 135


class Link:
    """The loop calls the public methods and reads the public fields."""

    def __init__(self, config: Config, inbox: Inbox, subscriptions: Subscriptions) -> None:
        self.config, self.subscriptions = config, subscriptions
        self.connected = False
        self.narrow = False
        """MQTT 3.1.1: the broker sends only a few messages ahead of our acknowledgements."""
        self.problem: str | None = None
        self.refusal: str | None = None
        """Why the broker turned a forecast down, until it takes one on that topic."""
        self.refused = 0
        self.delivered = 0
        """The outbox is with the broker up to this id."""
        self._inbox, self._bell = inbox, Bell()
        self._acks: deque[tuple[object, int]] = deque()
        self._queued: deque[Letter] = deque()
        self._asides: deque[tuple[str, bytes, int]] = deque(maxlen=_MOST_QUEUED)
        self._asides_in_flight: set[int] = set()
        self._in_flight: dict[int, Letter] = {}
        self._answered: set[int] = set()
        self._refused_topic = ""
        self._health: bytes | None = None
        self._health_sent: bytes | None = None
        self._health_id: int | None = None
        self._connection = object()
        self._connack: ReasonCode | None = None
        self._speaks_5 = False
        self._window = self._packets = 0
        self._stop, self._deadline = threading.Event(), 0.0
        self._thread = threading.Thread(target=self._run, name="link", daemon=True)

    def start(self) -> None:
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def online(self) -> bool:
        return self.connected and self.subscriptions.settled

    @property
    def owes_health(self) -> bool:
        """A new connection has yet to say that the agent is online."""
        return self.online and self._health is None

    @property
    def room(self) -> int:
        """How many more letters `send` should be given now."""
        return _MOST_QUEUED - len(self._queued) if self.connected else 0

    def send(self, letters: Iterable[Letter]) -> None:
        self._queued.extend(letters)
        self.wake()

    def tell(self, topic: str, payload: bytes, qos: int) -> None:
        """Publish something that is neither retained nor stored, such as a reply."""
        self._asides.append((topic, payload, qos))
        self.wake()

    def acknowledge(self, deliveries: Iterable[tuple[object, int]]) -> None:
        """Each is a Delivery's connection and packet id."""
        self._acks.extend(deliveries)
        self.wake()

    def announce(self, health: bytes) -> None:
        self._health = health
        self.wake()

    def wake(self) -> None:
        self._bell.ring()

    def stop(self, health: bytes, seconds: float) -> None:
        """Send what is left and a last health. A link that cannot leaves that to its will."""
        self._health, self._deadline = health, time.monotonic() + seconds
        self._stop.set()
        self.wake()
        if self.alive:
            self._thread.join(seconds + 0.1 if self.connected else 0.1)

    # All below runs on the link's thread.

    def _run(self) -> None:
        wait = _FIRST_WAIT
        while not self._stop.is_set():
            began = time.monotonic()
            try:
                self._connect()
            except UserError as error:
                self.problem = str(error)
            except (OSError, UnicodeError) as error:
                self.problem = explain(error, self.config.mqtt)
            except Exception as error:
                if self.problem != (problem := f"The link to the broker failed: {error!r}."):
                    log.exception("The link to the broker failed.")
                self.problem = problem
            self._inbox.bell.ring()
            lasted = time.monotonic() - began > _LONGEST_WAIT
            wait = _FIRST_WAIT if lasted else min(2 * wait, _LONGEST_WAIT)
            self._stop.wait(wait * random.uniform(0.5, 1))
        self._bell.close()

    def _connect(self) -> None:
        version, patience = self.config.mqtt.version, min(_HANDSHAKE, self.config.mqtt.keepalive)
        if version != "auto":
            self._attempt(_V5 if version == "5" else _V311, patience)
        else:
            # A broker without MQTT 5 may refuse it, hang up, or wait for ever for more bytes.
            hung_up = self._attempt(_V5, patience if self._speaks_5 else _FIRST_HANDSHAKE)
            if self._connack is not None:
                self._speaks_5 = self._connack.value != _UNSUPPORTED_PROTOCOL
            older = not self._speaks_5 or (hung_up and self._connack is None)
            if older and not self._stop.is_set():
                self._attempt(_V311, patience)
        self.problem = self._why_ended(self._connack)

    def _attempt(self, protocol: MQTTProtocolVersion, patience: float) -> bool:
        """One connection, from start to end. True if it was the broker that ended it."""
        client = self._client(protocol)
        settings, options = self.config.mqtt, dict[str, Any]()
        if protocol == _V5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = 0xFFFFFFFF
            properties.ReceiveMaximum = MOST_MESSAGES
            properties.MaximumPacketSize = MAX_PACKET
            options = {"clean_start": False, "properties": properties}
        self._connack, self.narrow = None, protocol == _V311
        try:
            client.connect(settings.host, settings.port, settings.keepalive, **options)
            deadline = time.monotonic() + patience
            self._converse(client, deadline)
            return time.monotonic() < deadline
        finally:
            self._end(client)

    def _client(self, protocol: MQTTProtocolVersion) -> Client:
        config = self.config
        client = make_client(config.mqtt, config.client_id, protocol=protocol, durable=True)
        client.will_set(config.health_topic, _WILL, qos=1, retain=True)
        client.max_inflight_messages = 0  # `_window` does that, with no queue inside paho
        client.on_connect = self._on_connect
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        return client

    def _converse(self, client: Client, deadline: float) -> None:
        """Until the connection ends, or has not been accepted by `deadline`."""
        if not isinstance(line := client.socket(), socket.socket):
            return
        bell, broker = self._bell.fileno(), line.fileno()
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while client.socket() is not None:
            stopping = self._stop.is_set()
            if not self.connected and (stopping or time.monotonic() > deadline):
                return
            if self.connected:
                self._write(client)
            if stopping and self._leave(client):
                return
            if client.socket() is None:
                break
            listen = stopping or not self.connected or not self._inbox.full
            # TLS may hold bytes that have left the socket already.
            buffered = listen and getattr(line, "pending", int)()
            readable, writable, _ = select.select(
                [bell, broker] if listen else [bell],
                [broker] if client.want_write() else [],
                [],
                0 if buffered else 1 if listen and self.connected and not stopping else 0.02,
            )
            if bell in readable:
                self._bell.hush()
            if buffered or broker in readable:
                self._read(client)
            if writable:
                client.loop_write()
            client.loop_misc()

    def _read(self, client: Client) -> None:
        for _ in range(100):
            before = self._packets
            if client.loop_read() or self._packets == before or self._inbox.full:
                break
        self._inbox.bell.ring()

    def _write(self, client: Client) -> None:
        self.subscriptions.ask(client)
        while self._acks:
            connection, packet_id = self._acks.popleft()
            if connection is self._connection:
                client.ack(packet_id, 1)
        while self._asides and self._has_room():
            topic, payload, qos = self._asides.popleft()
            packet_id = client.publish(topic, payload, qos).mid
            if qos:
                self._asides_in_flight.add(packet_id)
        while self._queued and self._has_room():
            letter = self._queued.popleft()
            topic = self.config.asset_topic(letter.asset)
            self._in_flight[client.publish(topic, letter.payload, 1, retain=True).mid] = letter
        health = self._health if self.subscriptions.settled or self._stop.is_set() else None
        if health is not None and health is not self._health_sent and not self._health_id:
            self._health_id = client.publish(self.config.health_topic, health, 1, retain=True).mid
            self._health_sent = health

    def _has_room(self) -> bool:
        return len(self._in_flight) + len(self._asides_in_flight) < self._window

    def _leave(self, client: Client) -> bool:
        said = self._health is self._health_sent and not self._health_id
        late = time.monotonic() > self._deadline
        if said and (late or not (self._queued or self._in_flight)):
            client.disconnect()
            return True
        return late

    def _end(self, client: Client) -> None:
        self.connected, self._connection = False, object()
        self._queued.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()
        self._asides_in_flight.clear()
        self._answered.clear()
        self._health = self._health_sent = self._health_id = None
        if (line := client.socket()) is not None:
            with suppress(OSError):
                line.close()

    def _why_ended(self, answer: ReasonCode | None) -> str:
        settings = self.config.mqtt
        broker = f"The broker at {settings.address}"
        if answer is None:
            return (
                f"{broker} took the connection but did not answer as an MQTT broker. "
                "Check that it runs, mqtt.port, and whether it wants TLS or a client certificate."
            )
        if answer.value in _LOGIN_REFUSED:
            who = f'user "{settings.username}"' if settings.username else "a client with no name"
            return (
                f"{broker} refused the login of {who}: {answer}. "
                "Check mqtt.username, the password, and the broker's accounts."
            )
        if answer.is_failure:
            return f"{broker} refused the connection: {answer}. See the broker's log."
        return (
            f"{broker} went silent or hung up. If this keeps happening, see whether "
            f'another client calls itself "{self.config.client_id}".'
        )

    def _on_connect(
        self, _: Client, __: Any, flags: ConnectFlags, answer: ReasonCode, terms: Properties | None
    ) -> None:
        self._connack = answer
        if answer.is_failure:
            return
        # One place is left for health.
        allowed = getattr(terms, "ReceiveMaximum", 20 if self.narrow else _MOST_IN_FLIGHT)
        self._window = max(min(allowed, _MOST_IN_FLIGHT) - 1, 1)
        self.subscriptions.begin()
        if not flags.session_present:
            self._inbox.put(NewSession())
        self.connected, self.problem = True, None
        version = "3.1.1" if self.narrow else "5"
        log.info("Connected to %s with MQTT %s.", self.config.mqtt.address, version)

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._packets += 1
        if self._stop.is_set():
            return
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self._inbox.put(
            Delivery(
                topic,
                bytes(message.payload[: MAX_BYTES + 1]),
                time.time(),
                uptime(),
                bool(message.retain),
                bool(message.dup),
                message.mid if message.qos else 0,
                self._connection,
            )
        )

    def _on_publish(self, _: Client, __: Any, packet_id: int, answer: ReasonCode, ___: Any) -> None:
        self._packets += 1
        self._asides_in_flight.discard(packet_id)
        if packet_id == self._health_id:
            self._health_id = None
            self._judge(self.config.health_topic, answer)
        elif (letter := self._in_flight.get(packet_id)) is not None:
            if answer.is_failure or self.refusal:
                self.refused += answer.is_failure
                self._judge(self.config.asset_topic(letter.asset), answer)
            # A broker may answer out of order, and `delivered` must leave no hole behind it.
            self._answered.add(packet_id)
            while (oldest := next(iter(self._in_flight), None)) in self._answered:
                self._answered.remove(oldest)
                self.delivered = self._in_flight.pop(oldest).id

    def _judge(self, topic: str, answer: ReasonCode) -> None:
        if answer.is_failure and not self.refusal:
            self._refused_topic = topic
            self.refusal = (
                f"The broker refused a message on {topic}: {answer}. "
                "Let this client write there in the broker's ACL."
            )
        elif not answer.is_failure and topic == self._refused_topic:
            self.refusal = None

    def _on_subscribe(
        self, _: Client, __: Any, packet_id: int, answers: list[ReasonCode], ___: Any
    ) -> None:
        self.subscriptions.subscribed(packet_id, answers)

    def _on_unsubscribe(self, _: Client, __: Any, packet_id: int, *___: Any) -> None:
        self.subscriptions.unsubscribed(packet_id)
