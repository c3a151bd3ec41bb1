"""The health message, and when it is published."""

import json
import math
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from edge_agent.assets.registry import Registry
from edge_agent.clock import iso_time
from edge_agent.protocols.mqtt.link import Link

WILL = b'{"schema":1,"online":false}'

_MIN_INTERVAL, _HEARTBEAT = 0.5, 60.0


class Health:
    def __init__(self, registry: Registry) -> None:
        self.configured_assets = 0
        self._store, self._diagnostics = registry.store, registry.diagnostics
        self._version = version("rul-edge-agent")
        self._published: dict[str, Any] = {}
        self._published_at = -math.inf

    def current(self, online: bool) -> dict[str, Any]:
        return {
            "schema": 1,
            "online": online,
            **self._diagnostics.counts(),
            "assets": self.configured_assets,
            "backlog": self._store.outbox.backlog,
            "store_mb": round(self._store.size / 1e6, 1),
            "problems": self._diagnostics.summary(),
            "version": self._version,
        }

    def due_in(self, link: Link) -> float:
        """Seconds until a change may be published. Infinite if nothing has changed."""
        if self._published == self.current(link.online):
            return math.inf
        return max(self._published_at + _MIN_INTERVAL - time.monotonic(), 0)

    def publish(self, link: Link, collect_problems: Callable[[], None]) -> None:
        """If it has changed, the connection is new, or the heartbeat is due."""
        now = time.monotonic()
        due = (link.online and link.queue.status is None) or now - self._published_at >= _HEARTBEAT
        if not due and now - self._published_at < _MIN_INTERVAL:
            return
        collect_problems()
        health = self.current(link.online)
        if due or health != self._published:
            if health["online"]:
                link.publish_status(encode(health))
            self._published, self._published_at = health, now


def encode(health: dict[str, Any]) -> bytes:
    return json.dumps(health | {"timestamp": iso_time(int(time.time()))}).encode()
