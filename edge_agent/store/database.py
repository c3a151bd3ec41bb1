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
    Ledger,
    Note,
    Row,
    compact_json,
    sealed,
    unsealed,
)

FORMAT = 1
FILE_NAME = "store.db"
REPAIR_WANTED = "repair-wanted"
"""A file by which a command that has found damage tells the next agent to start."""
PAGE = 2048
OUTBOX_MARKS = "outbox"

_APPLICATION_ID = 0x52554C53  # "RULS"
_CHECKED_AT_START = 64e6  # a larger file would take too long; its damage shows when it is read
_SCHEMA = f"""
PRAGMA page_size = {PAGE};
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
    """For whoever has claimed `folder`. Makes the store if there is none."""
    path = folder / FILE_NAME
    if not path.exists():
        if Path(f"{path}-wal").exists():
            raise DamagedStore("only its log file is there")
        put_in_place(new_draft(folder))
    if (folder / REPAIR_WANTED).exists():
        raise DamagedStore("a command has found a bad row in it")
    return Store(path, check=path.stat().st_size < _CHECKED_AT_START)


def read_store(folder: Path) -> "Store | None":
    """For anyone, whether an agent runs or not."""
    return Store(folder / FILE_NAME, mode="ro") if (folder / FILE_NAME).exists() else None


def new_draft(folder: Path) -> Path:
    """An empty store under another name, because a crash may leave half of one."""
    draft = folder / "store.draft"
    for suffix in "", "-wal", "-shm", "-journal":
        Path(f"{draft}{suffix}").unlink(missing_ok=True)
    with closing(connect(draft, "rwc")) as database:
        database.executescript(_SCHEMA)
    # A command under sudo must not make a store that the agent cannot write.
    if os.geteuid() == 0 and (owner := folder.stat()).st_uid != 0:
        os.chown(draft, owner.st_uid, owner.st_gid)
    return draft


def put_in_place(draft: Path) -> None:
    sync(draft)
    draft.replace(draft.with_name(FILE_NAME))
    draft.with_name(REPAIR_WANTED).unlink(missing_ok=True)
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
            if check and (verdict := self._one("PRAGMA quick_check(1)")) != "ok":
                raise DamagedStore(" ".join(verdict.split()))
            self.last_row: int = self._one(
                "SELECT max(0, ifnull((SELECT max(id) FROM journal), 0), ifnull(max(row), 0)) "
                "FROM checkpoints WHERE row < 1 << 48"
            )
            self._note_count: int = self._one("SELECT count(*) FROM ledger")
            self._name_count: int = self._one("SELECT count(DISTINCT name) FROM ledger")
            query = "SELECT name, value, crc FROM ledger WHERE name = ? ORDER BY id DESC"
            found = self._sql.execute(query, (OUTBOX_MARKS,)).fetchone()
            self._marks = json.loads(unsealed(Note, found).value) if found else [0, None]
            self.outbox = Outbox(self._sql, *self._marks)
        except BaseException:
            self._sql.close()
            raise
        self._rows: dict[int, Row] = {}
        self._notes: dict[str, bytes] = {}
        self._checkpoints: dict[str, Checkpoint] = {}
        self._cut = 0

    def _check_format(self) -> None:
        version = self._one("PRAGMA user_version")
        if self._one("PRAGMA application_id") != _APPLICATION_ID or version < 1:
            raise DamagedStore("it does not begin as a store does")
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
        """Give out no id up to this one: something refers to it."""
        self.last_row = max(self.last_row, row)

    def row(self, number: int) -> Row | None:
        """None if it made way for newer ones."""
        if number in self._rows:
            return self._rows[number]
        found = self._sql.execute("SELECT * FROM journal WHERE id = ?", (number,)).fetchone()
        return None if found is None else unsealed(Row, found)

    def rows(self) -> Iterator[Row]:
        """All of them, in short reads: a long one would make a running agent's log file grow."""
        last, query = 0, "SELECT * FROM journal WHERE id > ? ORDER BY id LIMIT 5000"
        while batch := self._sql.execute(query, (last,)).fetchall():
            yield from (unsealed(Row, found) for found in batch)
            last = batch[-1][0]

    def chain(self, newest: int, after: int = 0) -> Iterator[Row]:
        """The kept rows of one life, from `newest` backwards, down to but without `after`."""
        while newest > after and (row := self.row(newest)) is not None:
            yield row
            newest = row.previous

    def oldest_rows(self, most: int) -> tuple[int, int]:
        """The id of the last among the `most` oldest rows, and how many they are."""
        oldest = "SELECT id FROM journal ORDER BY id LIMIT ?"
        query = f"SELECT ifnull(max(id), 0), count(*) FROM ({oldest})"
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
        return None if found is None else unsealed(Checkpoint, found)

    # The ledger

    def note(self, name: str, value: object) -> None:
        """Keep bytes as they are, and anything else as JSON."""
        self._notes[name] = value if isinstance(value, bytes) else compact_json(value).encode()

    def note_all(self, kind: str, values: Mapping[str, bytes]) -> None:
        for name, value in values.items():
            self._notes[f"{kind}/{name}"] = value

    def ledger(self) -> Ledger:
        query = "SELECT name, value, crc FROM ledger ORDER BY id"
        return Ledger(unsealed(Note, found) for found in self._sql.execute(query))

    # The file

    def limit_log(self, size: float) -> None:
        """Keep the write-ahead log near `size` bytes."""
        # Each page in the log has a header, and a commit overshoots. A log that was cut back each
        # time would have to grow again, which costs the file system a write of its own a commit.
        self._sql.execute(f"PRAGMA wal_autocheckpoint = {int(0.9 * size / PAGE)}")
        self._sql.execute(f"PRAGMA journal_size_limit = {int(size)}")

    @property
    def size(self) -> int:
        """Bytes in use. Freed pages are used again, so the file grows only when this does."""
        pages: int = self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
        return pages * PAGE

    @property
    def checkpoint_bytes(self) -> int:
        return int(self._one("SELECT total(length(tracker)) FROM checkpoints"))

    def shrink(self, limit: float) -> None:
        """Give freed pages back to the disk, if a lower limit has left the file far too large."""
        if self._one("PRAGMA page_count") * PAGE > 1.25 * limit >= self.size:
            self._sql.execute("PRAGMA temp_store = FILE")  # VACUUM makes a whole copy there
            with suppress(sqlite3.OperationalError):  # no room for the copy: it stays as it is
                self._sql.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")
            self._sql.execute("PRAGMA temp_store = MEMORY")

    @property
    def changed(self) -> bool:
        """Whether anything waits for a commit, other than how far the outbox is delivered."""
        return bool(self._rows or self._notes or self._checkpoints or self._cut) or (
            self.outbox.changed
        )

    @property
    def marks_moved(self) -> bool:
        return bool(self.outbox.marks != self._marks)

    def commit(self) -> None:
        """Make every change durable, or raise and keep them all for the next try."""
        if self.marks_moved:
            self._marks = self.outbox.marks
            self.note(OUTBOX_MARKS, self._marks)
        try:
            self._sql.execute("BEGIN IMMEDIATE")
            self._write()
            counts = self._compact_ledger()
            self._sql.execute("COMMIT")
        except sqlite3.Error:
            with suppress(sqlite3.Error):
                self._sql.rollback()
            with suppress(sqlite3.Error):  # on a full disk, the log's own room may be enough
                self._sql.execute("PRAGMA wal_checkpoint(PASSIVE)")
            raise
        self.outbox.committed()
        self._note_count, self._name_count = counts
        self._rows, self._notes, self._checkpoints, self._cut = {}, {}, {}, 0

    def _write(self) -> None:
        if self._cut:
            self._sql.execute("DELETE FROM journal WHERE id <= ?", (self._cut,))
        self.outbox.write()
        # REPLACE: a commit that reported an error may have reached the disk all the same.
        for statement, records in (
            ("REPLACE INTO journal VALUES (?,?,?,?,?,?,?,?,?,?)", self._rows.values()),
            ("INSERT INTO ledger VALUES (NULL,?,?,?)", self._notes.items()),
            ("REPLACE INTO checkpoints VALUES (?,?,?,?,?,?)", self._checkpoints.values()),
        ):
            self._sql.executemany(statement, map(sealed, records))

    def _compact_ledger(self) -> tuple[int, int]:
        """Drop the notes that newer ones have replaced, once they are many. Returns the counts."""
        notes = self._note_count + len(self._notes)
        if notes <= 2 * self._name_count + 500:
            return notes, self._name_count
        newest = "SELECT max(id) FROM ledger GROUP BY name"
        self._sql.execute(f"DELETE FROM ledger WHERE id NOT IN ({newest})")
        names: int = self._one("SELECT count(*) FROM ledger")
        return names, names
