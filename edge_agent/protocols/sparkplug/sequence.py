"""Put one edge node's messages in the order of their `seq`, and find the gaps.

`seq` runs through the messages of the node and all its devices, and wraps after 255. A message that
comes early waits for the missing ones until the reorder timeout (Sparkplug 3.0, "Sparkplug Host
Application Message Ordering").
"""

import zlib
from dataclasses import dataclass

from edge_agent.protocols.message import MAX_BYTES, Message

REORDER_TIMEOUT = 2.0
GAP = None
"""Stands among the messages where some were lost."""
Ordered = list[Message | None]

_CYCLE = 256
_MAX_STRIKES = 3


@dataclass
class Stopwatch:
    """It starts at the first `tick`, so it needs no clock of its own."""

    began: float | None = None
    elapsed: float = 0.0

    def tick(self, now: float) -> float:
        self.began = now if self.began is None else self.began
        self.elapsed = now - self.began
        return self.elapsed


class Sequence:
    def __init__(self) -> None:
        self.waiting: dict[int, Message] = {}
        self._waited = Stopwatch()
        self._expected: int | None = None
        self._recent: dict[int, int] = {}  # by seq, a checksum of the message
        self._skipped: set[int] = set()
        self._strikes = 0  # gaps with no data in order before them
        self._run = 0  # data in order since the last gap or birth
        self._from_birth = False

    @property
    def usable(self) -> bool:
        """False if even a rebirth has gaps: the node counts wrongly, or an ACL hides devices.

        Every message would then look like a loss, so gaps are no longer reported.
        """
        return self._strikes < _MAX_STRIKES

    def restart(self, seq: int | None) -> None:
        """Go on after a node's birth with this `seq`; with None, from whatever comes next."""
        self._expected = None if seq is None else (seq + 1) % _CYCLE
        self._recent, self._skipped = {}, set()
        self._run, self._from_birth = 0, seq is not None

    def add(self, seq: int, message: Message) -> Ordered:
        """The messages that can be used now."""
        seq, checksum = (
            seq % _CYCLE,
            zlib.crc32(message.payload, zlib.crc32(message.topic.encode())),
        )
        ahead = 0 if self._expected is None else (seq - self._expected) % _CYCLE
        if ahead and self._recent.get(seq) == checksum:
            return []  # a broker may send one copy for each filter that matches
        self._recent[seq] = checksum
        if not ahead:
            self._count(message)
            return self._release(seq, message)
        if not self.usable:
            self._run, self._from_birth = 0, False
            return self._release(seq, message)
        if ahead < _CYCLE // 2 and seq not in self.waiting:
            if not self.waiting:
                self._waited = Stopwatch()
            self.waiting[seq] = message
            size = sum(len(one.payload) for one in self.waiting.values())
            return self.flush() if size > MAX_BYTES else []
        if seq in self._skipped:
            self._skipped.remove(seq)
            return []  # too late: newer values have been used
        # The count has gone back, so a birth was missed. Waiting would only let it catch up.
        return [*self.flush(), *self._gap(), *self._release(seq, message)]

    def tick(self, now: float) -> Ordered:
        return self.flush() if self.waiting and self._waited.tick(now) >= REORDER_TIMEOUT else []

    def flush(self) -> Ordered:
        """Wait no longer for the missing messages."""
        ordered = self._gap() if self.waiting else []
        self._skipped = set() if self.waiting else self._skipped
        while self.waiting:
            seq = self._expected or 0
            while seq not in self.waiting:
                self._skipped.add(seq)
                seq = (seq + 1) % _CYCLE
            ordered += self._release(seq, self.waiting.pop(seq))
            ordered += [GAP] * bool(self.waiting)
        return ordered

    def _release(self, seq: int, message: Message) -> Ordered:
        """This message, and those that waited for it."""
        ordered: Ordered = [message]
        self._skipped.discard(seq)
        while (seq := (seq + 1) % _CYCLE) in self.waiting:
            ordered.append(self.waiting.pop(seq))
        self._expected = seq
        return ordered

    def _count(self, message: Message) -> None:
        self._run += message.topic.split("/")[2].endswith("DATA")
        if self._run >= (1 if self._from_birth else _CYCLE):
            self._strikes = 0

    def _gap(self) -> Ordered:
        self._strikes += not self._run
        self._run, self._from_birth = 0, False
        return [GAP]
