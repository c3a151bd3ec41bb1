"""The rows of the four tables. SQLite checks only its own structure, so each has a checksum."""

import json
import sqlite3
import struct
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

from edge_agent.prognosis.reading import Reading

compact_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class DamagedStore(Exception):
    """The file holds something that the agent cannot have written."""


def is_damage(error: BaseException) -> bool:
    """Whether the file is at fault, and not the disk or the permissions."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, DamagedStore) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
    )


class Row(NamedTuple):
    """Of the journal."""

    id: int
    previous: int
    """0 for the first reading of a life."""
    asset: str
    life: int
    seq: int
    """The asset's `seq` when the reading came. Only the repair of a damaged store reads it."""
    model: str
    """Whose columns `inputs` follows."""
    age: float
    timestamp: float | None
    inputs: bytes

    def reading(self) -> Reading:
        values = struct.unpack(f"<{len(self.inputs) // 8}d", self.inputs)
        return Reading(values, self.age, self.timestamp)


class Letter(NamedTuple):
    """Of the outbox. An empty payload clears the asset's retained forecast."""

    id: int
    asset: str
    payload: bytes


class Note(NamedTuple):
    """Of the ledger."""

    name: str
    value: bytes


class Checkpoint(NamedTuple):
    asset: str
    life: int
    model: str
    row: int
    tracker: bytes


_Record = TypeVar("_Record", Row, Letter, Note, Checkpoint)


def sealed(record: tuple[Any, ...]) -> tuple[Any, ...]:
    """A record's fields, of which the last is bytes, and then their checksum."""
    return *record, zlib.crc32(record[-1], zlib.crc32(ascii(record[:-1]).encode()))


def unsealed(kind: type[_Record], found: Sequence[Any]) -> _Record:
    record = kind._make(found[:-1])
    if not isinstance(record[-1], bytes) or sealed(record)[-1] != found[-1]:
        raise DamagedStore(f"{kind.__name__.lower()} {record[0]!a:.80} does not match its checksum")
    return record


class Ledger(dict[str, bytes]):
    """The ledger as it was read. Names are `kind` or `kind/name`."""

    def read(self, name: str, default: Any = None) -> Any:
        return json.loads(self[name]) if name in self else default

    def kind(self, kind: str) -> dict[str, bytes]:
        start = f"{kind}/"
        return {name[len(start) :]: value for name, value in self.items() if name.startswith(start)}
