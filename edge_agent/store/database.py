"""The store's file and its transactions.

Changes gather in memory until `commit`. If that fails they stay there for the next try.
"""

import json
import os
import sqlite3
import struct
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError
from edge_agent.files import sync
from edge_agent.prognosis.reading import Reading
from edge_agent.store.outbox import Outbox
from edge_agent.store.records import (
    Checkpoint,
    DamagedStore,
    KeyValue,
    KeyValues,
    Row,
    verified,
    with_checksum,
)

FORMAT = 1
FILE_NAME = "store.db"
RECOVERY_FLAG = "repair-wanted"
"""A command that finds damage creates this file. The agent then recovers at its next start."""
PAGE_SIZE = 2048
OUTBOX_CURSORS = "outbox"

# NaN is allowed: it stands for a missing value, as in a reading that is held.
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_APPLICATION_ID = 0x52554C53  # "RULS"
_CHECKED_AT_START = 64e6  # a larger file would take too long; its damage shows when it is read
# The `ledger` table is compacted once more than half of its rows are overwritten values.
_UNTIL_COMPACTION = "SELECT 2 * count(DISTINCT name) + 500 - count(*) FROM ledger"
_SCHEMA = f"""
PRAGMA page_size = {PAGE_SIZE};
PRAGMA auto_vacuum = NONE;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE journal (id INTEGER PRIMARY KEY, previous INTEGER, asset TEXT, life INTEGER,
    seq INTEGER, model TEXT, age REAL, timestamp REAL, inputs BLOB, crc INTEGER);
CREATE TABLE outbox (id INTEGER PRIMARY KEY, asset TEXT, payload BLOB, crc INTEGER);
CREATE TABLE ledger (id INTEGER PRIMARY KEY, name TEXT, value BLOB, crc INTEGER);
CREATE TABLE checkpoints (asset TEXT UNIQUE, life INTEGER, model TEXT, row INTEGER,
    tracker BLOB, crc INTEGER);
PRAGMA journal_mode = WAL;
"""


def open_store(folder: Path) -> "Store":
    """Open for writing, or create. The caller must hold the lock on `folder`."""
    path = folder / FILE_NAME
    if not path.exists():
        if Path(f"{path}-wal").exists():
            raise DamagedStore("only its log file is there")
        put_in_place(new_draft(folder))
    if (folder / RECOVERY_FLAG).exists():
        raise DamagedStore("a command has found a bad row in it")
    return Store(path, check=path.stat().st_size < _CHECKED_AT_START)


def new_draft(folder: Path) -> Path:
    """An empty store under another name, because a crash may leave half of one."""
    draft = folder / "store.draft"
    remove_database(draft)
    with closing(connect(draft, "rwc")) as database:
        database.executescript(_SCHEMA)
    # A command under sudo must not make a store that the agent cannot write.
    if os.geteuid() == 0 and (owner := folder.stat()).st_uid != 0:
        os.chown(draft, owner.st_uid, owner.st_gid)
    return draft


def remove_database(path: Path) -> None:
    for suffix in "", "-wal", "-shm", "-journal":
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def put_in_place(draft: Path) -> None:
    sync(draft)
    draft.replace(draft.with_name(FILE_NAME))
    draft.with_name(RECOVERY_FLAG).unlink(missing_ok=True)
    sync(draft.parent)
    sync(draft.parent.parent)


def connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    database = sqlite3.connect(uri, uri=True, isolation_level=None, timeout=1)
    database.text_factory = lambda text: text.decode(errors="replace")
    return database


