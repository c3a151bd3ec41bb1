"""The SQLite file that holds all that the agent must not lose.

Three of its four tables only grow at the end and have no index, so a commit touches a few pages
however many assets it concerns:

- `journal`: every accepted reading. Each row points to the one before it in its life.
- `outbox`: forecasts that the broker has yet to acknowledge, as JSON or as Sparkplug.
- `ledger`: small named values, such as an asset's `seq`. The last row of a name counts.
- `checkpoints`: each tracker's state, and the journal row up to which it is current.

Changes gather in memory until `commit`. If that fails they stay there for the next try.
"""

import json
import sqlite3
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Reading

FORMAT = 1
FILE_NAME = "store.db"
LEADS = "outbox"
"""The note on how far JSON and Sparkplug each are past the outbox's first row."""
APPLICATION_ID = 0x52554C53  # "RULS"

_PAGE = 4096
_SCHEMA = f"""
PRAGMA page_size = {_PAGE};
PRAGMA auto_vacuum = NONE;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE journal (id INTEGER PRIMARY KEY, previous INTEGER, asset TEXT, life INTEGER,
    seq INTEGER, model TEXT, age REAL, timestamp REAL, inputs BLOB);
CREATE TABLE outbox (id INTEGER PRIMARY KEY, asset TEXT, payload BLOB);
CREATE TABLE ledger (id INTEGER PRIMARY KEY, name TEXT, value BLOB);
CREATE TABLE checkpoints (asset TEXT UNIQUE, life INTEGER, model TEXT, row INTEGER, tracker BLOB);
PRAGMA journal_mode = WAL;
"""


class DamagedStore(Exception):
    """The file holds something that the agent cannot have written."""


class Row(NamedTuple):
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


class Checkpoint(NamedTuple):
    asset: str
    life: int
    model: str
    row: int
    tracker: bytes


class Letter(NamedTuple):
    """A row of the outbox."""

    id: int
    asset: str
    payload: bytes


def is_damage(error: BaseException) -> bool:
    """Whether the file is at fault, and not the disk or the permissions."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, DamagedStore) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
    )


def create(path: Path) -> None:
    """Make an empty store. Make it under a draft's name: a crash may leave half of one."""
    for suffix in "", "-wal", "-shm", "-journal":
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    database = sqlite3.connect(path, isolation_level=None)
    try:
        database.executescript(_SCHEMA)
    finally:
        database.close()


def connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    database = sqlite3.connect(uri, uri=True, isolation_level=None, timeout=1)
    database.text_factory = lambda text: text.decode(errors="replace")
    return database


