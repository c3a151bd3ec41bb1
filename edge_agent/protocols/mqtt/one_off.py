"""A one-off connection for a command. It leaves no session on the broker."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.protocols.mqtt import client as mqtt
from edge_agent.protocols.mqtt.reason_codes import cause_and_fix

TIMEOUT = 10.0


@contextmanager
def subscribed(
    broker: mqtt.Broker, filters: Sequence[str], take: Callable[[Client, MQTTMessage], None]
) -> Iterator[Client]:
    """Subscribed for the length of the block. `take` is called on paho's thread."""
    outcomes: SimpleQueue[str | None] = SimpleQueue()
    waiting: dict[int | None, str] = {}
    client_id, ending = f"rul-cli-{uuid.uuid4().hex[:8]}", mqtt.Ending()

    def on_connect(client: Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        ending.connack = code
        if code.is_failure:
            outcomes.put(ending.explain(broker, client_id))
        else:  # one filter a packet, for the reasons given in `subscriptions`
            waiting.update({client.subscribe(topic)[1]: topic for topic in filters})

    def on_subscribe(_: Client, __: Any, mid: int, codes: list[ReasonCode], ___: Any) -> None:
        topic = waiting.pop(mid, None)
        if topic and codes[0].is_failure:
            outcomes.put(
                f"The broker at {broker.address} refused the subscription to {topic}. "
                f"Cause: {cause_and_fix(codes[0])}"
            )
        elif topic and not waiting:
            outcomes.put(None)

    def on_disconnect(*given: Any) -> None:
        ending.on_disconnect(*given)
        outcomes.put(ending.explain(broker, client_id))

    client = mqtt.make_client(broker, client_id, protocol=broker.fixed_protocol, reconnect=True)
    client.on_connect, client.on_subscribe = on_connect, on_subscribe
    client.on_socket_close, client.on_disconnect = ending.on_socket_close, on_disconnect
    client.on_message = lambda client, _, message: take(client, message)
    try:
        client.connect(broker.host, broker.port, broker.keepalive)
    except (OSError, ValueError) as error:
        raise UserError(mqtt.explain(error, broker)) from None
    client.loop_start()
    try:
        try:
            refusal = outcomes.get(timeout=TIMEOUT)
        except Empty:
            refusal = ending.explain(broker, client_id)
        if refusal:
            raise UserError(refusal)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()
