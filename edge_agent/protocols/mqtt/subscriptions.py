"""The topic filters that the broker should hold for us, and those that it may still hold.

Each filter has a packet of its own. That is within every broker's limits on a packet's size and on
its number of filters, which no CONNACK announces: AWS IoT allows 8.
"""

import math
import time
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.protocols.mqtt import reason_codes
from edge_agent.protocols.mqtt.client import backoff
from edge_agent.protocols.mqtt.limits import (
    RETRY_AFTER_CLOSE,
    Isolation,
    Limits,
    packet_size,
    too_large,
)
from edge_agent.protocols.mqtt.topics import has_wildcard, rewritten
from edge_agent.text import listed

_MAX_IN_FLIGHT = 500
_RETRY = 60.0  # seconds after any refusal: an ACL is often corrected while the agent runs
_NO_WILDCARDS = ReasonCode(PacketTypes.SUBACK, identifier=reason_codes.NO_WILDCARDS)
_ONLY_QOS_0 = (
    "it grants only QoS 0, so readings are lost while the agent is away. Allow QoS 1 there."
)


class Request(NamedTuple):
    topic: str
    subscribe: bool


class Subscriptions:
    """The loop sets `wanted` and reads the other public fields; the link's thread does the rest."""

    def __init__(self, held: Iterable[str], isolation: Isolation) -> None:
        self.wanted: frozenset[str] = frozenset()
        self.held = frozenset(held)
        """All that the broker may hold. It outlives the agent, so it is kept in the store."""
        self._isolation, self._limits = isolation, Limits()
        self._planned: frozenset[str] | None = None
        self._finished: frozenset[str] | None = None
        self._unsent: deque[Request] = deque()
        self._in_flight: dict[int | None, Request] = {}
        self._granted: set[str] = set()
        self._removed: set[str] = set()
        self._refused: dict[str, str] = {}
        """The cause and fix, by filter."""
        self._closing: dict[Request, float] = {}
        """Requests for which the broker closes the connection, and when to try them again."""
        self._retry_at, self._retries = math.inf, 0

    @property
    def complete(self) -> bool:
        """Whether the broker has answered for each filter, if only with a refusal."""
        return self._finished is self.wanted

    @property
    def problem(self) -> str | None:
        if not (refused := self._refused.copy()):
            return None
        cause = refused[min(refused)]
        topics = sorted(topic for topic in refused if refused[topic] == cause)
        return f"The broker refused the subscription to {listed(topics, 10)}. Cause: {cause}"

    def restart(self, limits: Limits) -> None:
        """On a new connection, subscribe to everything again: the broker may have lost it."""
        self._limits, self._planned, self._finished = limits, None, None
        self._unsent.clear()
        self._in_flight.clear()
        self._granted.clear()

    def send_requests(self, client: Client) -> None:
        due = self.wanted is not self._planned or time.monotonic() >= self._retry_at
        if due and not (self._unsent or self._in_flight):
            self._plan()
        window = 1 if self._retries and self.complete else _MAX_IN_FLIGHT
        while self._unsent and len(self._in_flight) < window:
            if not self._isolation.admit(self._unsent[0]):
                return
            topic, subscribe = request = self._unsent.popleft()
            _, packet_id = client.subscribe(topic, 1) if subscribe else client.unsubscribe(topic)
            self._in_flight[packet_id] = request
        if not (self._unsent or self._in_flight):
            if self._removed:
                self.held, self._removed = self.held - self._removed, set()
            if self._retry_at == math.inf:
                self._retries = 0
            self._finished = self._planned

    def answered(self, packet_id: int, codes: list[ReasonCode]) -> None:
        """A SUBACK or an UNSUBACK has come. The latter has no codes in MQTT 3.1.1."""
        if (request := self._in_flight.pop(packet_id, None)) is None:
            return
        self._isolation.answered(request)
        self._closing.pop(request, None)
        topic, failure = request.topic, next((code for code in codes if code.is_failure), None)
        if failure is not None:
            if request.subscribe:
                self._refused[topic] = reason_codes.cause_and_fix(failure)
            self._retry_by(time.monotonic() + retry_delay(failure, self._retries))
        elif not request.subscribe:
            self._removed.add(topic)
        else:
            self._granted.add(topic)
            if codes and codes[0].value == 0:
                self._refused[topic] = _ONLY_QOS_0
            else:
                self._refused.pop(topic, None)

    def closes_connection(self, request: Request, cause: str) -> None:
        """Leave this request out for a while, so that the others can work."""
        self._closing[request] = time.monotonic() + RETRY_AFTER_CLOSE
        if request.subscribe:
            self._refused[request.topic] = cause

    def try_again(self) -> None:
        self._closing.clear()

    def _retry_by(self, when: float) -> None:
        self._retry_at = min(self._retry_at, when)

    def _plan(self) -> None:
        wanted, now = self.wanted, time.monotonic()
        if self._planned is not None and wanted is not self._planned:  # a reload tries everything
            self.try_again()
        self._retries = self._retries + 1 if wanted is self._planned else 0
        self._planned, self._retry_at = wanted, math.inf
        self.held, self._removed = (self.held - self._removed) | wanted, set()
        self._refused = {topic: why for topic, why in self._refused.items() if topic in wanted}
        # Unsubscribe last, so that no reading falls in a gap. But to RabbitMQ "a.b" and "a/b" are
        # one filter, and unsubscribing from either ends both.
        old = sorted(self.held - wanted)
        twins = set(map(rewritten, old)).intersection(map(rewritten, wanted))
        self._granted = {topic for topic in self._granted & wanted if rewritten(topic) not in twins}
        requests = [Request(topic, subscribe=False) for topic in old if rewritten(topic) in twins]
        requests += [Request(topic, subscribe=True) for topic in sorted(wanted - self._granted)]
        requests += [Request(t, subscribe=False) for t in old if rewritten(t) not in twins]
        for request in requests:
            if (cause := beyond_limits(request.topic, self._limits)) is not None:
                if request.subscribe:
                    self._refused[request.topic] = cause
            elif self._closing.get(request, now) > now:
                self._retry_by(self._closing[request])
            else:
                self._unsent.append(request)


def retry_delay(refusal: ReasonCode, retries: int) -> float:
    """Seconds until a subscription is asked for again. An unspecified cause is usually the ACL."""
    soon = reason_codes.may_pass(refusal) and refusal.value != reason_codes.UNSPECIFIED
    return backoff(retries) if soon else _RETRY


def beyond_limits(topic_filter: str, limits: Limits) -> str | None:
    """Why a broker with these limits would disconnect a client that asked for this filter."""
    if not limits.wildcards and has_wildcard(topic_filter):
        return reason_codes.cause_and_fix(_NO_WILDCARDS)
    if (size := packet_size(topic_filter, 1)) > limits.packet_size:
        return too_large(size, limits.packet_size)
    return None
