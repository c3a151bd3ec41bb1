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

from edge_agent.assets.state import AssetState, read_state
from edge_agent.assets.timeline import Timeline
from edge_agent.clock import HOUR
from edge_agent.files import sync
from edge_agent.store.database import (
    FILE_NAME,
    OUTBOX_MARKS,
    PAGE,
    Store,
    connect,
    new_draft,
    put_in_place,
)
from edge_agent.store.records import Checkpoint, DamagedStore, Ledger, Letter, Note, Row, unsealed

log = logging.getLogger(__name__)


def repair_notice(folder: Path) -> str | None:
    """For health, until a person has dealt with it."""
    if (aside := max(folder.glob("damaged-*"), default=None)) is None:
        return None
    return (
        f"A damaged store was set aside as {aside}, and what could be read was recovered. "
        "Check the disk, then move that folder away and reload."
    )


def salvage(folder: Path, cause: Exception) -> None:
    """A crash at any point leaves the damaged store in place, or the new one whole."""
    path, copy = folder / FILE_NAME, folder / "store.copy"
    files = {suffix: Path(f"{path}{suffix}") for suffix in ("", "-wal")}
    files = {suffix: file for suffix, file in files.items() if file.exists()}
    try:
        _remove(copy)
        for suffix, file in files.items():
            shutil.copyfile(file, f"{copy}{suffix}")
        _mend_first_page(copy, draft := new_draft(folder))
        with closing(connect(copy, "rw")) as old, closing(Store(draft)) as new:
            with suppress(sqlite3.DatabaseError):
                old.execute("PRAGMA writable_schema = ON")  # also lets a file cut short be read
            readings, assets = _recover(old, new)
    finally:
        _remove(copy)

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
    put_in_place(draft)
    log.error(
        "The store was damaged (%s). It is kept in %s. Recovered: %d readings of %d assets.",
        *(cause, aside, readings, assets),
    )


def _mend_first_page(copy: Path, empty: Path) -> None:
    """The first page holds only the header and the schema, which are the same in every store."""
    page = bytearray(empty.read_bytes()[:PAGE])
    page[28:32] = bytes(4)  # no count of pages: SQLite then goes by the file's size
    copy.touch()
    with copy.open("r+b") as file:
        file.write(page)


def _recover(old: sqlite3.Connection, new: Store) -> tuple[int, int]:
    ledger = Ledger()
    for found in _readable(old, "ledger"):
        with suppress(DamagedStore):
            ledger.update([unsealed(Note, found[1:])])
    latest = _recover_outbox(old, new, *ledger.read(OUTBOX_MARKS, [0, None]))
    for name in ledger.keys() - {OUTBOX_MARKS}:
        new.note(name, ledger[name])
    readings, last = _recover_journal(old, new, ledger)
    for found in _readable(old, "checkpoints"):
        with suppress(DamagedStore):
            new.save_checkpoint(unsealed(Checkpoint, found))
            new.commit()
    names = ledger.kind("asset").keys() | last.keys()
    for name in names:
        _reconcile(read_state(ledger, name, latest.get(name, b"")), last.get(name)).save(new)
    new.commit()
    return readings, len(names)


def _recover_outbox(
    old: sqlite3.Connection, new: Store, delivered: int, forwarded: int | None
) -> dict[str, bytes]:
    """Letters are numbered anew, and the marks with them. Returns each asset's latest."""
    latest, count = {}, 0
    new.outbox.keep_for_sparkplug(forwarded is not None)
    for found in _readable(old, "outbox"):
        with suppress(DamagedStore):
            letter = unsealed(Letter, found)
            new.outbox.post(letter.asset, letter.payload)
            latest[letter.asset], count = letter.payload, count + 1
            if letter.id <= delivered:
                new.outbox.mark_delivered(count)
            if letter.id <= (forwarded or 0):
                new.outbox.mark_forwarded(count)
            if count % 10_000 == 0:
                new.commit()
    return latest


def _recover_journal(
    old: sqlite3.Connection, new: Store, ledger: Ledger
) -> tuple[int, dict[str, Row]]:
    """Rows keep their ids, and each is tied anew to the last one saved before it in its life."""
    since = {name: read_state(ledger, name).moves.since for name in ledger.kind("moves")}
    count, last = 0, dict[str, Row]()
    for found in _readable(old, "journal"):
        with suppress(DamagedStore):
            row = unsealed(Row, found)
            if row.id <= since.get(row.asset, 0):
                continue
            before = last.get(row.asset)
            previous = before.id if before is not None and before.life == row.life else 0
            new.reserve(row.id - 1)
            new.append(previous, row.asset, row.life, row.seq, row.model, row.reading())
            last[row.asset], count = row, count + 1
            if count % 10_000 == 0:
                new.commit()
    return count, last


def _reconcile(state: AssetState, last: Row | None) -> AssetState:
    """Make an asset's note agree with the rows that are left; either may be the older."""
    if state.payload:
        state.seq = max(state.seq, json.loads(state.payload)["seq"])
    if last is None or last.life < state.life:
        state.row = 0
    elif last.life == state.life and last.id <= state.row:
        state.row = last.id
    else:
        state.life, state.model, state.seq = last.life, last.model, max(state.seq, last.seq + 1)
        state.row = state.answered = last.id
        timestamp = last.timestamp or 0.0
        state.timeline = Timeline(
            age=last.age,
            timestamp=timestamp,
            wall=timestamp,
            steady=timestamp,
            origin=timestamp - last.age * HOUR,
        )
    return state


def _readable(database: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """Every row that can be reached, in order. Past a bad page, ever longer jumps find the next."""
    query = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid"
    after, jump = 0, 1
    while after < 2**48:
        try:
            for number, *row in database.execute(query, (after,)):
                if not after < number < 2**48:
                    raise sqlite3.DatabaseError("rows out of order")
                after, jump = number, 1
                yield tuple(row)
            return
        except sqlite3.DatabaseError:
            # Python reads one row ahead, so the last good row before a bad page needs asking for.
            with suppress(sqlite3.DatabaseError):
                alone = f"SELECT * FROM {table} WHERE rowid = ?"
                if (single := database.execute(alone, (after + 1,)).fetchone()) is not None:
                    after += 1
                    yield single
                    continue
            after += 1 + jump // 1024
            jump += 1 + jump // 1024


def _remove(path: Path) -> None:
    for suffix in "", "-wal", "-shm":
        Path(f"{path}{suffix}").unlink(missing_ok=True)
