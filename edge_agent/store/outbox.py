"""Forecasts that wait to be published. JSON and Sparkplug each have a cursor into one table.

Entries that both cursors have passed are purged from time to time, except each asset's latest,
from which the agent knows its last message after a restart.
"""

import sqlite3

from edge_agent.store.records import OutboxEntry, verified

_PURGE_AFTER = 500  # entries, and one more for each asset


class Outbox:
    def __init__(self, sql: sqlite3.Connection, delivered: int, forwarded: int | None) -> None:
        self._sql = sql
        self.last: int = sql.execute("SELECT ifnull(max(id), 0) FROM outbox").fetchone()[0]
        """The newest entry that is committed."""
        self.delivered = min(delivered, self.last)
        """The broker has the JSON of all entries up to this one."""
        self._forwarded = forwarded and min(forwarded, self.last)
        self.added: list[OutboxEntry] = []
        count = "SELECT count(*), count(DISTINCT asset) FROM outbox WHERE id <= ?"
        done, self._assets = sql.execute(count, (self._done,)).fetchone()
        self._purged: int = self._done - (done - self._assets)
        self._purging, self._purge_through = False, 0
        self.purge_step = _PURGE_AFTER
        """Entries that one commit purges: a whole backlog at once would overfill the log."""

    def add(self, asset: str, payload: bytes) -> None:
        self.added.append(OutboxEntry(self.last + len(self.added) + 1, asset, payload))

    def entries(self, after: int, most: int = -1) -> list[OutboxEntry]:
        query = "SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
        return [verified(OutboxEntry, found) for found in self._sql.execute(query, (after, most))]

    def latest(self) -> dict[str, bytes]:
        query = "SELECT * FROM outbox WHERE id IN (SELECT max(id) FROM outbox GROUP BY asset)"
        entries = (verified(OutboxEntry, found) for found in self._sql.execute(query))
        return {entry.asset: entry.payload for entry in entries}

    def mark_delivered(self, through: int) -> None:
        """Saved with the next commit. After a crash before that, the entries are sent again."""
        self.delivered = max(self.delivered, through)

    @property
    def backlog(self) -> int:
        return self.last - self.delivered

    @property
    def forwarded(self) -> int:
        """As `delivered`, for Sparkplug."""
        return self.delivered if self._forwarded is None else self._forwarded

    def mark_forwarded(self, through: int) -> None:
        if self._forwarded is not None:
            self._forwarded = max(self._forwarded, through)

    def keep_for_sparkplug(self, keep: bool) -> None:
        self._forwarded = self.forwarded if keep else None

    @property
    def cursors(self) -> list[int | None]:
        """The stored form of `delivered` and `forwarded`."""
        return [self.delivered, self._forwarded]

    @property
    def _done(self) -> int:
        return min(self.delivered, self.forwarded)

    def purge_soon(self) -> int:
        """Have the next commits purge. Returns about how many entries that frees."""
        self._purging = True
        return self._done - self._purged

    @property
    def changed(self) -> bool:
        return bool(self.added) or self._purging

    def purge_if_due(self) -> None:
        """Inside the store's transaction. It may be rolled back, and this called again."""
        if self._purging or self._done - self._purged > _PURGE_AFTER + self._assets:
            step = self.purge_step + self._assets + len(self.added)
            self._purging, self._purge_through = True, min(self._done, self._purged + step)
            done = {"done": self._purge_through}
            self._sql.execute(
                "DELETE FROM outbox WHERE id <= :done "
                "AND id NOT IN (SELECT max(id) FROM outbox WHERE id <= :done GROUP BY asset)",
                done,
            )
            count = self._sql.execute("SELECT count(*) FROM outbox WHERE id <= :done", done)
            self._assets = count.fetchone()[0]

    def committed(self) -> None:
        if self._purging:
            self._purged, self._purging = self._purge_through, self._purge_through < self._done
        self.last += len(self.added)
        self.added = []
