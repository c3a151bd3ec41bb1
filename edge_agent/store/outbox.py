"""Forecasts on their way out. JSON and Sparkplug read the same letters, each at its own pace.

Letters that both are done with are swept out now and then, except each asset's latest. That one
is how the agent knows, after a start, what it last said.
"""

import sqlite3

from edge_agent.store.records import Letter, sealed, unsealed

_SWEEP_AFTER = 500  # letters, and one more for each asset


class Outbox:
    def __init__(self, sql: sqlite3.Connection, delivered: int, forwarded: int | None) -> None:
        self._sql = sql
        self.last: int = sql.execute("SELECT ifnull(max(id), 0) FROM outbox").fetchone()[0]
        """The newest letter that is committed."""
        self.delivered = min(delivered, self.last)
        """The broker has the JSON of all letters up to this one."""
        self._forwarded = forwarded and min(forwarded, self.last)
        self._posted: list[Letter] = []
        count = "SELECT count(*), count(DISTINCT asset) FROM outbox WHERE id <= ?"
        done, self._assets = sql.execute(count, (self._done,)).fetchone()
        self._swept: int = self._done - (done - self._assets)
        self._sweeping = False

    def post(self, asset: str, payload: bytes) -> None:
        self._posted.append(Letter(self.last + len(self._posted) + 1, asset, payload))

    def letters(self, after: int, most: int = -1) -> list[Letter]:
        query = "SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
        return [unsealed(Letter, found) for found in self._sql.execute(query, (after, most))]

    def latest(self) -> dict[str, bytes]:
        query = "SELECT * FROM outbox WHERE id IN (SELECT max(id) FROM outbox GROUP BY asset)"
        letters = (unsealed(Letter, found) for found in self._sql.execute(query))
        return {letter.asset: letter.payload for letter in letters}

    def mark_delivered(self, through: int) -> None:
        """It is saved with the next commit. A crash before that only repeats them."""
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
    def marks(self) -> list[int | None]:
        """What the store keeps for `__init__`."""
        return [self.delivered, self._forwarded]

    @property
    def _done(self) -> int:
        return min(self.delivered, self.forwarded)

    def sweep_soon(self) -> int:
        """Have the next commit sweep. Returns about how many letters that frees."""
        self._sweeping = True
        return self._done - self._swept

    @property
    def changed(self) -> bool:
        return bool(self._posted) or self._sweeping

    def write(self) -> None:
        """Inside the store's transaction. It may be rolled back, and this called again."""
        if self._sweeping or self._done - self._swept > _SWEEP_AFTER + self._assets:
            self._sweeping = True
            self._sql.execute(
                "DELETE FROM outbox WHERE id <= :done "
                "AND id NOT IN (SELECT max(id) FROM outbox WHERE id <= :done GROUP BY asset)",
                {"done": self._done},
            )
            count = self._sql.execute("SELECT count(*) FROM outbox WHERE id <= ?", (self._done,))
            self._assets = count.fetchone()[0]
        self._sql.executemany("REPLACE INTO outbox VALUES (?,?,?,?)", map(sealed, self._posted))

    def committed(self) -> None:
        if self._sweeping:
            self._swept, self._sweeping = self._done, False
        self.last += len(self._posted)
        self._posted = []
