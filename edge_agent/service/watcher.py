"""The latest health and forecasts on a broker, for `edge-agent watch`."""

import json
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.service.client import explain, make_client
from edge_agent.service.config import MqttSettings

_PATIENCE = 10.0
_LULL = 0.3  # seconds without a retained message, after which all are taken to have come


class Watcher:
    """Entering it connects, and waits for what the broker has retained."""

    def __init__(self, settings: MqttSettings, agent: str | None, assets: Iterable[str]) -> None:
        """With no `agent` it follows them all. `assets` are listed even before they are heard."""
        self.health: dict[str, dict[str, Any]] = {}
        self.forecasts: dict[str, dict[str, Any] | None] = dict.fromkeys(assets)
        self.where = f"{settings.prefix}/{agent or '+'}"
        self._settings, self._agent = settings, agent
        self._refusal: str | None = None
        self._retained_at: float | None = None
        self._client = make_client(settings, f"rul-watch-{uuid.uuid4().hex[:8]}", reconnect=True)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def __enter__(self) -> Self:
        try:
            self._client.connect(self._settings.host, self._settings.port, self._settings.keepalive)
        except (OSError, ValueError) as error:
            raise UserError(explain(error, self._settings)) from None
        self._client.loop_start()
        deadline = time.monotonic() + _PATIENCE
        while not self._refusal and (now := time.monotonic()) < deadline:
            if self._retained_at is not None and now - self._retained_at > _LULL:
                break
            time.sleep(0.02)
        if self._refusal or self._retained_at is None:
            self.__exit__()
            raise UserError(
                f"The broker at {self._settings.address} {self._refusal or 'does not answer'}. "
                "Check the [mqtt] settings, and the broker's accounts and ACL."
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Client, _: Any, __: Any, answer: ReasonCode, ___: Any) -> None:
        if answer.is_failure:
            self._refusal = f"refused the login: {answer}"
        else:
            client.subscribe([(f"{self.where}/health", 0), (f"{self.where}/+/rul", 0)])

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, answers: list[ReasonCode], *____: Any
    ) -> None:
        if any(answer.is_failure for answer in answers):
            self._refusal = f"refused the subscription to {self.where}/#"
        self._retained_at = time.monotonic()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if message.retain:
            self._retained_at = time.monotonic()
        with suppress(ValueError, RecursionError):
            agent, *rest = message.topic.removeprefix(f"{self._settings.prefix}/").split("/")
            if not isinstance(content := json.loads(message.payload), dict):
                return
            if rest == ["health"]:
                self.health[agent] = content
            else:
                self.forecasts[rest[0] if self._agent else f"{agent}/{rest[0]}"] = content
