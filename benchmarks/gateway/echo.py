"""The least that a paho program can do: publish each message again, and keep nothing.

Like the agent it uses QoS 1 both ways and retains. Its settings are paho's fastest: one thread,
no limit on messages in flight, and no Nagle delay.
"""

import socket
import sys
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion


def answer(client: Client, _: Any, message: MQTTMessage) -> None:
    client.publish(f"rul/gw/{message.topic.removeprefix('plant/')}/rul", message.payload, 1, True)


def main(port: int, protocol: MQTTProtocolVersion) -> None:
    client = Client(CallbackAPIVersion.VERSION2, protocol=protocol)
    client.max_inflight_messages = 0
    client.on_message = answer
    client.connect("127.0.0.1", port)
    if isinstance(line := client.socket(), socket.socket):
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("plant/+", 1)
    client.publish("rul/gw/health", '{"online": true}', 1, True)
    client.loop_forever()


if __name__ == "__main__":
    main(int(sys.argv[1]), MQTTProtocolVersion[sys.argv[2]])
