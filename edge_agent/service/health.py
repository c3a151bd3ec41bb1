"""The health message, and when it is published."""

import json
import math
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any

from edge_agent.assets.registry import Registry
from edge_agent.protocols.mqtt.link import Link
from edge_agent.text import iso_time

WILL = b'{"schema":1,"online":false}'

_MIN_INTERVAL, _HEARTBEAT = 0.5, 60.0
_LEFT_OUT = "Cut to the broker's packet size. See `edge-agent status`."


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
                link.publish_status(encode(health, link.queue.status_room))
            self._published, self._published_at = health, now


def encode(health: dict[str, Any], room: int) -> bytes:
    """The fullest form of the message that fits in `room` bytes, or else the shortest."""
    for form in _ever_shorter(health | {"timestamp": iso_time(int(time.time()))}):
        if len(payload := json.dumps(form).encode()) <= room:
            break
    return payload


def _ever_shorter(health: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield health
    problems = health["problems"]
    for kept in reversed(range(1, len(problems))):
        yield health | {"problems": [*problems[:kept], _LEFT_OUT]}
    required = {key: health[key] for key in ("schema", "online")}
    for keys, shortest in (health, 100), (required, 0):  # a cause matters more than the counts
        for length in range(len(problems[0]) if problems else 0, shortest, -10):
            yield keys | {"problems": [f"{problems[0][:length]}...", _LEFT_OUT]}
    yield required
