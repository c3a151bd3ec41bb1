"""Listen to a broker for a while, for `edge-agent probe`."""

import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.inputs.message import Message
from edge_agent.inputs.survey import Survey
from edge_agent.service.client import explain, make_client
from edge_agent.service.config import MqttSettings

_PATIENCE = 10.0


def listen(
    settings: MqttSettings, filters: Sequence[str], seconds: float, survey: Survey, *, ask: bool
) -> None:
    """Add to `survey` all that comes in `seconds`, or until Ctrl-C, except agents' own messages.

    Nothing is published, unless `ask` allows requests for a Sparkplug rebirth.
    """
    client = make_client(settings, f"rul-probe-{uuid.uuid4().hex[:8]}")
    deadline, subscribed, refusal = time.monotonic() + _PATIENCE, False, None

    def on_connect(_: Client, __: Any, ___: Any, answer: ReasonCode, ____: Any) -> None:
        nonlocal refusal
        if answer.is_failure:
            refusal = f"refused the login: {answer}"
        else:
            client.subscribe([(topic, 0) for topic in filters])

    def on_subscribe(_: Client, __: Any, ___: int, answers: list[ReasonCode], ____: Any) -> None:
        nonlocal deadline, subscribed, refusal
        deadline, subscribed = time.monotonic() + seconds, True
        if any(answer.is_failure for answer in answers):
            refusal = f"refused the subscription to {', '.join(filters)}"

    def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
        topic = message.topic
        if not (topic.startswith(f"{settings.prefix}/") and topic.endswith(("/rul", "/health"))):
            survey.add(Message(topic, bytes(message.payload), time.time(), bool(message.retain)))
            for request in survey.requests() if ask else ():
                client.publish(*request)

    client.on_connect, client.on_subscribe, client.on_message = on_connect, on_subscribe, on_message
    try:
        client.connect(settings.host, settings.port, settings.keepalive)
    except (OSError, ValueError) as error:
        raise UserError(explain(error, settings)) from None
    with suppress(KeyboardInterrupt):
        while not refusal and time.monotonic() < deadline:
            if client.loop(0.05):
                refusal = refusal or "hung up"
    client.disconnect()
    if refusal or not subscribed:
        raise UserError(
            f"The broker at {settings.address} {refusal or 'does not answer'}. "
            "Check the [mqtt] settings, and the broker's accounts and ACL."
        )
