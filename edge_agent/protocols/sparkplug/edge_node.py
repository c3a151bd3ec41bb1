"""The Sparkplug B edge node's connection.

It is a second client, because Sparkplug needs a clean session and a will of its own.
paho's thread only queues events. All else happens in `step`, on the thread that owns the store.

Sparkplug data travel at QoS 0, which no broker acknowledges. So each batch is followed by an
UNSUBSCRIBE, which it must answer, and answers in order: only then does the batch count as
delivered. A lost connection therefore repeats forecasts, and loses none on the way to the broker.
"""

import json
import logging
import math
import socket
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.outputs.commands import Command, Reply
from edge_agent.protobuf import Malformed
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.session import (
    RESET,
    RESET_FAILED,
    ForecastKeys,
    NodeSession,
    Publication,
)

log = logging.getLogger(__name__)

_BATCH = 50
_FIRST_WAIT, _LONGEST_WAIT = 0.1, 5.0
_PATIENCE = 30.0
_LONGEST_COMMAND = 65_536
_MOST_COMMANDS = 1000


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    group: str
    node: str
    primary_host: str | None
    commands: bool


class Gateway(Protocol):
    """What the node needs of the agent."""

    def client(self) -> Client:
        """A new client that will connect to the broker once its loop is started."""

    def wake(self) -> None:
        """Have `step` called soon. Called from paho's thread."""

    def devices(self) -> Mapping[str, str]:
        """The assets that have a working model, and their time units."""

    def latest(self, asset: str) -> ForecastKeys | None: ...

    def pending(self, most: int) -> Sequence[tuple[int, str, bytes]]:
        """The oldest forecasts not yet `delivered`: id, asset and JSON."""

    def delivered(self, through: int) -> None: ...

    def commit(self, session: int) -> None:
        """Make the session's number durable, and all that `latest` can return."""

    def obey(self, asset: str, command: Command, *, retained: bool) -> None: ...


