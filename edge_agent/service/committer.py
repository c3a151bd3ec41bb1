"""Commits: when they happen, what waits for them, and how the store stays within its limit."""

import math
import sqlite3
import time

from edge_agent.assets.diagnostics import Diagnostics
from edge_agent.assets.registry import Roster
from edge_agent.clock import Clock, boot_id, uptime
from edge_agent.config.schema import AgentSettings
from edge_agent.protocols.mqtt.receipts import Receipts
from edge_agent.store.database import Store
from edge_agent.store.records import is_damage

_RETRY = 1.0  # seconds after a failed commit
_TIDY = 60.0  # seconds for which it may go unsaved that forecasts were delivered
_LARGEST_LOG = 4e6
_ROW, _LETTER = 60, 400  # bytes that a reading and a forecast take at least
_BESIDE_A_TRACKER = 2500  # bytes of an asset's notes and latest forecast, with their older copies


class Keeper:
    """Holds all that is kept in the store, and saves it in one transaction."""

    def __init__(self, store: Store, settings: AgentSettings) -> None:
        ledger = store.ledger()
        self.store = store
        self.health = Diagnostics(ledger.read("counts", {}))
        self.clock = Clock(**ledger.read("clock", {}))
        self.clock.start(boot_id(), time.time(), uptime())
        self.receipts = Receipts(ledger.kind("receipts"))
        self.subscriptions = frozenset[str](ledger.read("subscriptions", ()))
        self.sparkplug_session = int(ledger.read("sparkplug", -1))
        self.roster = Roster(store, ledger, self.health)
        self.failure: str | None = None
        """Why the last commit failed. Until one succeeds, nothing more may be taken in."""
        self.size = store.size
        self._problems: list[str] = ledger.read("problems", [])
        self._committed = -math.inf
        self.configure(settings)

    def configure(self, settings: AgentSettings) -> None:
        self._limit, self._interval = settings.max_store_mb * 1e6, settings.commit_interval
        log_size = min(_LARGEST_LOG, self._limit / 8)
        self._room = self._limit - 2 * log_size
        self._may_shrink = True
        self.health.report("the store's limit", None)
        self.store.limit_log(log_size)

    def remember_subscriptions(self, filters: frozenset[str]) -> None:
        if filters is not self.subscriptions and filters != self.subscriptions:
            self.store.note("subscriptions", sorted(filters))
        self.subscriptions = filters

    def remember_sparkplug_session(self, number: int) -> None:
        if number != self.sparkplug_session:
            self.sparkplug_session = number
            self.store.note("sparkplug", number)

    def due_in(self, messages_wait: bool) -> float:
        """Seconds until the next commit: at once after a quiet time, else grouped."""
        if self.failure:
            wait = _RETRY
        elif messages_wait or self.store.changed or self.roster.changed:
            wait = self._interval
        elif self.health.summary() != self._problems:
            wait = _RETRY
        else:
            wait = _TIDY if self.store.marks_moved else math.inf
        return max(self._committed + wait - time.monotonic(), 0.0) if wait < math.inf else wait

    def commit(self) -> bool:
        """Whether all that was taken in so far is now durable."""
        store = self.store
        self.roster.save()
        store.note_all("receipts", self.receipts.unsaved())
        store.note("counts", self.health.counts())
        store.note("clock", vars(self.clock))
        if (problems := self.health.summary()) != self._problems:
            store.note("problems", problems)
            self._problems = problems
        self._committed, self.failure = time.monotonic(), None
        try:
            store.commit()
        except sqlite3.DatabaseError as error:
            if is_damage(error):
                raise
            self.failure = (
                f"Cannot write to {store.path}: {error}. No message is taken until that works "
                "again; they wait at the broker. Free some room on the disk."
            )
        self.health.report("the store", self.failure)
        if self.failure:
            return False
        self.size = store.size
        if self.size > self._room:
            self._make_room()
        elif self._may_shrink:
            self._may_shrink = False
            store.shrink(self._limit)
        return True

    def _make_room(self) -> None:
        """Drop with the next commit: first forecasts that were sent, then those that wait only
        for Sparkplug, then the oldest readings, and last the oldest unsent forecasts."""
        store, outbox, health = self.store, self.store.outbox, self.health
        # What each asset needs cannot make way. Without room for some history besides, every
        # tracker would be saved all the time.
        needed = store.checkpoint_bytes + _BESIDE_A_TRACKER * len(self.roster.states)
        self._room = max(self._room, 1.5 * needed)
        if self.size <= self._room:
            return
        excess = min(self.size - 0.95 * self._room, _LARGEST_LOG) - outbox.sweep_soon() * _LETTER
        if excess <= 0:
            return
        late = max(min(math.ceil(excess / _LETTER), outbox.delivered - outbox.forwarded), 0)
        outbox.mark_forwarded(outbox.forwarded + late)
        excess = max(excess - late * _LETTER, 0)
        through, rows = store.oldest_rows(math.ceil(excess / _ROW))
        self.roster.checkpoint_before(through)
        store.drop_rows(through)
        spare = outbox.backlog - len(self.roster.assets)
        letters = max(min(math.ceil((excess - rows * _ROW) / _LETTER), spare), 0)
        outbox.mark_delivered(outbox.delivered + letters)
        if letters:
            outbox.mark_forwarded(outbox.delivered)
        health.dropped_readings += rows
        health.dropped_forecasts += late + letters
        store.note("counts", health.counts())
        health.report(
            "the store's limit",
            f"{store.path} has reached its limit of {self._limit / 1e6:g} MB, so the oldest "
            "history is dropped. Export it, or raise agent.max_store_mb.",
        )
