"""Modbus TCP: where a value is, and how its 16-bit words make a number."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

TYPES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


@dataclass(frozen=True)
class Server:
    host: str
    port: int
    unit_id: int
    interval: float
    timeout: float
    word_order: str
    """For the registers that have none of their own."""


@dataclass(frozen=True)
class Register:
    """A checksum of its repr is stored with held values, so the repr must not change."""

    kind: str
    """Either "holding" or "input"."""
    address: int
    """As on the wire, from 0."""
    type: str
    word_order: str
    """With "big", the high word comes first."""

    @property
    def count(self) -> int:
        return struct.calcsize(TYPES[self.type]) // 2

    def value(self, words: Sequence[int]) -> float:
        ordered = words if self.word_order == "big" else words[::-1]
        return float(struct.unpack(TYPES[self.type], struct.pack(f">{self.count}H", *ordered))[0])
