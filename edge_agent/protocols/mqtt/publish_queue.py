"""What waits to be published, and what the broker has yet to acknowledge.

A message that the broker refuses for a passing cause is sent again, followed by the later ones on
its topic (go-back-N), so that the newest ends up retained. For a while after that, messages go one
at a time, with pauses. One that it refuses for good is dropped and counted.
"""

import math
import time
from collections import deque
from collections.abc import Hashable

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.protocols.mqtt import reason_codes
from edge_agent.protocols.mqtt.client import LONGEST_BACKOFF
from edge_agent.protocols.mqtt.limits import (
    LARGEST_PACKET,
    RETRY_AFTER_CLOSE,
    Isolation,
    Limits,
    packet_size,
    too_large,
)

MAX_QUEUED = 1000

_FIRST_PAUSE, _ONE_AT_A_TIME = 0.05, 60.0  # seconds
_STATUS_PAUSE = 2.0  # seconds between two statuses meanwhile, or they would use up the quota
_SMALLEST_STATUS = 300  # bytes. If one of this size closes the connection, size is not the cause.
_STATUS = "status"

Numbered = tuple[int, str, bytes]
"""A rising id, a topic and a payload."""
_Transient = tuple[str, bytes, int]


class Throttle:
    """The pause between messages doubles with each refusal, and halves with each success."""

    def __init__(self) -> None:
        self.next_send = self._until = -math.inf
        self._pause = 0.0

    @property
    def active(self) -> bool:
        return time.monotonic() < self._until

    def refused(self) -> None:
        now = time.monotonic()
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), LONGEST_BACKOFF)
        self.next_send, self._until = now + self._pause, now + _ONE_AT_A_TIME

    def accepted(self) -> None:
        if self._pause:
            self._pause = self._pause / 2 if self._pause > 0.002 else 0.0
            self.next_send = time.monotonic() + self._pause


