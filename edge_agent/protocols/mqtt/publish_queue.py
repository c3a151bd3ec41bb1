"""What waits to be published, and what the broker has yet to acknowledge."""

import math
import time
from collections import deque

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

MAX_QUEUED = 1000

Numbered = tuple[int, str, bytes]
"""A rising id, a topic and a payload."""


class PublishQueue:
    """The main loop fills `retained`, `transient` and `status`. The link's thread does the rest."""

    def __init__(self, status_topic: str) -> None:
        self.retained: deque[Numbered] = deque()
        """Published in order at QoS 1, and again on a new connection until acknowledged."""
        self.transient: deque[tuple[str, bytes, int]] = deque(maxlen=MAX_QUEUED)
        """Topic, payload and QoS of messages that are sent once and not retained."""
        self.status: bytes | None = None
        """The retained payload of the status topic. Only the newest is sent."""
        self.delivered = 0
        """The broker has acknowledged `retained` up to this id."""
        self.refused = 0
        self.problem: str | None = None
        """Why the broker refused a message, until it accepts one on that topic."""
        self.client: Client | None = None
        self._status_topic, self._window = status_topic, 0
        self._in_flight: dict[int, Numbered] = {}
        self._transient_in_flight: set[int] = set()
        self._acknowledged: set[int] = set()
        self._status_sent: bytes | None = None
        self._status_id: int | None = None
        self._refused_topic = ""
        self._waiting_since = math.inf

    def use(self, client: Client | None, window: int = 0) -> None:
        """Publish on this connection from now on, beginning with what is unacknowledged."""
        self.client, self._window = client, max(window - 1, 1)  # one place is left for the status
        self.retained.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()
        self._transient_in_flight.clear()
        self._acknowledged.clear()
        self._status_sent = self._status_id = None

    def write(self, *, with_status: bool) -> None:
        if (client := self.client) is None:
            return
        if not self._waiting:
            self._waiting_since = time.monotonic()
        while self.transient and self._has_room():
            topic, payload, qos = self.transient.popleft()
            packet_id = client.publish(topic, payload, qos).mid
            if qos:
                self._transient_in_flight.add(packet_id)
        while self.retained and self._has_room():
            _, topic, payload = message = self.retained.popleft()
            self._in_flight[client.publish(topic, payload, 1, retain=True).mid] = message
        status = self.status if with_status else None
        if status is not None and status is not self._status_sent and not self._status_id:
            self._status_id = client.publish(self._status_topic, status, 1, retain=True).mid
            self._status_sent = status

    def on_puback(self, packet_id: int, code: ReasonCode) -> None:
        self._waiting_since = time.monotonic()
        self._transient_in_flight.discard(packet_id)
        if packet_id == self._status_id:
            self._status_id = None
            self._update_problem(self._status_topic, code)
        elif (message := self._in_flight.get(packet_id)) is not None:
            if code.is_failure or self.problem:
                self.refused += code.is_failure
                self._update_problem(message[1], code)
            # A broker may acknowledge out of order, and `delivered` must not pass a hole.
            self._acknowledged.add(packet_id)
            while (oldest := next(iter(self._in_flight), None)) in self._acknowledged:
                self._acknowledged.remove(oldest)
                self.delivered = self._in_flight.pop(oldest)[0]

    @property
    def seconds_without_puback(self) -> float:
        return time.monotonic() - self._waiting_since if self._waiting else 0.0

    @property
    def status_delivered(self) -> bool:
        return self.status is self._status_sent and not self._status_id

    @property
    def all_delivered(self) -> bool:
        return not (self.retained or self._in_flight)

    @property
    def _waiting(self) -> bool:
        return bool(self._in_flight or self._status_id)

    def _has_room(self) -> bool:
        return len(self._in_flight) + len(self._transient_in_flight) < self._window

    def _update_problem(self, topic: str, code: ReasonCode) -> None:
        if code.is_failure and not self.problem:
            self._refused_topic = topic
            self.problem = (
                f"The broker refused a message on {topic}: {code}. "
                "Let this client write there in the broker's ACL."
            )
        elif not code.is_failure and topic == self._refused_topic:
            self.problem = None
