"""Rebuilding a damaged store from the rows that can be read and match their checksums.

The damaged files are kept, untouched, in a folder `damaged-<time>` beside the new store.
"""

import json
import logging
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from edge_agent.clock import HOUR
from edge_agent.files import sync
from edge_agent.store import database, records
from edge_agent.store.database import FILE_NAME, OUTBOX_CURSORS, PAGE_SIZE, Store, remove_database
from edge_agent.store.records import Checkpoint, DamagedStore, KeyValue, KeyValues, OutboxEntry, Row

log = logging.getLogger(__name__)


def recovery_notice(folder: Path) -> str | None:
    """The problem that health shows until the damaged files are moved away."""
    if (aside := max(folder.glob("damaged-*"), default=None)) is None:
        return None
    return (
        f"A damaged store was set aside as {aside}, and what could be read was recovered. "
        "Check the disk, then move that folder away and reload."
    )


def recover(folder: Path, cause: Exception) -> None:
    """A crash at any point leaves the damaged store in place, or the new one whole."""
    path, copy = folder / FILE_NAME, folder / "store.copy"
    files = {suffix: Path(f"{path}{suffix}") for suffix in ("", "-wal")}
    files = {suffix: file for suffix, file in files.items() if file.exists()}
    try:
        remove_database(copy)
        for suffix, file in files.items():
            shutil.copyfile(file, f"{copy}{suffix}")
        _restore_first_page(copy, draft := database.new_draft(folder))
        with closing(database.connect(copy, "rw")) as old, closing(Store(draft)) as new:
            with suppress(sqlite3.DatabaseError):
                old.execute("PRAGMA writable_schema = ON")  # also lets a file cut short be read
            readings, assets = _copy_tables(old, new)
    finally:
        remove_database(copy)

    aside = folder / time.strftime("damaged-%Y%m%dT%H%M%SZ", time.gmtime())
    while aside.exists():
        aside = aside.with_name(f"{aside.name}+")
    aside.mkdir()
    for file in files.values():
        try:
            (aside / file.name).hardlink_to(file)
        except OSError:
            shutil.copyfile(file, aside / file.name)
    sync(aside)
    for suffix in "-wal", "-shm":
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    database.put_in_place(draft)
    log.error(
        "The store was damaged (%s). It is kept in %s. Recovered: %d readings of %d assets.",
        *(cause, aside, readings, assets),
    )


def _restore_first_page(copy: Path, empty: Path) -> None:
    """The first page holds only the header and the schema, which are the same in every store."""
    page = bytearray(empty.read_bytes()[:PAGE_SIZE])
    page[28:32] = bytes(4)  # no count of pages: SQLite then goes by the file's size
    copy.touch()
    with copy.open("r+b") as file:
        file.write(page)


def _copy_tables(old: sqlite3.Connection, new: Store) -> tuple[int, int]:
    saved = KeyValues(_valid(old, "ledger", KeyValue))
    latest = _copy_outbox(old, new, *saved.read(OUTBOX_CURSORS, [0, None]))
    for name in saved.keys() - {OUTBOX_CURSORS}:
        new.put(name, saved[name])
    readings, last = _copy_journal(old, new, saved)
    for checkpoint in _valid(old, "checkpoints", Checkpoint):
        new.save_checkpoint(checkpoint)
        new.commit()
    names = saved.under("asset").keys() | last.keys()
    for name in names:
        state = {"seq": 0, "life": 1, "row": 0} | saved.read(f"asset/{name}", {})
        _reconcile(state, latest.get(name), last.get(name))
        new.put(f"asset/{name}", state)
    new.commit()
    return readings, len(names)


def _copy_outbox(
    old: sqlite3.Connection, new: Store, delivered: int, forwarded: int | None
) -> dict[str, bytes]:
    """Entries and cursors are renumbered. Returns each asset's latest."""
    latest = {}
    new.outbox.keep_for_sparkplug(forwarded is not None)
    for count, entry in enumerate(_valid(old, "outbox", OutboxEntry), 1):
        new.outbox.add(entry.asset, entry.payload)
        latest[entry.asset] = entry.payload
        if entry.id <= delivered:
            new.outbox.mark_delivered(count)
        if entry.id <= (forwarded or 0):
            new.outbox.mark_forwarded(count)
        if count % 10_000 == 0:
            new.commit()
    return latest


def _copy_journal(
    old: sqlite3.Connection, new: Store, saved: KeyValues
) -> tuple[int, dict[str, Row]]:
    """Rows keep their ids, and each points to the last readable one before it in its life."""
    since = {name: json.loads(moves)["since"] for name, moves in saved.under("moves").items()}
    count, last = 0, dict[str, Row]()
    for row in _valid(old, "journal", Row):
        if row.id > since.get(row.asset, 0):
            before = last.get(row.asset)
            previous = before.id if before is not None and before.life == row.life else 0
            new.reserve(row.id - 1)
            new.append(previous, row.asset, row.life, row.seq, row.model, row.reading())
            last[row.asset], count = row, count + 1
            if count % 10_000 == 0:
                new.commit()
    return count, last


def _reconcile(state: dict[str, Any], payload: bytes | None, last: Row | None) -> None:
    """Make an asset's stored state agree with the rows that are left. Either may be the older."""
    if payload:
        state["seq"] = max(state["seq"], json.loads(payload)["seq"])
    if last is None or last.life < state["life"]:
        state["row"] = 0
    elif last.life == state["life"] and last.id <= state["row"]:
        state["row"] = last.id
    else:
        state.update(life=last.life, model=last.model, row=last.id, answered=last.id)
        state["seq"] = max(state["seq"], last.seq + 1)
        timestamp = last.timestamp or 0.0
        state["timeline"] = dict.fromkeys(("timestamp", "wall", "steady"), timestamp)
        state["timeline"].update(age=last.age, origin=timestamp - last.age * HOUR)


def _valid(
    old: sqlite3.Connection, table: str, kind: type[records.Record]
) -> Iterator[records.Record]:
    """The rows that can be read and match their checksums."""
    for found in _readable(old, table):
        with suppress(DamagedStore):
            yield records.verified(kind, found[-len(kind._fields) - 1 :])  # a KeyValue has no id


def _readable(old: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """Every row that can be reached, in order. Past a bad page, ever longer jumps find the next."""
    query = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid"
    after, jump = 0, 1
    while after < 2**48:
        try:
            for number, *row in old.execute(query, (after,)):
                if not after < number < 2**48:
                    raise sqlite3.DatabaseError("rows out of order")
                after, jump = number, 1
                yield tuple(row)
            return
        except sqlite3.DatabaseError:
            # Python reads one row ahead, so query the last good row before a bad page alone.
            with suppress(sqlite3.DatabaseError):
                alone = f"SELECT * FROM {table} WHERE rowid = ?"
                if (single := old.execute(alone, (after + 1,)).fetchone()) is not None:
                    after += 1
                    yield single
                    continue
            after += 1 + jump // 1024
            jump += 1 + jump // 1024
