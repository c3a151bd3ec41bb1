"""The limits that a broker announces in its CONNACK, and finding those that it does not.

A broker on MQTT 3.1.1 announces nothing. It closes the connection when a packet is too large, and
many do the same when their ACL forbids one. A client that sent it again would reconnect for ever.
"""

import math
import time
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

LARGEST_PACKET = 2**28 + 4
RETRY_AFTER_CLOSE = 300.0
"""Seconds until a packet that the broker closes the connection for is tried again."""

# How many connections must end with a packet unanswered before it is sent alone; is blamed.
_SUSPECT, _CERTAIN = 2, 4


@dataclass(frozen=True)
class Limits:
    packet_size: int = LARGEST_PACKET
    receive_maximum: int = 65535
    qos: int = 2
    retain: bool = True
    wildcards: bool = True

    @classmethod
    def announced(cls, connack: object) -> "Limits":
        """From a CONNACK's properties. One that is absent means no limit."""
        return cls(
            getattr(connack, "MaximumPacketSize", cls.packet_size),
            getattr(connack, "ReceiveMaximum", cls.receive_maximum),
            getattr(connack, "MaximumQoS", cls.qos),
            bool(getattr(connack, "RetainAvailable", True)),
            bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
        )


def packet_size(topic: str, payload_size: int) -> int:
    """The bytes of a PUBLISH at QoS 1 in MQTT 5. A SUBSCRIBE's payload is one byte of options."""
    rest = 2 + len(topic.encode()) + 2 + 1 + payload_size  # with packet id and no properties
    return 1 + math.ceil(rest.bit_length() / 7) + rest


def too_large(size: int, limit: int) -> str:
    return (
        f"its {size} bytes exceed the broker's maximum packet size, {limit}. "
        "Raise that (max_packet_size in Mosquitto)."
    )


class Isolation:
    """Finds the packet for which a broker closes the connection, by sending suspects alone.

    A packet is known by a key that stays the same on the next connection.
    """

    def __init__(self) -> None:
        self._unanswered: set[Hashable] = set()
        self._losses = Counter[Hashable]()
        self.exclusive = False
        """Nothing may be sent now: a suspect is in flight, or waits for the others' answers."""

    @property
    def idle(self) -> bool:
        return not self._unanswered

    def admit(self, key: Hashable) -> bool:
        """Whether the packet may be sent now. If so, it counts as sent."""
        if self.exclusive:
            return False
        self.exclusive = self._losses.get(key, 0) >= _SUSPECT
        if self.exclusive and self._unanswered:
            return False
        self._unanswered.add(key)
        return True

    def answered(self, key: Hashable) -> None:
        self._losses.pop(key, None)
        self.withdraw(key)

    def withdraw(self, key: Hashable) -> None:
        """No answer will come, for a reason that is not the packet's."""
        self._unanswered.discard(key)
        self.exclusive &= bool(self._unanswered)

    def closed(self, *, blame: bool) -> Hashable | None:
        """The connection has ended. Returns the key of the packet that is the cause, if known."""
        unanswered, self._unanswered, self.exclusive = self._unanswered, set(), False
        if not blame:
            return None
        self._losses.update(unanswered)
        return next((key for key in unanswered if self._losses[key] >= _CERTAIN), None)


class SizeEstimate:
    """Infers a maximum packet size at QoS 0, where only whole batches are confirmed."""

    def __init__(self) -> None:
        self._unconfirmed = self._confirmed = self._losses = 0
        self._limit, self._until = LARGEST_PACKET, 0.0

    @property
    def limit(self) -> int:
        return self._limit if time.monotonic() < self._until else LARGEST_PACKET

    def sent(self, size: int) -> None:
        self._unconfirmed = max(self._unconfirmed, size)

    def confirmed(self) -> None:
        if self._unconfirmed > self._limit or self._limit == LARGEST_PACKET:
            self._losses, self._limit = 0, LARGEST_PACKET
        self._confirmed, self._unconfirmed = max(self._confirmed, self._unconfirmed), 0

    def closed(self) -> None:
        size, self._unconfirmed = self._unconfirmed, 0
        if size <= self._confirmed:  # not for its size: the broker may restart with another limit
            self._confirmed, self._until = 0, 0.0
            return
        self._losses += 1
        if self._losses > _SUSPECT:
            # Well below the size, because the other packets of its kind differ by a few bytes.
            self._limit = max(int(0.9 * size), self._confirmed)
            self._until = time.monotonic() + RETRY_AFTER_CLOSE
