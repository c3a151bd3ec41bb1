"""The persistent session with the broker: a thread that owns the socket and reconnects for ever.

It uses MQTT 5 where the broker does, and 3.1.1 elsewhere. With 5 it can receive thousands of
messages before it acknowledges the first, so a burst does not overflow the broker's queue.

It stops reading while the inbox is full, and the broker's PUBACKs are then stuck behind the unread
messages. So it opens a *bypass*, a second connection that only publishes.
"""

import logging
import math
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.clock import uptime
from edge_agent.errors import UserError
from edge_agent.protocols.message import MAX_BYTES
from edge_agent.protocols.mqtt import client as mqtt
from edge_agent.protocols.mqtt import reason_codes
from edge_agent.protocols.mqtt.client import V5, V311, Broker, make_client, socket_of
from edge_agent.protocols.mqtt.inbox import MAX_MESSAGES, NEW_SESSION, Delivery, Inbox, Wakeup
from edge_agent.protocols.mqtt.limits import Isolation, Limits
from edge_agent.protocols.mqtt.publish_queue import MAX_QUEUED, Numbered, PublishQueue
from edge_agent.protocols.mqtt.subscriptions import Request, Subscriptions

log = logging.getLogger(__name__)

_MAX_PACKET = 16 * 2**20  # an MQTT 5 broker discards a larger message, which spares our memory
_CONNACK_TIMEOUT, _FIRST_CONNACK_TIMEOUT = 10.0, 2.0
_STUCK, _BYPASS_EVERY = 1.0, 10.0  # seconds without a PUBACK; between two tries at a bypass
_MAX_IN_FLIGHT = {V5: 200, V311: 20}


class LinkSettings(NamedTuple):
    broker: Broker
    client_id: str
    status_topic: str
    will: bytes
    """What the broker retains on the status topic when the connection is lost."""


