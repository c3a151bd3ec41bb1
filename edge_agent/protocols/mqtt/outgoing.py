"""What waits to be published, and what the broker has yet to answer."""

import math
import time
from collections import deque

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.config.schema import Config
from edge_agent.store.records import Letter

MOST_QUEUED = 1000


class Outgoing:
    """The loop fills `letters`, `asides` and `health`; the link's thread does the rest."""

    def __init__(self, config: Config) -> None:
        self.letters: deque[Letter] = deque()
        self.asides: deque[tuple[str, bytes, int]] = deque(maxlen=MOST_QUEUED)
        """Topic, payload and QoS of what is neither retained nor stored, such as a reply."""
        self.health: bytes | None = None
        self.delivered = 0
        """The outbox is with the broker up to this id."""
        self.refused = 0
        self.refusal: str | None = None
        """Why the broker turned a forecast down, until it takes one on that topic."""
        self.client: Client | None = None
        self._config, self._window = config, 0
        self._in_flight: dict[int, Letter] = {}
        self._asides_in_flight: set[int] = set()
        self._answered: set[int] = set()
        self._health_sent: bytes | None = None
        self._health_id: int | None = None
        self._refused_topic = ""
        self._heard = math.inf

    def go_by(self, client: Client | None, window: int = 0) -> None:
        """Publish on this connection from now on, beginning with what has had no answer."""
        self.client, self._window = client, max(window - 1, 1)  # one place is left for health
        self.letters.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()
        self._asides_in_flight.clear()
        self._answered.clear()
        self._health_sent = self._health_id = None

    def write(self, *, with_health: bool) -> None:
        if (client := self.client) is None:
            return
        if not self._waiting:
            self._heard = time.monotonic()
        while self.asides and self._has_room():
            topic, payload, qos = self.asides.popleft()
            packet_id = client.publish(topic, payload, qos).mid
            if qos:
                self._asides_in_flight.add(packet_id)
        while self.letters and self._has_room():
            letter = self.letters.popleft()
            topic = self._config.asset_topic(letter.asset)
            self._in_flight[client.publish(topic, letter.payload, 1, retain=True).mid] = letter
        health = self.health if with_health else None
        if health is not None and health is not self._health_sent and not self._health_id:
            self._health_id = client.publish(self._config.health_topic, health, 1, retain=True).mid
            self._health_sent = health

    def answer(self, packet_id: int, answer: ReasonCode) -> None:
        self._heard = time.monotonic()
        self._asides_in_flight.discard(packet_id)
        if packet_id == self._health_id:
            self._health_id = None
            self._judge(self._config.health_topic, answer)
        elif (letter := self._in_flight.get(packet_id)) is not None:
            if answer.is_failure or self.refusal:
                self.refused += answer.is_failure
                self._judge(self._config.asset_topic(letter.asset), answer)
            # A broker may answer out of order, and `delivered` must leave no hole behind it.
            self._answered.add(packet_id)
            while (oldest := next(iter(self._in_flight), None)) in self._answered:
                self._answered.remove(oldest)
                self.delivered = self._in_flight.pop(oldest).id

    @property
    def unanswered_for(self) -> float:
        return time.monotonic() - self._heard if self._waiting else 0.0

    @property
    def health_is_said(self) -> bool:
        return self.health is self._health_sent and not self._health_id

    @property
    def letters_are_sent(self) -> bool:
        return not (self.letters or self._in_flight)

    @property
    def _waiting(self) -> bool:
        return bool(self._in_flight or self._health_id)

    def _has_room(self) -> bool:
        return len(self._in_flight) + len(self._asides_in_flight) < self._window

    def _judge(self, topic: str, answer: ReasonCode) -> None:
        if answer.is_failure and not self.refusal:
            self._refused_topic = topic
            self.refusal = (
                f"The broker refused a message on {topic}: {answer}. "
                "Let this client write there in the broker's ACL."
            )
        elif not answer.is_failure and topic == self._refused_topic:
            self.refusal = None
