"""Telling systemd that the agent is ready, alive or stopping. Elsewhere this does nothing."""

import logging
import math
import os
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_LONG_WORK = 1800  # seconds
_PRIORITIES = {logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", "") in ("", str(os.getpid()))
        self._limit = int(limit) if ours and limit.isdigit() else 0
        self.interval = self._limit / 4e6 or math.inf
        """Seconds between two feeds of the watchdog."""
        self._fed = -math.inf

    def notify(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                sock.settimeout(1)  # systemd may be busy at boot, and a lost READY=1 is fatal
                sock.sendto(message.encode(), self._address)

    @contextmanager
    def extended_timeout(self) -> Iterator[None]:
        """For one long task, which would only start again if the agent were killed during it."""
        self.notify(f"EXTEND_TIMEOUT_USEC={_LONG_WORK * 10**6}")
        if self._limit:
            self.notify(f"WATCHDOG_USEC={_LONG_WORK * 10**6}")
        try:
            yield
        finally:
            if self._limit:
                self.notify(f"WATCHDOG_USEC={self._limit}")

    def feed_watchdog(self) -> None:
        now = time.monotonic()
        if self._limit and now - self._fed >= self.interval:
            self.notify("WATCHDOG=1")
            self._fed = now


class _JournalFormatter(logging.Formatter):
    """The journal adds the time, and takes a line's priority from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_PRIORITIES.get(record.levelno, 6)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def start_log() -> None:
    handler, stream = logging.StreamHandler(), os.fstat(sys.stderr.fileno())
    # The variable is inherited, as by a terminal that a service started. It names the stream.
    if os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}":
        handler.setFormatter(_JournalFormatter())
    logging.basicConfig(
        level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s", handlers=[handler]
    )
