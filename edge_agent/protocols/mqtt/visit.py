"""A command's visit to the broker, which leaves nothing there: `edge-agent probe` and `watch`."""

import json
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.config.schema import MqttSettings
from edge_agent.errors import UserError
from edge_agent.inputs.survey import Survey
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.client import explain, make_client

_PATIENCE = 10.0
_LULL = 0.3  # seconds without a retained message, after which all are taken to have come


@contextmanager
def _visit(
    settings: MqttSettings, filters: Sequence[str], take: Callable[[Client, MQTTMessage], None]
) -> Iterator[Client]:
    """Subscribed for the length of the block. `take` is called on paho's thread."""
    refusals: SimpleQueue[str | None] = SimpleQueue()

    def on_connect(client: Client, _: Any, __: Any, answer: ReasonCode, ___: Any) -> None:
        if answer.is_failure:
            refusals.put(f"refused the login: {answer}")
        else:
            client.subscribe([(topic, 0) for topic in filters])

    def on_subscribe(_: Client, __: Any, ___: int, answers: list[ReasonCode], ____: Any) -> None:
        refused = any(answer.is_failure for answer in answers)
        refusals.put(f"refused the subscription to {', '.join(filters)}" if refused else None)

    client = make_client(settings, f"rul-visit-{uuid.uuid4().hex[:8]}", reconnect=True)
    client.on_connect, client.on_subscribe = on_connect, on_subscribe
    client.on_message = lambda client, _, message: take(client, message)
    try:
        client.connect(settings.host, settings.port, settings.keepalive)
    except (OSError, ValueError) as error:
        raise UserError(explain(error, settings)) from None
    client.loop_start()
    try:
        refusal: str | None = "does not answer"
        with suppress(Empty):
            refusal = refusals.get(timeout=_PATIENCE)
        if refusal:
            raise UserError(
                f"The broker at {settings.address} {refusal}. "
                "Check the [mqtt] settings, and the broker's accounts and ACL."
            )
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def listen(
    settings: MqttSettings, filters: Sequence[str], seconds: float, survey: Survey, *, ask: bool
) -> None:
    """Add to `survey` all that comes in `seconds`, or until Ctrl-C, except agents' own messages.

    Nothing is published, unless `ask` allows requests for a Sparkplug rebirth.
    """

    def take(client: Client, message: MQTTMessage) -> None:
        topic = message.topic
        if not (topic.startswith(f"{settings.prefix}/") and topic.endswith(("/rul", "/health"))):
            survey.add(Message(topic, bytes(message.payload), time.time(), bool(message.retain)))
            for request in survey.requests() if ask else ():
                client.publish(*request)

    with _visit(settings, filters, take), suppress(KeyboardInterrupt):
        time.sleep(min(seconds, 1e9))


class Watcher:
    """The latest health and forecasts on a broker."""

    def __init__(self, settings: MqttSettings, agent: str | None, assets: Iterable[str]) -> None:
        """With no `agent` it follows them all. `assets` are listed even before they are heard."""
        self.health: dict[str, dict[str, Any]] = {}
        self.forecasts: dict[str, dict[str, Any] | None] = dict.fromkeys(assets)
        self.where = f"{settings.prefix}/{agent or '+'}"
        self._settings, self._agent = settings, agent
        self._retained_at = 0.0

    @contextmanager
    def watching(self) -> Iterator[Client]:
        """Connect, and wait for what the broker has retained."""
        filters = f"{self.where}/health", f"{self.where}/+/rul"
        with _visit(self._settings, filters, self._take) as client:
            self._retained_at = began = time.monotonic()
            while time.monotonic() < min(self._retained_at + _LULL, began + _PATIENCE):
                time.sleep(0.02)
            yield client

    def _take(self, _: Client, message: MQTTMessage) -> None:
        if message.retain:
            self._retained_at = time.monotonic()
        with suppress(ValueError, RecursionError):
            agent, *rest = message.topic.removeprefix(f"{self._settings.prefix}/").split("/")
            asset = rest[0] if self._agent else f"{agent}/{rest[0]}"
            if not message.payload and rest != ["health"]:  # it has moved to another gateway
                self.forecasts.pop(asset, None)
            elif not isinstance(content := json.loads(message.payload), dict):
                return
            elif rest == ["health"]:
                self.health[agent] = content
            else:
                self.forecasts[asset] = content