class Store:
    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self.path = path
        self._sql = connect(path, "ro" if read_only else "rw")
        try:
            self._check_format()
            # FULL: in WAL mode anything less may lose the last commits in a power cut.
            self._sql.executescript(
                "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = OFF;"
                "PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY;"
            )
            self._last_row: int = max(
                self._one("SELECT ifnull(max(id), 0) FROM journal"),
                self._one("SELECT ifnull(max(row), 0) FROM checkpoints"),
            )
            self._cleared: int = self._one("SELECT ifnull(min(id), 1) - 1 FROM outbox")
            self.last_letter: int = self._one("SELECT ifnull(max(id), 0) FROM outbox")
            """The newest that is committed."""
            self._superseded: int = self._one("SELECT count(*) FROM ledger")
        except BaseException:
            self._sql.close()
            raise
        self._names = 0
        self._delivered: int = self._cleared
        self._forwarded: int | None = None
        self._saved_leads = self._leads()
        self._rows: list[Row] = []
        self._letters: list[Letter] = []
        self._notes: dict[str, bytes] = {}
        self._checkpoints: dict[str, Checkpoint] = {}
        self._cut = 0

    def _check_format(self) -> None:
        version = self._one("PRAGMA user_version")
        if self._one("PRAGMA application_id") != APPLICATION_ID or version < 1:
            raise DamagedStore("it does not begin as a store does")
        if version > FORMAT:
            raise UserError(
                f"{self.path} has format {version}, and this release reads up to {FORMAT}. "
                "Upgrade rul-edge-agent, or give this agent another state_dir."
            )

    def check_pages(self) -> None:
        if (verdict := self._one("PRAGMA quick_check(1)")) != "ok":
            raise DamagedStore(" ".join(verdict.split()))

    def close(self) -> None:
        self._sql.close()

    def _one(self, query: str, *arguments: object) -> Any:
        return self._sql.execute(query, arguments).fetchone()[0]

    # The journal

    def append(
        self, previous: int, asset: str, life: int, seq: int, model: str, reading: Reading
    ) -> int:
        self._last_row += 1
        inputs = struct.pack(f"<{len(reading.values)}d", *reading.values)
        when = reading.age or 0.0, reading.timestamp
        self._rows.append(Row(self._last_row, previous, asset, life, seq, model, *when, inputs))
        return self._last_row

    def reserve(self, row: int) -> None:
        """Never give out this id again: something still refers to it."""
        self._last_row = max(self._last_row, row)

    def row(self, number: int) -> Row | None:
        """None if it made way for newer ones."""
        if self._rows and number >= self._rows[0].id:
            return self._rows[number - self._rows[0].id]
        found = self._sql.execute("SELECT * FROM journal WHERE id = ?", (number,)).fetchone()
        return None if found is None else checked_row(found)

    def rows(self) -> Iterator[Row]:
        """All of them, in short reads: a long one would make a running agent's log file grow."""
        last, query = 0, "SELECT * FROM journal WHERE id > ? ORDER BY id LIMIT 5000"
        while found := self._sql.execute(query, (last,)).fetchall():
            yield from map(checked_row, found)
            last = found[-1][0]

    def oldest_rows(self, most: int) -> tuple[int, int]:
        """The id of the last among the `most` oldest rows, and how many they are."""
        query = "SELECT ifnull(max(id), 0), count(*) FROM (SELECT id FROM journal LIMIT ?)"
        last, count = self._sql.execute(query, (most,)).fetchone()
        return last, count

    def drop_rows(self, through: int) -> None:
        self._cut = through

    # Checkpoints

    def save_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._checkpoints[checkpoint.asset] = checkpoint

    def checkpoint(self, asset: str) -> Checkpoint | None:
        if asset in self._checkpoints:
            return self._checkpoints[asset]
        found = self._sql.execute("SELECT * FROM checkpoints WHERE asset = ?", (asset,)).fetchone()
        return None if found is None else Checkpoint(*found)

    # The ledger

    def note(self, name: str, value: object) -> None:
        """Keep bytes as they are, and anything else as JSON."""
        if not isinstance(value, bytes):
            value = json.dumps(value, separators=(",", ":")).encode()
        self._notes[name] = value

    def note_all(self, kind: str, values: Mapping[str, bytes]) -> None:
        for name, value in values.items():
            self._notes[f"{kind}/{name}"] = value

    def ledger(self) -> "Ledger":
        query = "SELECT name, value FROM ledger ORDER BY id"
        ledger = Ledger(self._sql.execute(query))
        if not all(isinstance(k, str) and isinstance(v, bytes) for k, v in ledger.items()):
            raise DamagedStore("its ledger is garbled")
        self._names = len(ledger)
        self._take_leads(ledger.read(LEADS, [0, None]))
        return ledger

    # The outbox

    def post(self, asset: str, payload: bytes) -> None:
        self._letters.append(Letter(self.last_letter + len(self._letters) + 1, asset, payload))

    def letters(self, after: int, most: int) -> list[Letter]:
        query = "SELECT id, asset, CAST(payload AS BLOB) FROM outbox WHERE id > ? LIMIT ?"
        return list(map(Letter._make, self._sql.execute(query, (after, most))))

    @property
    def delivered(self) -> int:
        return self._delivered

    def mark_delivered(self, through: int) -> None:
        """They go with the next commit. A crash before it only repeats them."""
        self._delivered = max(self._delivered, through)

    @property
    def backlog(self) -> int:
        return self.last_letter - self._delivered

    @property
    def holds_delivered(self) -> bool:
        return self._finished > self._cleared or self._leads() != self._saved_leads

    @property
    def forwarded(self) -> int:
        """As `delivered`, for Sparkplug."""
        return self._delivered if self._forwarded is None else self._forwarded

    def mark_forwarded(self, through: int) -> None:
        if self._forwarded is not None:
            self._forwarded = max(self._forwarded, through)

    def keep_for_sparkplug(self, keep: bool) -> None:
        self._forwarded = self.forwarded if keep else None

    @property
    def _finished(self) -> int:
        return min(self._delivered, self.forwarded)

    def _leads(self) -> list[int | None]:
        # Not ids, which begin again when the outbox is empty at a start.
        cursors = self._delivered, self._forwarded
        return [None if cursor is None else cursor - self._finished for cursor in cursors]

    def _take_leads(self, leads: Any) -> None:
        match leads:
            case [int(delivered), None | int() as forwarded]:
                self.mark_delivered(min(self._cleared + delivered, self.last_letter))
                if forwarded is not None:
                    self._forwarded = min(self._cleared + forwarded, self.last_letter)
                self._saved_leads = leads
            case _:
                raise DamagedStore("its note on the outbox is garbled")

    # The file

    def limit_log(self, size: float) -> None:
        """Keep the write-ahead log near `size` bytes."""
        self._sql.execute(f"PRAGMA wal_autocheckpoint = {int(size / _PAGE)}")
        self._sql.execute(f"PRAGMA journal_size_limit = {int(size)}")

    @property
    def size(self) -> int:
        """Bytes in use. Freed pages are used again, so the file grows only when this does."""
        pages: int = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * _PAGE

    @property
    def checkpoint_bytes(self) -> int:
        return int(self._one("SELECT total(length(tracker)) FROM checkpoints"))

    def shrink(self, limit: float) -> None:
        """Give freed pages back to the disk, if a lower limit has left the file far too large."""
        if self._one("PRAGMA page_count") * _PAGE > 1.25 * limit >= self.size:
            with suppress(sqlite3.OperationalError):  # no room for the copy: it stays as it is
                self._sql.executescript(
                    "PRAGMA temp_store = FILE; VACUUM; PRAGMA wal_checkpoint(TRUNCATE);"
                )

    @property
    def changed(self) -> bool:
        return bool(self._rows or self._letters or self._notes or self._checkpoints or self._cut)

    def commit(self) -> None:
        """Make every change durable, or raise and keep them all for the next try."""
        if (leads := self._leads()) != self._saved_leads:
            self.note(LEADS, leads)
            self._saved_leads = leads
        superseded = self._superseded + len(self._notes)
        compact = superseded > 2 * self._names + 500
        try:
            self._sql.execute("BEGIN IMMEDIATE")
            names = self._write(compact)
            self._sql.execute("COMMIT")
        except sqlite3.Error:
            with suppress(sqlite3.Error):
                self._sql.rollback()
            with suppress(sqlite3.Error):  # on a full disk, the log's own room may be enough
                self._sql.execute("PRAGMA wal_checkpoint(PASSIVE)")
            raise
        self._names, self._superseded = names, names if compact else superseded
        self.last_letter += len(self._letters)
        self._cleared, self._cut = self._finished, 0
        self._rows, self._letters, self._notes, self._checkpoints = [], [], {}, {}

    def _write(self, compact: bool) -> int:
        sql = self._sql
        if self._finished > self._cleared:
            sql.execute("DELETE FROM outbox WHERE id <= ?", (self._finished,))
        if self._cut:
            sql.execute("DELETE FROM journal WHERE id <= ?", (self._cut,))
        # OR REPLACE: a commit that reported an error may have reached the disk all the same.
        sql.executemany("INSERT OR REPLACE INTO journal VALUES (?,?,?,?,?,?,?,?,?)", self._rows)
        sql.executemany("INSERT OR REPLACE INTO outbox VALUES (?,?,?)", self._letters)
        sql.executemany("INSERT INTO ledger (name, value) VALUES (?,?)", self._notes.items())
        sql.executemany("REPLACE INTO checkpoints VALUES (?,?,?,?,?)", self._checkpoints.values())
        if not compact:
            return self._names
        sql.execute("DELETE FROM ledger WHERE id NOT IN (SELECT max(id) FROM ledger GROUP BY name)")
        return int(self._one("SELECT count(*) FROM ledger"))


class Ledger(dict[str, bytes]):
    """The ledger as it was read. Names are `kind` or `kind/name`."""

    def read(self, name: str, default: Any = None) -> Any:
        try:
            return json.loads(self[name]) if name in self else default
        except ValueError as error:
            raise DamagedStore(f"its note {name!r} is garbled") from error

    def kind(self, kind: str) -> dict[str, bytes]:
        start = f"{kind}/"
        return {name[len(start) :]: value for name, value in self.items() if name.startswith(start)}


def checked_row(found: tuple[Any, ...]) -> Row:
    row = Row._make(found)
    types = int, int, str, int, int, str, float, float | None, bytes
    if not all(map(isinstance, row, types)) or len(row.inputs) % 8 or row.previous >= row.id:
        raise DamagedStore(f"row {row.id} of its journal is garbled")
    return row