class PublishQueue:
    """The main loop fills `retained`, `transient` and `status`. The link's thread does the rest."""

    def __init__(self, status_topic: str, isolation: Isolation) -> None:
        self.retained: deque[Numbered] = deque()
        """Published in order at QoS 1, and again on a new connection until acknowledged."""
        self.transient: deque[_Transient] = deque(maxlen=MAX_QUEUED)
        """Topic, payload and QoS of messages that are not retained, nor kept over a reconnect."""
        self.status: bytes | None = None
        """The retained payload of the status topic. Only the newest is sent."""
        self.delivered = 0
        """The broker has acknowledged `retained` up to this id."""
        self.refused = 0
        self.client: Client | None = None
        self.throttle = Throttle()
        self._status_topic, self._isolation = status_topic, isolation
        self._window, self._packet_size = 0, LARGEST_PACKET
        self._sent: deque[Numbered] = deque()
        """Taken from `retained`, and not yet counted as delivered."""
        self._in_flight: dict[int, Numbered] = {}
        self._transient_in_flight: dict[int, _Transient] = {}
        self._settled: set[int] = set()
        """The ids of messages that need not be sent again."""
        self._again: set[int] = set()
        self._tries = 0
        """Refusals since the last message was settled."""
        self._status_sent: bytes | None = None
        self._status_id: int | None = None
        self._status_room = LARGEST_PACKET
        self._status_due = self._held_until = -math.inf
        self._problems: dict[str, str] = {}
        """Why the broker refused a message, by topic, until it accepts one there."""
        self._slowed: str | None = None
        self._waiting_since = math.inf

    @property
    def problem(self) -> str | None:
        return self._slowed or next(iter(self._problems.copy().values()), None)

    @property
    def status_room(self) -> int:
        """The bytes that a status may have."""
        overhead = packet_size(self._status_topic, self._packet_size) - self._packet_size
        return min(self._packet_size - overhead, self._status_room)

    @property
    def seconds_without_puback(self) -> float:
        return time.monotonic() - self._waiting_since if self._waiting else 0.0

    @property
    def seconds_until_due(self) -> float:
        """When a pause ends, after which `write` may have more to send."""
        now = time.monotonic()
        ends = self.throttle.next_send, self._status_due, self._held_until
        return min((end - now for end in ends if end > now), default=math.inf)

    @property
    def status_delivered(self) -> bool:
        return self.status is self._status_sent and not self._status_id

    @property
    def all_delivered(self) -> bool:
        return not (self.retained or self._sent)

    def try_again(self) -> None:
        """The broker's settings may have changed. Either thread may call this."""
        self._status_due = self._held_until = -math.inf
        self._status_room, self._problems = LARGEST_PACKET, {}

    def use(self, client: Client | None, limits: Limits, window: int) -> None:
        """Publish on this connection from now on, beginning with what is unacknowledged."""
        self.client, self._packet_size = client, limits.packet_size
        self._window = min(window, limits.receive_maximum)
        for key in _STATUS, *self._in_flight.values():
            self._isolation.withdraw(key)
        self._in_flight.clear()
        self._transient_in_flight.clear()
        self._status_sent = self._status_id = None
        self._go_back()

    def write(self, *, with_status: bool, stopping: bool) -> None:
        if (client := self.client) is None:
            return
        now = time.monotonic()
        if not self._waiting:
            self._waiting_since = now
        if stopping or (with_status and now >= self._status_due):
            self._write_status(client)
        if self._again and not self._in_flight:
            self._go_back()
        if now >= self.throttle.next_send:
            self._write_transient(client)
            if now >= self._held_until and not self._again:
                self._write_retained(client)
        if self.all_delivered:
            self._slowed = None

    def on_puback(self, packet_id: int, code: ReasonCode) -> None:
        self._waiting_since = time.monotonic()
        if packet_id == self._status_id:
            self._isolation.answered(_STATUS)
            self._status_id = None
            self._update_problem(self._status_topic, code)
            if reason_codes.may_pass(code):
                self._status_sent, self._status_due = None, time.monotonic() + _STATUS_PAUSE
        elif (transient := self._transient_in_flight.pop(packet_id, None)) is not None:
            if self._should_repeat(transient[0], code):
                self.transient.appendleft(transient)
        elif (message := self._in_flight.pop(packet_id, None)) is not None:
            self._isolation.answered(message)
            if self._should_repeat(message[1], code):
                self._again.add(message[0])
            else:
                self.refused += code.is_failure
                self._settle(message)

    def closes_connection(self, key: Hashable, cause: str) -> None:
        """Keep this message back for a while, so that readings and the status can still pass."""
        later = time.monotonic() + RETRY_AFTER_CLOSE
        if isinstance(key, tuple):
            self._held_until = later
            self._report(key[1], f"{cause} Forecasts wait in the store.")
        elif (size := len(self._status_sent or b"")) > _SMALLEST_STATUS:
            self._status_room = max(size // 2, _SMALLEST_STATUS)
        else:
            self._status_due = later
            self._report(self._status_topic, cause)

    @property
    def _waiting(self) -> bool:
        return bool(self._in_flight or self._status_id)

    @property
    def _unanswered(self) -> int:
        return len(self._in_flight) + len(self._transient_in_flight)

    def _has_room(self) -> bool:
        if self._unanswered and self.throttle.active:
            return False
        return self._unanswered + bool(self._status_id) < self._window

    def _write_status(self, client: Client) -> None:
        status, topic = self.status, self._status_topic
        if status is None or status is self._status_sent or self._status_id:
            return
        if not self._fits(topic, status):
            self._status_sent = status
        elif self._unanswered < self._window and self._isolation.admit(_STATUS):
            self._status_id = client.publish(topic, status, 1, retain=True).mid
            self._status_sent = status
            if self.throttle.active:
                self._status_due = time.monotonic() + _STATUS_PAUSE

    def _write_transient(self, client: Client) -> None:
        while self.transient and self._has_room() and not self._isolation.exclusive:
            topic, payload, qos = message = self.transient.popleft()
            if self._fits(topic, payload):
                packet_id = client.publish(topic, payload, qos).mid
                if qos:
                    self._transient_in_flight[packet_id] = message

    def _write_retained(self, client: Client) -> None:
        while self.retained and self._has_room() and len(self._sent) < MAX_QUEUED:
            number, topic, payload = message = self.retained[0]
            if number not in self._settled and self._fits(topic, payload):
                if not self._isolation.admit(message):
                    return
                self._in_flight[client.publish(topic, payload, 1, retain=True).mid] = message
                self._sent.append(self.retained.popleft())
                continue
            if number not in self._settled:
                # It waits for a higher limit, unless it holds up a message that can be sent.
                sizes = (packet_size(one[1], len(one[2])) for one in tuple(self.retained))
                if all(size > self._packet_size for size in sizes):
                    return
                self.refused += 1
            self._sent.append(self.retained.popleft())
            self._settle(message)

    def _fits(self, topic: str, payload: bytes) -> bool:
        """If it does not, that is reported."""
        if (size := packet_size(topic, len(payload))) > self._packet_size:
            self._report(topic, too_large(size, self._packet_size))
        return size <= self._packet_size

    def _should_repeat(self, topic: str, code: ReasonCode) -> bool:
        if not code.is_failure:
            self._tries = 0
            self.throttle.accepted()
        elif reason_codes.may_pass(code):
            if not self._again:  # the refusals of one window count as one
                self._tries += 1
                self.throttle.refused()
            if self._tries < reason_codes.tries(code):
                self._slowed = (
                    "The broker refuses messages for now, so they wait and are sent again more "
                    f"slowly. Cause: {reason_codes.cause_and_fix(code)}"
                )
                return True
            self._tries = 0
        self._update_problem(topic, code)
        return False

    def _settle(self, message: Numbered) -> None:
        # A broker may acknowledge out of order, and `delivered` must not pass a hole.
        self._settled.add(message[0])
        while self._sent and self._sent[0][0] in self._settled:
            self.delivered = self._sent.popleft()[0]
            self._settled.remove(self.delivered)

    def _go_back(self) -> None:
        """Queue again what is unsettled, and all that followed it on its topic."""
        topics = set()
        for number, topic, _ in self._sent:
            if number not in self._settled or topic in topics:
                topics.add(topic)
                self._settled.discard(number)
        self.retained.extendleft(reversed(self._sent))
        self._sent.clear()
        self._again.clear()

    def _update_problem(self, topic: str, code: ReasonCode) -> None:
        if code.is_failure:
            self._report(topic, reason_codes.cause_and_fix(code))
        else:
            self._problems.pop(topic, None)

    def _report(self, topic: str, cause: str) -> None:
        self._problems.setdefault(topic, f"The broker refused a message on {topic}. Cause: {cause}")