class Store:
    def __init__(self, path: Path, *, mode: str = "rw", check: bool = False) -> None:
        self.path = path
        self._sql = connect(path, mode)
        try:
            self._check_format()
            # FULL: in WAL mode anything less may lose the last commits in a power cut.
            self._sql.executescript(
                "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = OFF;"
                "PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY;"
            )
            if check and (result := self._one("PRAGMA quick_check(1)")) != "ok":
                raise DamagedStore(" ".join(result.split()))
            self.last_row: int = self._one(
                "SELECT max(0, ifnull((SELECT max(id) FROM journal), 0), ifnull(max(row), 0)) "
                "FROM checkpoints WHERE row < 1 << 48"
            )
            self._compact_in: int = self._one(_UNTIL_COMPACTION)
            self.size = self._measure()
            """Bytes in use at the last commit. The file grows only when this does."""
            query = "SELECT name, value, crc FROM ledger WHERE name = ? ORDER BY id DESC"
            found = self._sql.execute(query, (OUTBOX_CURSORS,)).fetchone()
            self._cursors = json.loads(verified(KeyValue, found).value) if found else [0, None]
            self.outbox = Outbox(self._sql, *self._cursors)
        except BaseException:
            self._sql.close()
            raise
        self._rows: dict[int, Row] = {}
        self._values: dict[str, bytes] = {}
        self._checkpoints: dict[str, Checkpoint] = {}
        self._drop_through = 0

    def _check_format(self) -> None:
        version = self._one("PRAGMA user_version")
        if self._one("PRAGMA application_id") != _APPLICATION_ID or version < 1:
            raise DamagedStore("its header is not that of a store")
        if version > FORMAT:
            raise UserError(
                f"{self.path} has format {version}, and this release reads up to {FORMAT}. "
                "Upgrade rul-edge-agent, or give this agent another state_dir."
            )

    def close(self) -> None:
        self._sql.close()

    def _one(self, query: str) -> Any:
        return self._sql.execute(query).fetchall()[0][0]

    # The journal

    def append(
        self, previous: int, asset: str, life: int, seq: int, model: str, reading: Reading
    ) -> int:
        self.last_row = number = self.last_row + 1
        inputs = struct.pack(f"<{len(reading.values)}d", *reading.values)
        # As SQLite will give them back, or the checksum would differ: floats, and no -0.0.
        age = float(reading.age or 0)
        timestamp = None if reading.timestamp is None else float(reading.timestamp or 0)
        self._rows[number] = Row(number, previous, asset, life, seq, model, age, timestamp, inputs)
        return number

    def reserve(self, row: int) -> None:
        """Assign no id up to this one, because something refers to it."""
        self.last_row = max(self.last_row, row)

    def row(self, number: int) -> Row | None:
        """None if it was dropped at the size limit."""
        if number in self._rows:
            return self._rows[number]
        found = self._sql.execute("SELECT * FROM journal WHERE id = ?", (number,)).fetchone()
        return None if found is None else verified(Row, found)

    def rows(self) -> Iterator[Row]:
        """All of them, in short reads: a long one would make a running agent's log file grow."""
        last, query = 0, "SELECT * FROM journal WHERE id > ? ORDER BY id LIMIT 5000"
        while batch := self._sql.execute(query, (last,)).fetchall():
            yield from (verified(Row, found) for found in batch)
            last = batch[-1][0]

    def chain(self, newest: int, after: int = 0) -> Iterator[Row]:
        """The kept rows of one life, from `newest` backwards, down to but without `after`."""
        while newest > after and (row := self.row(newest)) is not None:
            yield row
            newest = row.previous

    def thinned_rows(
        self, asset: str, life: int, after: int, ages: tuple[float, float], most: int
    ) -> list[Row]:
        """Committed rows with ids above `after`: about `most`, evenly spread over these ages."""
        where = "asset = ? AND life = ? AND id > ? AND age BETWEEN ? AND ?"
        values = asset, life, after, *ages
        query = f"SELECT max(age) - min(age) FROM journal WHERE {where}"
        step = (self._sql.execute(query, values).fetchone()[0] or 1.0) / most
        firsts = f"SELECT min(id) FROM journal WHERE {where} GROUP BY CAST(age / ? AS INTEGER)"
        query = f"SELECT * FROM journal WHERE id IN ({firsts}) ORDER BY id"
        return [verified(Row, found) for found in self._sql.execute(query, (*values, step))]

    def oldest_rows(self, most: int) -> tuple[int, int]:
        """The id of the last among the `most` oldest rows, and how many they are."""
        oldest = "SELECT id FROM journal ORDER BY id LIMIT ?"
        query = f"SELECT ifnull(max(id), 0), count(*) FROM ({oldest})"
        last, count = self._sql.execute(query, (most,)).fetchone()
        return last, count

    def drop_rows(self, through: int) -> None:
        self._drop_through = through

    # Checkpoints

    def save_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._checkpoints[checkpoint.asset] = checkpoint

    def checkpoint(self, asset: str) -> Checkpoint | None:
        if asset in self._checkpoints:
            return self._checkpoints[asset]
        found = self._sql.execute("SELECT * FROM checkpoints WHERE asset = ?", (asset,)).fetchone()
        return None if found is None else verified(Checkpoint, found)

    # Keys and values

    def put(self, key: str, value: object) -> None:
        """Store bytes as they are, and anything else as JSON."""
        self._values[key] = value if isinstance(value, bytes) else _to_json(value).encode()

    def put_all(self, prefix: str, values: Mapping[str, bytes]) -> None:
        for name, value in values.items():
            self._values[f"{prefix}/{name}"] = value

    def key_values(self) -> KeyValues:
        query = "SELECT name, value, crc FROM ledger ORDER BY id"
        return KeyValues(verified(KeyValue, found) for found in self._sql.execute(query))

    # The file

    def limit_log(self, size: float) -> None:
        """Keep the write-ahead log near `size` bytes."""
        # Each page in the log has a header, and a commit overshoots. A log that was cut back each
        # time would have to grow again, which costs the file system an extra write per commit.
        self._sql.execute(f"PRAGMA wal_autocheckpoint = {int(0.9 * size / PAGE_SIZE)}")
        self._sql.execute(f"PRAGMA journal_size_limit = {int(size)}")
        self.outbox.purge_step = int(size / 1000)  # an entry takes up to about 1 KB of it

    def _measure(self) -> int:
        pages: int = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * PAGE_SIZE

    @property
    def checkpoint_bytes(self) -> int:
        return int(self._one("SELECT total(length(tracker)) FROM checkpoints"))

    def shrink(self, limit: float) -> None:
        """Give freed pages back to the disk, if a lower limit has left the file far too large."""
        if self._one("PRAGMA page_count") * PAGE_SIZE > 1.25 * limit >= self.size:
            self._sql.execute("PRAGMA temp_store = FILE")  # VACUUM makes a whole copy there
            with suppress(sqlite3.OperationalError):  # no room for the copy: it stays as it is
                self._sql.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")
            self._sql.execute("PRAGMA temp_store = MEMORY")

    @property
    def changed(self) -> bool:
        """Whether anything waits for a commit, other than the outbox's cursors."""
        pending = self._rows or self._values or self._checkpoints or self._drop_through
        return bool(pending) or self.outbox.changed

    @property
    def cursors_moved(self) -> bool:
        return bool(self.outbox.cursors != self._cursors)

    def commit(self) -> None:
        """Make every change durable, or raise and keep them all for the next try."""
        if self.cursors_moved:
            self._cursors = self.outbox.cursors
            self.put(OUTBOX_CURSORS, self._cursors)
        try:
            self._sql.execute("BEGIN IMMEDIATE")
            self._write()
            compact_in = self._compact()
            self._sql.execute("COMMIT")
        except sqlite3.Error:
            with suppress(sqlite3.Error):
                self._sql.rollback()
            with suppress(sqlite3.Error):  # on a full disk, the log's own room may be enough
                self._sql.execute("PRAGMA wal_checkpoint(PASSIVE)")
            raise
        self.outbox.committed()
        self._rows, self._values, self._checkpoints, self._drop_through = {}, {}, {}, 0
        self._compact_in, self.size = compact_in, self._measure()

    def _write(self) -> None:
        if self._drop_through:
            self._sql.execute("DELETE FROM journal WHERE id <= ?", (self._drop_through,))
        self.outbox.purge_if_due()
        # REPLACE: a commit that reported an error may have reached the disk all the same.
        for statement, records in (
            ("REPLACE INTO journal VALUES (?,?,?,?,?,?,?,?,?,?)", self._rows.values()),
            ("REPLACE INTO outbox VALUES (?,?,?,?)", self.outbox.added),
            ("INSERT INTO ledger VALUES (NULL,?,?,?)", self._values.items()),
            ("REPLACE INTO checkpoints VALUES (?,?,?,?,?,?)", self._checkpoints.values()),
        ):
            self._sql.executemany(statement, map(with_checksum, records))

    def _compact(self) -> int:
        """Delete overwritten values if it is time. Returns how many more rows may come first."""
        if len(self._values) <= self._compact_in:
            return self._compact_in - len(self._values)
        newest = "SELECT max(id) FROM ledger GROUP BY name"
        self._sql.execute(f"DELETE FROM ledger WHERE id NOT IN ({newest})")
        return int(self._one("SELECT count(*) + 500 FROM ledger"))
