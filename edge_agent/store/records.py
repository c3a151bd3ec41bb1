"""The rows of the four tables. SQLite checks only its own structure, so each has a checksum."""

import json
import sqlite3
import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from edge_agent.prognosis.reading import Reading


class DamagedStore(Exception):
    """The file is corrupt."""


def is_damage(error: BaseException) -> bool:
    """Whether the file is at fault, and not the disk or the permissions."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    corrupt = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return corrupt or isinstance(error, DamagedStore)


class Row(NamedTuple):
    """A row of the journal."""

    id: int
    previous: int
    """0 for the first reading of a life."""
    asset: str
    life: int
    seq: int
    """The asset's `seq` when the reading came. Only recovery reads it."""
    model: str
    """The checksum of the model whose columns `inputs` follows."""
    age: float
    timestamp: float | None
    inputs: bytes

    def reading(self) -> Reading:
        values = struct.unpack(f"<{len(self.inputs) // 8}d", self.inputs)
        return Reading(values, self.age, self.timestamp)


class OutboxEntry(NamedTuple):
    """An empty payload clears the asset's retained forecast."""

    id: int
    asset: str
    payload: bytes


class KeyValue(NamedTuple):
    key: str
    value: bytes


class Checkpoint(NamedTuple):
    asset: str
    life: int
    model: str
    row: int
    tracker: bytes


Record = TypeVar("Record", Row, OutboxEntry, KeyValue, Checkpoint)


def with_checksum(record: tuple[Any, ...]) -> tuple[Any, ...]:
    """A record's fields, of which the last is bytes, and then their checksum."""
    return *record, zlib.crc32(record[-1], zlib.crc32(ascii(record[:-1]).encode()))


def verified(kind: type[Record], found: Sequence[Any]) -> Record:
    record = kind._make(found[:-1])
    if not isinstance(record[-1], bytes) or with_checksum(record)[-1] != found[-1]:
        raise DamagedStore(f"{kind.__name__} {record[0]!a:.80} does not match its checksum")
    return record


class KeyValues(dict[str, bytes]):
    """The `ledger` table as it was read. A key is `prefix` or `prefix/name`."""

    @classmethod
    def from_text(cls, texts: Mapping[str, str]) -> "KeyValues":
        return cls({key: text.encode() for key, text in texts.items()})

    def as_text(self, keys: Iterable[str]) -> dict[str, str]:
        return {key: self[key].decode() for key in keys if key in self}

    def read(self, key: str, default: Any = None) -> Any:
        return json.loads(self[key]) if key in self else default

    def under(self, prefix: str) -> dict[str, bytes]:
        """The values of the keys `prefix/name`, by name."""
        start = f"{prefix}/"
        return {key[len(start) :]: value for key, value in self.items() if key.startswith(start)}
