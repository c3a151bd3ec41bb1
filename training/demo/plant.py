"""A real `edge-agent run`, and an MQTT client that sends it readings and receives forecasts."""

import json
import queue
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge_agent.errors import UserError
from training.demo.broker import HOST

READINGS, FORECASTS, HEALTH = "plant/part/readings", "rul/demo/part/rul", "rul/demo/health"
_TIMEOUT = 60.0  # seconds

_CONFIGURATION = """\
[agent]
id = "demo"
state_dir = "state"
commit_interval = 0

[mqtt]
host = "{host}"
port = {port}
version = "3.1.1"  # all that the embedded broker supports

[assets.part]
model = "part.rul"
topic = "{topic}"
"""

Send = Callable[[Mapping[str, Any]], dict[str, Any]]
"""Publishes a reading, and returns the forecast that comes back."""


@contextmanager
def running_plant(folder: Path, port: int) -> Iterator[Send]:
    """`folder` holds the model, as part.rul."""
    configuration, log = folder / "agent.toml", folder / "agent.log"
    configuration.write_text(_CONFIGURATION.format(host=HOST, port=port, topic=READINGS))
    inbox: queue.Queue[tuple[str, dict[str, Any]]] = queue.Queue()

    def expect(topic: str, wanted: Callable[[dict[str, Any]], bool]) -> dict[str, Any]:
        try:
            while True:
                received, payload = inbox.get(timeout=_TIMEOUT)
                if received == topic and wanted(payload):
                    return payload
        except queue.Empty:
            raise UserError(
                f"Nothing came on {topic} for {_TIMEOUT:.0f} s. Check that a firewall lets "
                f"programs talk on {HOST}. The agent's log ends: {log.read_text()[-600:]}"
            ) from None

    def send(reading: Mapping[str, Any]) -> dict[str, Any]:
        client.publish(READINGS, json.dumps(reading), qos=1)
        return expect(FORECASTS, lambda forecast: forecast["status"] != "stale")

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: inbox.put(
        (message.topic, json.loads(message.payload))
    )
    command = [sys.executable, "-m", "edge_agent", "run", "--config", str(configuration)]
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as agent:
        try:
            client.connect(HOST, port)
            client.subscribe([(FORECASTS, 1), (HEALTH, 1)])
            client.loop_start()
            expect(HEALTH, lambda health: bool(health["online"]))
            yield send
        finally:
            client.disconnect()
            client.loop_stop()
            agent.terminate()
