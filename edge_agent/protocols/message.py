"""A message as any protocol delivers it, and the limits on its size."""

from typing import NamedTuple

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 50_000
MAX_NAME = 1024


class Message(NamedTuple):
    topic: str
    payload: bytes
    received: float
    """Seconds since 1970, UTC."""
    retained: bool = False
