"""The broker link: a thread that owns the socket, connects for ever, and only hands things over.

It speaks MQTT 5 where the broker does, and 3.1.1 elsewhere. With 5 it can take thousands of
messages before it acknowledges the first, so a burst does not overflow the broker's queue.

In a flood it stops reading while the inbox is full, and the broker's answers to its forecasts are
then stuck behind the flood. So it opens a *bypass*, a second connection that only publishes.
"""

import logging
import math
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

from edge_agent.clock import uptime
from edge_agent.config.schema import Config
from edge_agent.errors import UserError
from edge_agent.protocols.message import MAX_BYTES
from edge_agent.protocols.mqtt.client import (
    Broker,
    corked,
    explain,
    explain_end,
    line_of,
    make_client,
)
from edge_agent.protocols.mqtt.inbox import MOST_MESSAGES, Delivery, Inbox, NewSession, Wakeup
from edge_agent.protocols.mqtt.outgoing import MOST_QUEUED, Outgoing
from edge_agent.protocols.mqtt.subscriptions import Subscriptions
from edge_agent.store.records import Letter

log = logging.getLogger(__name__)

_V5, _V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
_WILL = b'{"schema":1,"online":false}'
_MAX_PACKET = 16 * 2**20  # an MQTT 5 broker discards a larger message, which spares our memory
_FIRST_WAIT, _LONGEST_WAIT = 0.1, 5.0
_HANDSHAKE, _FIRST_HANDSHAKE = 10.0, 2.0
_STUCK, _BYPASS_EVERY = 1.0, 10.0  # seconds without an answer; between two tries at a bypass
_MOST_IN_FLIGHT, _NARROW_IN_FLIGHT = 200, 20
_UNSUPPORTED_PROTOCOL = 132


