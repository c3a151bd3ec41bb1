"""A one-off connection for a command. It leaves no session on the broker."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.protocols.mqtt.client import Broker, explain, make_client

TIMEOUT = 10.0


@contextmanager
def subscribed(
    broker: Broker, filters: Sequence[str], take: Callable[[Client, MQTTMessage], None]
) -> Iterator[Client]:
    """Subscribed for the length of the block. `take` is called on paho's thread."""
    refusals: SimpleQueue[str | None] = SimpleQueue()

    def on_connect(client: Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        if code.is_failure:
            refusals.put(f"refused the login: {code}")
        else:
            client.subscribe([(topic, 0) for topic in filters])

    def on_subscribe(_: Client, __: Any, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        refused = any(code.is_failure for code in codes)
        refusals.put(f"refused the subscription to {', '.join(filters)}" if refused else None)

    client = make_client(broker, f"rul-cli-{uuid.uuid4().hex[:8]}", reconnect=True)
    client.on_connect, client.on_subscribe = on_connect, on_subscribe
    client.on_message = lambda client, _, message: take(client, message)
    try:
        client.connect(broker.host, broker.port, broker.keepalive)
    except (OSError, ValueError) as error:
        raise UserError(explain(error, broker)) from None
    client.loop_start()
    try:
        refusal: str | None = "does not answer"
        with suppress(Empty):
            refusal = refusals.get(timeout=TIMEOUT)
        if refusal:
            raise UserError(
                f"The broker at {broker.address} {refusal}. "
                "Check the [mqtt] settings, and the broker's accounts and ACL."
            )
        yield client
    finally:
        client.disconnect()
        client.loop_stop()
