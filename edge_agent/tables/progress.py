"""Progress in reading a large file. Nothing is reported unless the caller asks for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LARGE_FILE = 20_000_000
"""From this many bytes, a file takes long enough to report on."""

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_progress(listener: Callable[[str], None]) -> Iterator[None]:
    """Within the block, `listener` gets a line of text for each tenth of a large file."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(source: str, before: int, now: int, size: int) -> None:
    """Reading has moved from byte `before` to byte `now`."""
    listener = _listener.get()
    if listener and size >= LARGE_FILE and (tenths := 10 * now // size) > 10 * before // size:
        after = ". Converting its columns." if tenths == 10 else ""
        listener(f"Reading {source} ({size / 1e6:.0f} MB): {10 * tenths}%{after}")
