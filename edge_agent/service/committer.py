"""Group commit: when the store is committed, and what happens if that fails."""

import math
import sqlite3
import time
from collections.abc import Callable

from edge_agent.assets.registry import Registry
from edge_agent.config.schema import AgentSettings
from edge_agent.errors import UserError
from edge_agent.store.failures import explain
from edge_agent.store.records import is_damage
from edge_agent.store.size_limit import SizeLimit

_RETRY = 1.0  # seconds after a failed commit
_CURSORS_UNSAVED = 60.0  # seconds for which it may go unsaved that forecasts were delivered


class Committer:
    def __init__(self, registry: Registry, settings: AgentSettings) -> None:
        self._registry, self._store = registry, registry.store
        self._diagnostics = registry.diagnostics
        self.before: list[Callable[[], None]] = [registry.save]
        """Each gives the store what belongs in the transaction."""
        self.after: list[Callable[[], None]] = []
        """Each is called once the transaction is durable."""
        self.failure: str | None = None
        """Why the last commit failed. Until one succeeds, no message may be taken."""
        self._committed = -math.inf
        self.configure(settings)

    def configure(self, settings: AgentSettings) -> None:
        self._interval = settings.commit_interval
        self._limit = SizeLimit(self._store, settings.max_store_mb)
        self._diagnostics.report("the store's limit", None)

    def due_in(self, messages_wait: bool) -> float:
        """Seconds until the next commit: none after a quiet time, else the rest of the interval."""
        if self.failure:
            wait = _RETRY
        elif messages_wait or self._store.changed or self._registry.changed:
            wait = self._interval
        elif self._diagnostics.summary() != self._diagnostics.saved_summary:
            wait = _RETRY
        elif self._store.cursors_moved:
            wait = _CURSORS_UNSAVED
        else:
            return math.inf
        return max(self._committed + wait - time.monotonic(), 0.0)

    def commit(self) -> bool:
        """Whether everything taken so far is now durable."""
        for save in self.before:
            save()
        self._committed, self.failure = time.monotonic(), None
        try:
            self._store.commit()
        except sqlite3.DatabaseError as error:
            if is_damage(error):
                raise
            self.failure = (
                f"Cannot write to {self._store.path}: {explain(error, self._store.path.parent)} "
                "No message is taken until that works again; they wait at the broker."
            )
        self._diagnostics.report("the store", self.failure)
        if self.failure:
            return False
        self._enforce_limit()
        for notify in self.after:
            notify()
        return True

    def commit_or_raise(self, context: str = "") -> None:
        if not self.commit():
            raise UserError(f"{context}{self.failure}")

    def _enforce_limit(self) -> None:
        registry, diagnostics = self._registry, self._diagnostics
        known, active = len(registry.states), len(registry.assets)
        if dropped := self._limit.enforce(known, active, registry.checkpoint_before):
            diagnostics.dropped_readings += dropped[0]
            diagnostics.dropped_forecasts += dropped[1]
            diagnostics.report(
                "the store's limit",
                f"{self._store.path} has reached its limit of {self._limit.megabytes:g} MB, so the "
                "oldest history is dropped. Export it, or raise agent.max_store_mb.",
            )
            diagnostics.save(self._store)
