"""Opening the store, and rebuilding it from what can still be read when it is damaged.

The damaged files are kept, untouched, in a folder `damaged-<time>` beside the new store.
"""

import json
import logging
import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError
from edge_agent.service import store as stores
from edge_agent.service.clock import HOUR
from edge_agent.service.state import AssetState, read_profiles, read_state
from edge_agent.service.store import FILE_NAME, Checkpoint, DamagedStore, Ledger, Row, Store
from edge_agent.service.timeline import Timeline

log = logging.getLogger(__name__)

_CHECKED_AT_START = 64 * 2**20  # a larger file would take too long; its damage shows when read
_PAGE = 4096


def open_store(folder: Path) -> Store:
    """For whoever has claimed `folder`. Makes the store if there is none."""
    path = folder / FILE_NAME
    if not path.exists():
        if Path(f"{path}-wal").exists():
            raise DamagedStore("only its log file is there")
        stores.create(draft := folder / "store.draft")
        _put_in_place(draft, path)
    store = Store(path)
    try:
        if path.stat().st_size < _CHECKED_AT_START:
            store.check_pages()
    except BaseException:
        store.close()
        raise
    return store


def read_store(folder: Path) -> Store | None:
    """For anyone, whether an agent runs or not."""
    return Store(folder / FILE_NAME, read_only=True) if (folder / FILE_NAME).exists() else None


def damaged(folder: Path, error: Exception) -> UserError:
    return UserError(
        f"The store in {folder} is damaged: {error}. "
        "Start the agent: it sets the file aside and recovers what it can."
    )


def set_aside_stores(folder: Path) -> list[Path]:
    return sorted(folder.glob("damaged-*"))


def salvage(folder: Path, cause: Exception) -> None:
    """A crash at any point leaves the damaged store in place, or the new one whole."""
    path, draft, copy = folder / FILE_NAME, folder / "store.draft", folder / "store.copy"
    files = {suffix: Path(f"{path}{suffix}") for suffix in ("", "-wal")}
    files = {suffix: file for suffix, file in files.items() if file.exists()}
    try:
        _remove(copy)
        for suffix, file in files.items():
            shutil.copyfile(file, f"{copy}{suffix}")
        stores.create(draft)
        _mend_first_page(copy, draft)
        with closing(stores.connect(copy, "rw")) as old, closing(Store(draft)) as new:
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
    _sync(aside)
    for suffix in "-wal", "-shm":
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    _put_in_place(draft, path)
    log.error(
        "The store was damaged (%s). It is kept in %s. Recovered: %d readings of %d assets.",
        *(cause, aside, readings, assets),
    )


def _mend_first_page(copy: Path, empty: Path) -> None:
    """The first page holds only the header and the schema, which are the same in every store."""
    page = bytearray(empty.read_bytes()[:_PAGE])
    page[28:32] = bytes(4)  # no count of pages: SQLite then goes by the file's size
    copy.touch()
    with copy.open("r+b") as file:
        file.write(page)


def _recover(old: sqlite3.Connection, new: Store) -> tuple[int, int]:
    ledger = Ledger()
    for _, name, value in _readable(old, "ledger"):
        if _is_sound(name, value):
            ledger[name] = value
    for _, asset, payload in _readable(old, "outbox"):
        if _is_sound(f"forecast/{asset}", payload):
            new.post(asset, payload)
            if _seq(payload) > _seq(ledger.get(f"forecast/{asset}")):
                ledger[f"forecast/{asset}"] = payload
    for name, value in ledger.items():
        new.note(name, value)

    # Rows keep their ids, and each is tied anew to the last one saved before it in its life.
    last: dict[str, Row] = {}
    readings = 0
    for found in _readable(old, "journal"):
        with suppress(DamagedStore):
            row = stores.checked_row(found)
            before = last.get(row.asset)
            previous = before.id if before is not None and before.life == row.life else 0
            if readings % 10_000 == 0:
                new.commit()
            new.reserve(row.id - 1)
            new.append(previous, row.asset, row.life, row.seq, row.model, row.reading())
            last[row.asset] = row
            readings += 1
    for found in _readable(old, "checkpoints"):
        if all(map(isinstance, found, (str, int, str, int, bytes))):
            new.save_checkpoint(Checkpoint(*found))
            new.commit()

    names = ledger.kind("asset").keys() | last.keys()
    for name in names:
        _reconcile(read_state(ledger, name), last.get(name)).save(new)
    new.commit()
    return readings, len(names)


def _reconcile(state: AssetState, last: Row | None) -> AssetState:
    """Make an asset's note agree with the rows that are left; either may be the older."""
    state.seq = max(state.seq, _seq(state.payload))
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


def _is_sound(name: object, value: object) -> bool:
    if not isinstance(name, str) or not isinstance(value, bytes):
        return False
    kind, _, subject = name.partition("/")
    one = Ledger({name: value})
    try:
        if name == stores.LEADS:
            return False  # rows may be missing, so all that are left are sent again
        if kind in ("asset", "usage", "commands"):
            read_state(one, subject)
        elif kind == "profile":
            read_profiles(one)
        elif kind == "forecast":
            return _seq(value) > 0
        elif kind not in ("input", "receipts"):
            one.read(name)
    except DamagedStore:
        return False
    return True


def _seq(payload: bytes | None) -> int:
    try:
        return int(json.loads(payload or b"")["seq"])
    except (ValueError, KeyError, TypeError):
        return 0


def _remove(path: Path) -> None:
    for suffix in "", "-wal", "-shm":
        Path(f"{path}{suffix}").unlink(missing_ok=True)


def _put_in_place(draft: Path, path: Path) -> None:
    _sync(draft)
    draft.replace(path)
    _sync(path.parent)
    _sync(path.parent.parent)


def _sync(path: Path) -> None:
    with suppress(PermissionError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
