"""The bounded queue from the network threads to the main loop."""

import socket
import threading
from collections import deque
from contextlib import suppress
from typing import NamedTuple

MAX_MESSAGES = 20_000
_MAX_BYTES = 16 * 2**20


class Wakeup:
    """A self-pipe: an event that `select` can wait for. Any thread or signal handler may set it."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def set(self) -> None:
        with suppress(OSError):  # full, and so already set; or closed
            self._writer.send(b"\0")

    def clear(self) -> None:
        with suppress(BlockingIOError):
            self._reader.recv(4096)

    def close(self) -> None:
        self._reader.close()
        self._writer.close()


class Delivery(NamedTuple):
    """A message as it came from the broker."""

    topic: str
    payload: bytes
    wall: float
    uptime: float
    retained: bool = False
    duplicate: bool = False
    packet_id: int = 0
    """0 where no acknowledgement is due."""
    connection: object = None
    """A packet id means something only on the connection that delivered it."""


NEW_SESSION = Delivery("", b"", 0.0, 0.0)
"""Marks the point in the inbox at which the broker began a new session."""


class Inbox:
    """The link and the Modbus pollers put. Only the loop takes, so taking needs no lock."""

    def __init__(self, wakeup: Wakeup) -> None:
        self.wakeup = wakeup
        self._items: deque[Delivery] = deque()
        self._put = self._taken = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._items)

    @property
    def full(self) -> bool:
        """The link then stops reading, and the rest waits at the broker."""
        # Room beyond what the broker may have in flight lets its own acknowledgements through.
        return len(self._items) > MAX_MESSAGES + 1000 or self._put - self._taken > _MAX_BYTES

    def put(self, item: Delivery) -> None:
        with self._lock:
            self._put += len(item.topic) + len(item.payload)
        self._items.append(item)

    def take(self) -> Delivery:
        item = self._items.popleft()
        self._taken += len(item.topic) + len(item.payload)
        return item
