"""Telling systemd that the agent is ready, alive or stopping. Elsewhere this does nothing."""

import math
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class Supervisor:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit = os.environ.get("WATCHDOG_USEC", "")
        self.interval = int(limit) / 4e6 if limit.isdigit() and int(limit) else math.inf
        """Seconds between two feeds of the watchdog."""
        self._fed = -math.inf

    def notify(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.setblocking(False)
                line.sendto(message.encode(), self._address)

    @contextmanager
    def patience(self, seconds: int) -> Iterator[None]:
        """For one long piece of work, which being killed would only start again."""
        self.notify(f"EXTEND_TIMEOUT_USEC={seconds * 10**6}")
        if self.interval < math.inf:
            self.notify(f"WATCHDOG_USEC={seconds * 10**6}")
        yield
        if self.interval < math.inf:
            self.notify(f"WATCHDOG_USEC={round(self.interval * 4e6)}")

    def feed(self) -> None:
        now = time.monotonic()
        if self.interval < math.inf and now - self._fed >= self.interval:
            self.notify("WATCHDOG=1")
            self._fed = now
