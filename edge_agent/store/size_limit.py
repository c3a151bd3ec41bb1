"""Keeping the store within its size limit."""

import math
from collections.abc import Callable

from edge_agent.store.database import Store

_LARGEST_LOG = 4e6
_ROW, _ENTRY = 60, 400  # bytes that a reading and a forecast take at least
_ASSET = 2500  # bytes of an asset's values and latest forecast, with their older copies


class SizeLimit:
    def __init__(self, store: Store, megabytes: float) -> None:
        self.megabytes = megabytes
        log_size = min(_LARGEST_LOG, megabytes * 1e6 / 8)
        self._store, self._room = store, megabytes * 1e6 - 2 * log_size
        self._may_shrink = True
        store.limit_log(log_size)

    def enforce(
        self, known: int, active: int, checkpoint_before: Callable[[int], None]
    ) -> tuple[int, int] | None:
        """Call after a commit, with the numbers of assets that are stored and that are served.

        The next commit drops the excess: first forecasts that were sent, then those that wait only
        for Sparkplug, then the oldest readings, and last the oldest unsent forecasts. Returns how
        many readings and forecasts are lost, or None if sent forecasts are enough.
        """
        store, outbox = self._store, self._store.outbox
        if store.size <= self._room:
            if self._may_shrink:
                self._may_shrink = False
                store.shrink(self.megabytes * 1e6)
            return None
        # The assets' own state cannot be dropped. Without room for some history besides, every
        # tracker would be saved all the time.
        self._room = max(self._room, 1.5 * (store.checkpoint_bytes + _ASSET * known))
        if store.size <= self._room:
            return None
        excess = min(store.size - 0.95 * self._room, _LARGEST_LOG) - outbox.purge_soon() * _ENTRY
        if excess <= 0:
            return None
        late = max(min(math.ceil(excess / _ENTRY), outbox.delivered - outbox.forwarded), 0)
        outbox.mark_forwarded(outbox.forwarded + late)
        excess = max(excess - late * _ENTRY, 0)
        through, rows = store.oldest_rows(math.ceil(excess / _ROW))
        checkpoint_before(through)
        store.drop_rows(through)
        unsent = max(min(math.ceil((excess - rows * _ROW) / _ENTRY), outbox.backlog - active), 0)
        outbox.mark_delivered(outbox.delivered + unsent)
        if unsent:
            outbox.mark_forwarded(outbox.delivered)
        return rows, late + unsent