class Link:
    """The main loop calls the public methods and reads the public fields."""

    def __init__(self, settings: LinkSettings, inbox: Inbox, held: frozenset[str]) -> None:
        """`held` has the topic filters that the broker's session may hold from before."""
        self.settings, self._broker = settings, settings.broker
        self._isolation = Isolation()
        self.subscriptions = Subscriptions(held, self._isolation)
        self.queue = PublishQueue(settings.status_topic, self._isolation)
        self.connected = False
        self.protocol, self.limits = V5, Limits()
        self.problem: str | None = None
        self._inbox, self._wakeup = inbox, Wakeup()
        self._acks: deque[tuple[object, int]] = deque()
        self._connection = object()
        self._ending = mqtt.Ending()
        self._bypass: Client | None = None
        self._bypass_tried = -math.inf
        self._supports_5 = False
        self._packets = self._failures = 0
        self._stop, self._deadline = threading.Event(), 0.0
        self.thread = threading.Thread(target=self._run, name="link", daemon=True)

    @property
    def online(self) -> bool:
        return self.connected and self.subscriptions.complete

    @property
    def room(self) -> int:
        """How many more messages `publish_retained` should be given now."""
        return MAX_QUEUED - len(self.queue.retained) if self.connected else 0

    def publish_retained(self, messages: Iterable[Numbered]) -> None:
        self.queue.retained.extend(messages)
        self._wakeup.set()

    def publish(self, topic: str, payload: bytes, qos: int) -> None:
        self.queue.transient.append((topic, payload, qos))
        self._wakeup.set()

    def publish_status(self, status: bytes) -> None:
        self.queue.status = status
        self._wakeup.set()

    def subscribe(self, filters: frozenset[str]) -> None:
        """Subscribe to these, and unsubscribe from all others. What was refused is tried again."""
        self.queue.try_again()
        self.subscriptions.wanted = filters
        self._wakeup.set()

    def acknowledge(self, deliveries: Iterable[tuple[object, int]]) -> None:
        """Each is a Delivery's connection and packet id."""
        self._acks.extend(deliveries)
        self._wakeup.set()

    def stop(self, status: bytes, seconds: float) -> None:
        """Send what is queued and a last status. If that fails, the broker publishes the will."""
        self.queue.status, self._deadline = status, time.monotonic() + seconds
        self._stop.set()
        self._wakeup.set()
        if self.thread.is_alive():
            self.thread.join(seconds + 0.1 if self.connected else 0.1)

    # All below runs on the link's thread.

    def _run(self) -> None:
        while not self._stop.is_set():
            began = time.monotonic()
            try:
                self._negotiate_version()
                self.problem = self._ending.explain(self._broker, self.settings.client_id)
            except UserError as error:
                self.problem = str(error)
            except (OSError, UnicodeError) as error:
                self.problem = mqtt.explain(error, self._broker)
            except Exception as error:
                if self.problem != (problem := f"The link to the broker failed: {error!r}."):
                    log.exception("The link to the broker failed.")
                self.problem = problem
            self._inbox.wakeup.set()
            lasted = time.monotonic() - began > mqtt.LONGEST_BACKOFF
            self._failures = 0 if lasted else self._failures + 1
            if reason_codes.overloaded(self._ending.disconnect):
                self.queue.throttle.refused()
            self._stop.wait(mqtt.backoff(self._failures))
        self._wakeup.close()

    def _negotiate_version(self) -> None:
        version, timeout = self._broker.version, min(_CONNACK_TIMEOUT, self._broker.keepalive)
        if version != "auto":
            self._connect(self._broker.fixed_protocol, timeout)
            return
        # A broker without MQTT 5 may refuse it, close the socket, or wait for ever for more bytes.
        closed = self._connect(V5, timeout if self._supports_5 else _FIRST_CONNACK_TIMEOUT)
        if (connack := self._ending.connack) is not None:
            self._supports_5 = connack.value != reason_codes.UNSUPPORTED_PROTOCOL
        if (not self._supports_5 or (closed and connack is None)) and not self._stop.is_set():
            self._connect(V311, timeout)

    def _connect(self, protocol: MQTTProtocolVersion, timeout: float) -> bool:
        """Run one connection to its end. True if it ended within `timeout`."""
        settings, options = self.settings, dict[str, Any]()
        client = make_client(self._broker, settings.client_id, protocol=protocol, durable=True)
        client.will_set(settings.status_topic, settings.will, qos=1, retain=True)
        self._ending = ending = mqtt.Ending()
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_disconnect, client.on_socket_close = ending.on_disconnect, ending.on_socket_close
        client.on_subscribe = client.on_unsubscribe = self._on_subscription_answer
        if protocol == V5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = 0xFFFFFFFF
            properties.ReceiveMaximum = MAX_MESSAGES
            properties.MaximumPacketSize = _MAX_PACKET
            options = {"clean_start": False, "properties": properties}
        self.protocol = protocol
        try:
            self._open(client, **options)
            deadline = time.monotonic() + timeout
            self._network_loop(client, deadline)
            return time.monotonic() < deadline
        finally:
            self._close(client)

    def _open(self, client: Client, **options: Any) -> None:
        client.max_inflight_messages = 0  # `PublishQueue` limits them, with no queue inside paho
        client.on_publish = self._on_publish
        client.connect(self._broker.host, self._broker.port, self._broker.keepalive, **options)
        mqtt.set_tcp_option(client, "TCP_NODELAY")

    def _network_loop(self, client: Client, deadline: float) -> None:
        """Until the connection ends, or has not been accepted by `deadline`."""
        while client.socket() is not None:
            stopping = self._stop.is_set()
            if self.connected:
                self._write(client, stopping)
            elif stopping or time.monotonic() > deadline or self._ending.connack is not None:
                return
            if stopping and self._try_disconnect(client):
                return
            paused = self.connected and self._inbox.full and not stopping
            self._update_bypass(client, paused)
            idle = self.connected and not paused and not stopping
            self._poll(client, paused, min(self.queue.seconds_until_due, 1 if idle else 0.02))

    def _write(self, client: Client, stopping: bool) -> None:
        mqtt.set_tcp_option(client, "TCP_CORK")  # paho writes each packet separately
        complete = self.subscriptions.complete
        self.subscriptions.send_requests(client)
        if self.subscriptions.complete != complete:
            self._inbox.wakeup.set()
        while self._acks:
            connection, packet_id = self._acks.popleft()
            if connection is self._connection:
                client.ack(packet_id, 1)
        self.queue.write(with_status=self.subscriptions.complete, stopping=stopping)
        mqtt.set_tcp_option(client, "TCP_CORK", 0)

    def _poll(self, client: Client, paused: bool, seconds: float) -> None:
        """Wait for the sockets or the main loop, and let paho read and write."""
        socks = {one: sock for one in (client, self._bypass) if one and (sock := socket_of(one))}
        if client not in socks:
            return
        to_read = [sock for one, sock in socks.items() if not (paused and one is client)]
        to_write = [sock for one, sock in socks.items() if one.want_write()]
        # TLS may hold bytes that have left the socket already.
        buffered = [sock for sock in to_read if getattr(sock, "pending", int)()]
        watched: list[socket.socket | Wakeup] = [self._wakeup, *to_read]
        readable, writable, _ = select.select(watched, to_write, [], 0 if buffered else seconds)
        if self._wakeup in readable:
            self._wakeup.clear()
        for one, sock in socks.items():
            if sock in buffered or sock in readable:
                self._read(one)
            if sock in writable:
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

    def _update_bypass(self, client: Client, paused: bool) -> None:
        """Open one when PUBACKs are stuck. It lasts until it or the main connection ends."""
        if self._bypass is not None and self._bypass.socket() is None:
            if self.queue.client is self._bypass:
                self._publish_on(client)
            self._bypass = None
        stuck = paused and self._bypass is None and self.queue.seconds_without_puback > _STUCK
        if stuck and time.monotonic() - self._bypass_tried > _BYPASS_EVERY:
            self._bypass_tried, name = time.monotonic(), f"{self.settings.client_id}-bypass"
            with suppress(OSError, UserError):  # the messages then stay queued
                self._bypass = make_client(self._broker, name, protocol=client.protocol)
                self._bypass.on_connect = self._on_bypass_open
                self._open(self._bypass)

    def _try_disconnect(self, client: Client) -> bool:
        late = time.monotonic() > self._deadline
        if self.queue.status_delivered and (late or self.queue.all_delivered):
            client.disconnect()
            return True
        return late

    def _close(self, client: Client) -> None:
        if self.connected and self._isolation.idle:  # the broker may restart with other settings
            self.subscriptions.try_again()
            self.queue.try_again()
        self.connected, self._connection = False, object()
        disconnect = self._ending.disconnect
        culprit = self._isolation.closed(blame=reason_codes.may_blame_a_packet(disconnect))
        if isinstance(culprit, Request):
            self.subscriptions.closes_connection(culprit, reason_codes.closed_for_it(disconnect))
        elif culprit is not None:
            self.queue.closes_connection(culprit, reason_codes.closed_for_it(disconnect))
        if culprit is not None:
            self._failures = 0
        self._publish_on(None)
        self.queue.status = None
        for one in client, self._bypass:
            if one and (sock := socket_of(one)):
                with suppress(OSError):
                    sock.close()
        self._bypass = None

    def _on_connect(
        self, client: Client, _: Any, flags: ConnectFlags, code: ReasonCode, properties: Any
    ) -> None:
        self.limits = limits = Limits.announced(properties)
        if not code.is_failure and not (limits.qos and limits.retain):
            # The standard has such a broker refuse our will, but not every one does.
            lacking = reason_codes.NO_RETAIN if limits.qos else reason_codes.NO_QOS
            code = ReasonCode(PacketTypes.CONNACK, identifier=lacking)
        self._ending.connack = code
        if code.is_failure:
            return
        self._publish_on(client)
        self.subscriptions.restart(limits)
        if not flags.session_present:
            self._inbox.put(NEW_SESSION)
        self.connected, self.problem = True, None
        version = "3.1.1" if self.protocol == V311 else "5"
        log.info("Connected to %s with MQTT %s.", self._broker.address, version)

    def _on_bypass_open(self, client: Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        if not code.is_failure:
            self._publish_on(client)
            log.warning("Messages come faster than they are taken. Publishing on a bypass.")

    def _publish_on(self, client: Client | None) -> None:
        self.queue.use(client, self.limits, _MAX_IN_FLIGHT[self.protocol])

    def _on_subscription_answer(self, _: Client, __: Any, mid: int, codes: Any, ___: Any) -> None:
        self._packets += 1
        self.subscriptions.answered(mid, codes)

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._packets += 1
        if self._stop.is_set():
            return
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        payload = bytes(message.payload[: MAX_BYTES + 1])
        header = bool(message.retain), bool(message.dup), message.mid if message.qos else 0
        self._inbox.put(Delivery(topic, payload, time.time(), uptime(), *header, self._connection))

    def _on_publish(self, client: Client, _: Any, mid: int, code: ReasonCode, __: Any) -> None:
        self._packets += 1
        if client is self.queue.client:
            self.queue.on_puback(mid, code)
