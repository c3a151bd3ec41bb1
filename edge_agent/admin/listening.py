"""Listening to the broker, for `edge-agent probe` and `watch`."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from edge_agent.config.schema import MqttSettings
from edge_agent.inputs.discovery.catalog import Catalog
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.client import Broker
from edge_agent.protocols.mqtt.one_off import TIMEOUT, subscribed
from edge_agent.protocols.mqtt.topics import rewritten

_QUIET = 0.3  # seconds without a retained message, after which all are taken to have come


def listen(
    settings: MqttSettings, filters: Sequence[str], seconds: float, catalog: Catalog, *, ask: bool
) -> None:
    """Add to `catalog` all that comes in `seconds`, or until Ctrl-C, except agents' own messages.

    Nothing is published, unless `ask` allows requests for a Sparkplug rebirth.
    """

    def take(client: Client, message: MQTTMessage) -> None:
        topic = message.topic
        if not (topic.startswith(f"{settings.prefix}/") and topic.endswith(("/rul", "/health"))):
            catalog.add(Message(topic, bytes(message.payload), time.time(), bool(message.retain)))
            for request in catalog.requests() if ask else ():
                client.publish(*request)

    with subscribed(Broker.of(settings), filters, take), suppress(KeyboardInterrupt):
        time.sleep(min(seconds, 1e9))


class Watcher:
    """The latest health and forecasts on a broker."""

    def __init__(self, prefix: str, agent: str | None, assets: Iterable[str]) -> None:
        """With no `agent` it follows them all. `assets` are listed from the start."""
        self.health: dict[str, dict[str, Any]] = {}
        self.forecasts: dict[str, dict[str, Any] | None] = dict.fromkeys(assets)
        self.where = f"{prefix}/{agent or '+'}"
        self._prefix, self._agent = prefix, agent
        self._retained_at = 0.0
        self._topics = {f"{self.where}/{name}/rul": name for name in self.forecasts}
        own = f"{self.where}/health", *self._topics
        self._as_published = {rewritten(topic): topic for topic in own}

    @contextmanager
    def watching(self, broker: Broker) -> Iterator[Client]:
        """Connect, and wait for what the broker has retained."""
        filters = f"{self.where}/health", f"{self.where}/+/rul"
        with subscribed(broker, filters, self._take) as client:
            self._wait_for_retained()
            # RabbitMQ sends no retained message for a filter with a wildcard.
            if absent := [t for t, name in self._topics.items() if not self.forecasts.get(name)]:
                for topic in absent:
                    client.subscribe(topic)
                self._wait_for_retained()
            yield client

    def _wait_for_retained(self) -> None:
        self._retained_at = began = time.monotonic()
        while time.monotonic() < min(self._retained_at + _QUIET, began + TIMEOUT):
            time.sleep(0.02)

    def _take(self, _: Client, message: MQTTMessage) -> None:
        if message.retain:
            self._retained_at = time.monotonic()
        with suppress(ValueError, RecursionError):
            topic = self._as_published.get(message.topic, message.topic)
            agent, *rest = topic.removeprefix(f"{self._prefix}/").split("/")
            asset = rest[0] if self._agent else f"{agent}/{rest[0]}"
            if not message.payload and rest != ["health"]:  # it has moved to another gateway
                self.forecasts.pop(asset, None)
            elif not isinstance(content := json.loads(message.payload), dict):
                return
            elif rest == ["health"]:
                self.health[agent] = content
            else:
                self.forecasts[asset] = content
