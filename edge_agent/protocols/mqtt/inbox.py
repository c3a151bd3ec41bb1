"""The bounded queue from the network's thread to the loop, and the wakeup that wakes either."""

import socket
import threading
from collections import deque
from contextlib import suppress
from typing import NamedTuple

MOST_MESSAGES = 20_000
MOST_BYTES = 16 * 2**20


class Wakeup:
    """Rung from any thread or signal handler; waited for with `select`."""

    def __init__(self) -> None:
        self._hear, self._ring = socket.socketpair()
        self._hear.setblocking(False)
        self._ring.setblocking(False)

    def fileno(self) -> int:
        return self._hear.fileno()

    def set(self) -> None:
        with suppress(OSError):  # full, and so already ringing; or closed
            self._ring.send(b"\0")

    def clear(self) -> None:
        with suppress(BlockingIOError):
            self._hear.recv(4096)

    def close(self) -> None:
        self._hear.close()
        self._ring.close()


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


class NewSession:
    """In the inbox: the broker knows nothing of us from before this point."""


class Inbox:
    """The link and the Modbus pollers put. Only the loop takes, so taking needs no lock."""

    def __init__(self, wakeup: Wakeup) -> None:
        self.wakeup = wakeup
        self._items: deque[Delivery | NewSession] = deque()
        self._put = self._taken = 0
        self._putting = threading.Lock()

    def __len__(self) -> int:
        return len(self._items)

    @property
    def full(self) -> bool:
        """The link then stops reading, and the rest waits at the broker."""
        # Room beyond what the broker may have in flight lets its own acknowledgements through.
        return len(self._items) > MOST_MESSAGES + 1000 or self._put - self._taken > MOST_BYTES

    def put(self, item: Delivery | NewSession) -> None:
        with self._putting:
            self._put += _size(item)
        self._items.append(item)

    def take(self) -> Delivery | NewSession:
        item = self._items.popleft()
        self._taken += _size(item)
        return item


def _size(item: Delivery | NewSession) -> int:
    return len(item.topic) + len(item.payload) if isinstance(item, Delivery) else 0