class EdgeNode:
    def __init__(self, settings: NodeSettings, gateway: Gateway, last_session: int) -> None:
        """`last_session` is the last number given to `Gateway.commit`, or -1."""
        self.settings, self._gateway = settings, gateway
        self.problem: str | None = None
        self._refusal = ""
        self._number = last_session
        self._client: Client | None = None
        self._session = self._next_session()
        self._events: deque[tuple[Client, Callable[[], None]]] = deque()
        self._retry_at, self._wait = 0.0, _FIRST_WAIT
        self._asked_at = 0.0
        self._connected = self._subscribed = self._born = self._host_online = False
        self._host_stamp = -math.inf
        self._unborn: dict[str, str] = {}
        self._replies: deque[Reply] = deque(maxlen=_MOST_COMMANDS)
        self._in_flight: int | None = None
        """While a batch waits for its answer: the id of its last forecast, or 0."""

    def step(self) -> None:
        for _ in range(len(self._events)):
            client, handle = self._events.popleft()
            if client is self._client:
                handle()
        unanswered = self._client and (not self._subscribed or self._in_flight is not None)
        if unanswered and time.monotonic() - self._asked_at > _PATIENCE:
            # paho's thread can end without a word, so nothing is waited for without limit.
            self.problem = "The Sparkplug client gets no answer from the broker. See its log."
            self._leave()
        # Not at once: the host's retained STATE comes just after the subscription.
        if self._subscribed and not self._born and time.monotonic() - self._asked_at > 1:
            self.problem = self._refusal or (
                f'Sparkplug data wait for the primary host "{self.settings.primary_host}". If it '
                "is online, check sparkplug.primary_host, and that it speaks Sparkplug 3.0."
            )
        if self._client is None and time.monotonic() >= self._retry_at:
            self._connect()
        if self._born and self._in_flight is None:
            self._send_batch()

    def review_devices(self) -> None:
        """Let devices die and be born as the assets come and go."""
        if not self._born:
            return
        wanted, born = self._gateway.devices(), self._session.devices
        for name, unit in born.items():
            if wanted.get(name) != unit:
                self._publish(self._session.device_death(name, _now()))
        self._unborn = {name: unit for name, unit in wanted.items() if born.get(name) != unit}

    def answer(self, reply: Reply) -> None:
        if self._born and self.settings.commands:
            self._replies.append(reply)

    def drain(self, seconds: float) -> None:
        """Before `stop`: send what there is time for."""
        deadline = time.monotonic() + seconds
        self._retry_at = math.inf
        self.step()
        while self._born and self._in_flight is not None and time.monotonic() < deadline:
            time.sleep(0.005)
            self.step()

    def stop(self) -> None:
        client, deadline = self._client, time.monotonic() + 0.25
        self._leave()
        while client and client.socket() and time.monotonic() < deadline:
            time.sleep(0.005)

    def _next_session(self) -> NodeSession:
        settings, number = self.settings, (self._number + 1) % 256
        return NodeSession(settings.group, settings.node, number, commands=settings.commands)

    def _connect(self) -> None:
        try:
            client = self._gateway.client()
        except UserError as error:
            self.problem = str(error)
            self._drop()
            return
        self._client, self._session = client, self._next_session()
        self._asked_at = time.monotonic()
        client.will_set(*self._session.death(_now()), qos=1)
        client.reconnect_delay_set(1, int(_LONGEST_WAIT))

        def later(handle: Callable[..., None], *arguments: Any) -> None:
            self._events.append((client, partial(handle, *arguments)))
            self._gateway.wake()

        def on_connect(_: Client, __: Any, ___: Any, answer: ReasonCode, ____: Any) -> None:
            if client is not self._client:  # given up while it was still dialling
                client.disconnect()
            later(self._on_connect, answer)

        def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
            if len(self._events) < _MOST_COMMANDS and len(message.payload) <= _LONGEST_COMMAND:
                later(self._on_message, message)

        client.on_connect, client.on_message = on_connect, on_message
        client.on_socket_open = lambda *_: later(self._on_open)
        client.on_subscribe = lambda *given: later(self._on_subscribe, given[3])
        client.on_unsubscribe = lambda *_: later(self._on_answer)
        client.on_disconnect = lambda *_: later(self._drop)
        client.loop_start()

    def _on_open(self) -> None:
        # Every CONNECT uses up its number: the broker may hold the will of one it never answered.
        self._number = self._session.number

    def _on_connect(self, answer: ReasonCode) -> None:
        assert self._client
        if answer.is_failure:
            self.problem = (
                f"The broker refused the Sparkplug client: {answer}. "
                f"Let it log in and write to {self._session.topic('+')}/# in the broker's ACL."
            )
            self._drop()
            return
        self._connected = True
        self._gateway.commit(self._number)
        with suppress(OSError):
            if isinstance(line := self._client.socket(), socket.socket):
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.subscribe([(topic, 1) for topic in self._subscriptions()])

    def _subscriptions(self) -> list[str]:
        topics = [self._session.topic("NCMD"), self._session.topic("DCMD", "+")]
        host = self.settings.primary_host
        return [*topics, f"{codec.NAMESPACE}/STATE/{host}"] if host else topics

    def _on_subscribe(self, answers: list[ReasonCode]) -> None:
        pairs = zip(self._subscriptions(), answers, strict=False)
        refused = ", ".join(topic for topic, answer in pairs if answer.is_failure)
        self._refusal = refused and (
            f"The broker refused the subscription to {refused}. Allow it in the broker's ACL."
        )
        self._subscribed, self._asked_at = True, time.monotonic()
        self._begin()

    def _begin(self) -> None:
        self.problem = self._refusal or None
        if not self._born and (self._host_online or not self.settings.primary_host):
            self._birth()
            log.info("Sparkplug edge node %s/%s is born.", self.settings.group, self.settings.node)

    def _birth(self) -> None:
        self._born, self._wait = True, _FIRST_WAIT
        self._publish(self._session.birth(_now()))
        self.review_devices()

    def _on_message(self, message: MQTTMessage) -> None:
        levels = message.topic.split("/")
        if len(levels) == 3:
            self._on_state(bytes(message.payload))
            return
        try:
            payload = codec.decode(bytes(message.payload))
        except Malformed:
            return
        pressed = {metric.name for metric in payload.metrics if metric.value is True}
        if levels[2] == "NCMD":
            if codec.REBIRTH in pressed and self._born and not message.retain:
                self._birth()
        elif pressed & {RESET, RESET_FAILED}:
            # A Sparkplug command has no id. Its time, which a repeat keeps, stands in.
            command = Command(f"sparkplug-{payload.timestamp or _now()}", RESET_FAILED in pressed)
            self._gateway.obey(levels[-1], command, retained=bool(message.retain))

    def _on_state(self, payload: bytes) -> None:
        try:
            state = json.loads(payload)
            online, stamp = state["online"], float(state["timestamp"])
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            return
        # A host's will bears the time of its birth, so an equal time counts.
        if not isinstance(online, bool) or not self._host_stamp <= stamp < math.inf:
            return
        self._host_online, self._host_stamp = online, stamp
        if self._born and not online:
            self._leave()
        elif self._subscribed and online:
            self._begin()

    def _send_batch(self) -> None:
        session, gateway = self._session, self._gateway
        letters = () if self._unborn else gateway.pending(_BATCH)
        if not all(session.has(asset) for _, asset, _ in letters):
            self.review_devices()
        if self._unborn:
            letters = ()
            gateway.commit(self._number)
            for name in list(self._unborn)[:_BATCH]:
                unit = self._unborn.pop(name)
                self._publish(session.device_birth(name, unit, gateway.latest(name), _now()))
        elif letters or self._replies:
            for _, asset, payload in letters:
                self._publish(session.data(asset, json.loads(payload), _now()))
            while self._replies:
                reply = self._replies.popleft()
                if session.has(reply.asset):
                    text = f"{reply.result}: {reply.detail}"
                    self._publish(session.reply(reply.asset, text, _now()))
        else:
            return
        assert self._client
        self._in_flight = letters[-1][0] if letters else 0
        self._asked_at = time.monotonic()
        self._client.unsubscribe(session.topic("NDATA"))

    def _on_answer(self) -> None:
        if self._in_flight:
            self._gateway.delivered(self._in_flight)
        self._in_flight = None

    def _publish(self, publication: Publication | None) -> None:
        if self._client and publication:
            self._client.publish(*publication)

    def _leave(self) -> None:
        if self._client and self._connected:
            sent = self._client.publish(*self._session.death(_now()), qos=1)
            # Hanging up on the broker's answer would make it publish the will as well.
            with suppress(RuntimeError):
                sent.wait_for_publish(0.2)
        self._drop()

    def _drop(self) -> None:
        client, self._client = self._client, None
        if client:
            client.disconnect()  # after all that was published; its thread then ends
        self._connected = self._subscribed = self._born = self._host_online = False
        self._in_flight = None
        self._retry_at = max(self._retry_at, time.monotonic() + self._wait)
        self._wait = min(2 * self._wait, _LONGEST_WAIT)


def _now() -> int:
    return int(time.time() * 1000)
