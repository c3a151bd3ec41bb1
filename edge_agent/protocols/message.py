"""A message as any protocol delivers it, and the limits on its size."""

from typing import NamedTuple

from edge_agent.errors import RejectedReading

MAX_BYTES = 12 << 20
"""Of any message. A Sparkplug birth lists all that a node has, so it may be this large."""
MAX_TEXT_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 50_000
MAX_NAME = 1024


class Message(NamedTuple):
    topic: str
    payload: bytes
    received: float
    """Seconds since 1970, UTC."""
    retained: bool = False
    steady: float | None = None
    """When it was received by the gateway's steady clock, which nobody sets."""


def too_large(limit: str) -> RejectedReading:
    return RejectedReading("too_large", f"The message has more than {limit}. Send smaller ones.")


def wrong_shape(name: str, shape: str) -> RejectedReading:
    return RejectedReading("wrong_format", f"The message is not {name}, which is {shape}.")
