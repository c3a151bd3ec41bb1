"""Modbus TCP: where a value is, and how its 16-bit words make a number."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

TYPES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_MAX_WORDS = 125  # of one request, by the protocol


class Server(NamedTuple):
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

    def value(self, words: Sequence[int], start: int) -> float | None:
        """Its value among `words`, which begin at address `start`. None if it is not finite."""
        own = words[self.address - start :][: self.count]
        packed = struct.pack(f">{self.count}H", *(own if self.word_order == "big" else own[::-1]))
        value = float(struct.unpack(TYPES[self.type], packed)[0])
        return value if math.isfinite(value) else None


class Block(NamedTuple):
    """Neighbouring registers, read in one request so that they are of one instant."""

    kind: str
    start: int
    end: int
    registers: dict[str, Register]


@dataclass
class Poll:
    """Registers that are read every `server.interval`, and delivered as one JSON object."""

    topic: str
    server: Server
    blocks: list[Block]
    defined_in: str
    """Where the user can correct the server's address."""
    due: float = 0.0
    failures: int = 0
    problem: str | None = None


def in_blocks(registers: Mapping[str, Register]) -> list[Block]:
    """No block spans a gap: many devices refuse a request that covers an unmapped address."""
    blocks: list[Block] = []
    for name, one in sorted(registers.items(), key=lambda item: (item[1].kind, item[1].address)):
        kind, start, end, others = blocks[-1] if blocks else ("", 0, 0, {})
        if kind == one.kind and one.address <= end <= start + _MAX_WORDS - 2:
            blocks[-1] = Block(kind, start, max(end, one.address + one.count), others | {name: one})
        else:
            blocks.append(Block(one.kind, one.address, one.address + one.count, {name: one}))
    return blocks