class Link:
    """The loop calls the public methods and reads the public fields."""

    def __init__(self, config: Config, inbox: Inbox, subscriptions: Subscriptions) -> None:
        self.config, self.subscriptions = config, subscriptions
        self._broker = Broker.of(config.mqtt)
        self.outgoing = Outgoing(config)
        self.connected = False
        self.narrow = False
        """MQTT 3.1.1: the broker sends only a few messages ahead of our acknowledgements."""
        self.problem: str | None = None
        self._inbox, self._wakeup = inbox, Wakeup()
        self._acks: deque[tuple[object, int]] = deque()
        self._connection = object()
        self._connack: ReasonCode | None = None
        self._farewell: ReasonCode | None = None
        self._bypass: Client | None = None
        self._bypass_tried = -math.inf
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
        return self.online and self.outgoing.health is None

    @property
    def room(self) -> int:
        """How many more letters `send` should be given now."""
        return MOST_QUEUED - len(self.outgoing.letters) if self.connected else 0

    def send(self, letters: Iterable[Letter]) -> None:
        self.outgoing.letters.extend(letters)
        self.wake()

    def tell(self, topic: str, payload: bytes, qos: int) -> None:
        """Publish something that is neither retained nor stored, such as a reply."""
        self.outgoing.asides.append((topic, payload, qos))
        self.wake()

    def acknowledge(self, deliveries: Iterable[tuple[object, int]]) -> None:
        """Each is a Delivery's connection and packet id."""
        self._acks.extend(deliveries)
        self.wake()

    def announce(self, health: bytes) -> None:
        self.outgoing.health = health
        self.wake()

    def wake(self) -> None:
        self._wakeup.set()

    def stop(self, health: bytes, seconds: float) -> None:
        """Send what is left and a last health. A link that cannot leaves that to its will."""
        self.outgoing.health, self._deadline = health, time.monotonic() + seconds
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
                self.problem = explain(error, self._broker)
            except Exception as error:
                if self.problem != (problem := f"The link to the broker failed: {error!r}."):
                    log.exception("The link to the broker failed.")
                self.problem = problem
            self._inbox.wakeup.set()
            lasted = time.monotonic() - began > _LONGEST_WAIT
            wait = _FIRST_WAIT if lasted else min(2 * wait, _LONGEST_WAIT)
            self._stop.wait(wait * random.uniform(0.5, 1))
        self._wakeup.close()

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
        self.problem = explain_end(
            self._broker, self.config.client_id, self._connack, self._farewell
        )

    def _attempt(self, protocol: MQTTProtocolVersion, patience: float) -> bool:
        """One connection, from start to end. True if it was the broker that ended it."""
        config, options = self.config, dict[str, Any]()
        client = make_client(self._broker, config.client_id, protocol=protocol, durable=True)
        client.will_set(config.health_topic, _WILL, qos=1, retain=True)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_message = self._on_message
        client.on_subscribe = lambda *given: self.subscriptions.subscribed(given[2], given[3])
        client.on_unsubscribe = lambda *given: self.subscriptions.unsubscribed(given[2])
        if protocol == _V5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = 0xFFFFFFFF
            properties.ReceiveMaximum = MOST_MESSAGES
            properties.MaximumPacketSize = _MAX_PACKET
            options = {"clean_start": False, "properties": properties}
        self._connack = self._farewell = None
        self.narrow = protocol == _V311
        try:
            self._dial(client, **options)
            deadline = time.monotonic() + patience
            self._converse(client, deadline)
            return time.monotonic() < deadline
        finally:
            self._end(client)

    def _dial(self, client: Client, **options: Any) -> None:
        settings = self.config.mqtt
        client.max_inflight_messages = 0  # `Outgoing` does that, with no queue inside paho
        client.on_publish = self._on_publish
        client.connect(settings.host, settings.port, settings.keepalive, **options)
        if line := line_of(client):
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _converse(self, client: Client, deadline: float) -> None:
        """Until the connection ends, or has not been accepted by `deadline`."""
        while client.socket() is not None:
            stopping = self._stop.is_set()
            if not self.connected and (stopping or time.monotonic() > deadline):
                return
            if self.connected:
                self._write(client, stopping)
            if stopping and self._leave(client):
                return
            deaf = self.connected and self._inbox.full and not stopping
            self._mind_bypass(client, deaf)
            patient = self.connected and not deaf and not stopping
            self._exchange(client, deaf, 1 if patient else 0.02)

    def _write(self, client: Client, stopping: bool) -> None:
        self.subscriptions.ask(client)
        with corked(client):
            while self._acks:
                connection, packet_id = self._acks.popleft()
                if connection is self._connection:
                    client.ack(packet_id, 1)
            self.outgoing.write(with_health=self.subscriptions.settled or stopping)

    def _exchange(self, client: Client, deaf: bool, seconds: float) -> None:
        """Wait for the sockets or the loop, and let paho read and write."""
        lines = {one: line for one in (client, self._bypass) if one and (line := line_of(one))}
        if client not in lines:
            return
        heard = [line for one, line in lines.items() if not (deaf and one is client)]
        # TLS may hold bytes that have left the socket already.
        buffered = [line for line in heard if getattr(line, "pending", int)()]
        unsent = [line for one, line in lines.items() if one.want_write()]
        waited: list[socket.socket | Wakeup] = [self._wakeup, *heard]
        readable, writable, _ = select.select(waited, unsent, [], 0 if buffered else seconds)
        if self._wakeup in readable:
            self._wakeup.clear()
        for one, line in lines.items():
            if line in buffered or line in readable:
                self._read(one)
            if line in writable:
                one.loop_write()
            one.loop_misc()

    def _read(self, client: Client) -> None:
        for _ in range(100):
            before = self._packets
            if client.loop_read() or self._packets == before:
                break
            if self._inbox.full and client is not self._bypass:
                break
        self._inbox.wakeup.set()

    def _mind_bypass(self, client: Client, deaf: bool) -> None:
        """Open one when answers are stuck. It lasts until it or the main connection ends."""
        if self._bypass is not None and self._bypass.socket() is None:
            if self.outgoing.client is self._bypass:
                self.outgoing.go_by(client, self._window)
            self._bypass = None
        stuck = deaf and self._bypass is None and self.outgoing.unanswered_for > _STUCK
        if stuck and time.monotonic() - self._bypass_tried > _BYPASS_EVERY:
            self._bypass_tried, name = time.monotonic(), f"{self.config.client_id}-bypass"
            with suppress(OSError, UserError):  # forecasts then wait in the outbox, as before
                self._bypass = make_client(self._broker, name, protocol=client.protocol)
                self._bypass.on_connect = self._on_bypass
                self._dial(self._bypass)

    def _leave(self, client: Client) -> bool:
        late = time.monotonic() > self._deadline
        if self.outgoing.health_is_said and (late or self.outgoing.letters_are_sent):
            client.disconnect()
            return True
        return late

    def _end(self, client: Client) -> None:
        self.connected, self._connection = False, object()
        self.outgoing.go_by(None)
        self.outgoing.health = None
        for one in client, self._bypass:
            if one and (line := line_of(one)):
                with suppress(OSError):
                    line.close()
        self._bypass = None

    def _on_connect(
        self, client: Client, _: Any, flags: ConnectFlags, answer: ReasonCode, terms: Any
    ) -> None:
        self._connack = answer
        if answer.is_failure:
            return
        usual = _NARROW_IN_FLIGHT if self.narrow else _MOST_IN_FLIGHT
        self._window = min(getattr(terms, "ReceiveMaximum", usual), usual)
        self.outgoing.go_by(client, self._window)
        self.subscriptions.begin()
        if not flags.session_present:
            self._inbox.put(NewSession())
        self.connected, self.problem = True, None
        version = "3.1.1" if self.narrow else "5"
        log.info("Connected to %s with MQTT %s.", self.config.mqtt.address, version)

    def _on_bypass(self, client: Client, _: Any, __: Any, answer: ReasonCode, ___: Any) -> None:
        if not answer.is_failure:
            self.outgoing.go_by(client, self._window)
            log.warning("Readings come faster than they are taken. Forecasts take a bypass.")

    def _on_disconnect(self, _: Client, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._farewell = reason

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

    def _on_publish(
        self, client: Client, _: Any, packet_id: int, answer: ReasonCode, __: Any
    ) -> None:
        self._packets += 1
        if client is self.outgoing.client:
            self.outgoing.answer(packet_id, answer)
