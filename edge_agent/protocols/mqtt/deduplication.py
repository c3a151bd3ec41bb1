"""Deduplication of QoS 1 messages that are already in the store.

After a crash or a lost connection, the broker repeats every message whose acknowledgement it
missed, marked as a duplicate and under its old packet id. A reading that carries no time of its
own cannot be told from a new one in any other way.

RabbitMQ departs from the standard: it numbers the repeats from 1 again. They are then recognised as
the end of the sequence of messages last received. Where messages have the same bytes, that cannot
be certain, and the shortest such end is taken.
"""

import zlib
from collections import deque
from collections.abc import Mapping

_BLOCK = 32  # packet ids that are saved together
_BLOCKS = 65536 // _BLOCK
_EMPTY = bytes(4 * _BLOCK)
_LATEST, _LATEST_KEY = 30, "latest"  # RabbitMQ sends 10 messages ahead, unless told otherwise


class Deduplicator:
    """A checksum for each of the latest 32,768 packet ids."""

    def __init__(self, saved: Mapping[str, bytes]) -> None:
        self._table = bytearray(4 * 65536)
        self._changed: set[int] = set()
        latest = saved.get(_LATEST_KEY, b"")
        self._latest = deque((latest[at : at + 4] for at in range(0, len(latest), 4)), _LATEST)
        self._expected: deque[bytes] = deque()
        for block, checksums in saved.items():
            if len(checksums) == len(_EMPTY):
                self._table[_span(int(block))] = checksums

    def is_repeat(self, packet_id: int, duplicate: bool, topic: str, payload: bytes) -> bool:
        """Whether this message was received before. If not, record it."""
        checksum = (zlib.crc32(payload, zlib.crc32(topic.encode())) or 1).to_bytes(4)
        slot = slice(4 * packet_id, 4 * packet_id + 4)
        renumbered = self._is_renumbered(packet_id, duplicate, checksum)
        if duplicate and self._table[slot] == checksum:
            return True
        if not renumbered:
            self._latest.append(checksum)
        self._table[slot] = checksum
        block = packet_id // _BLOCK
        if block not in self._changed:
            self._changed.add(block)
            # Ids wrap around. Clear each block half a cycle before it is used again.
            self._clear((block + _BLOCKS // 2) % _BLOCKS)
        return renumbered

    def _is_renumbered(self, packet_id: int, duplicate: bool, checksum: bytes) -> bool:
        if duplicate and packet_id == 1:
            self._expected.clear()
            for earlier in reversed(self._latest):
                self._expected.appendleft(earlier)
                if earlier == checksum:
                    break
        if duplicate and self._expected and self._expected.popleft() == checksum:
            return True
        self._expected.clear()
        return False

    def forget(self) -> None:
        """The broker has begun a new session, and will repeat nothing from the old."""
        self._latest.clear()
        for block in range(_BLOCKS):
            self._clear(block)

    def unsaved(self) -> dict[str, bytes]:
        changed, self._changed = self._changed, set()
        blocks = {str(block): bytes(self._table[_span(block)]) for block in changed}
        return blocks | {_LATEST_KEY: b"".join(self._latest)} if blocks else {}

    def _clear(self, block: int) -> None:
        if self._table[_span(block)] != _EMPTY:
            self._table[_span(block)] = _EMPTY
            self._changed.add(block)


def _span(block: int) -> slice:
    return slice(block * len(_EMPTY), (block + 1) * len(_EMPTY))
