"""Real parts for tests: a Mosquitto on a free loopback port, a client, and an agent process.

with Broker(tmp_path) as broker, Client(broker) as scada:
    config = write_config(tmp_path, broker, {"p": {"model": "m.rul", "topic": "plant/p"}})
    with Agent(config):
        scada.wait_online()
        scada.publish("plant/p", {"hours": 1, "wear": 0.1})
        scada.wait_forecasts("p", 1)
"""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest
import tomlkit

PATIENCE = 60.0
"""Seconds before a wait fails. Only a failing test ever takes this long."""


def require(tool):
    """The path of a system tool. Without it the test is skipped, or fails in CI."""
    path = shutil.which(tool, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        missing(tool)
    return path


def missing(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what} is not installed, and CI may not skip its tests")
    pytest.skip(f"NOT TESTED: {what} is not installed")


def wait_for(condition, what="the condition", timeout=PATIENCE):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what() if callable(what) else what}")
        time.sleep(0.01)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Broker:
    """Mosquitto with its defaults and `settings`, more lines for its configuration.

    It keeps nothing on disk, so it comes back empty from `kill` and `start`.
    """

    def __init__(self, folder, *settings):
        self.port = free_port()
        self.log = Path(folder) / f"mosquitto-{self.port}.log"
        self._config = self.log.with_suffix(".conf")
        self._process = None
        self.configure(*settings)

    def configure(self, *settings):
        """For the next start."""
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        if not any(line.startswith("allow_anonymous") for line in settings):
            lines.append("allow_anonymous true")
        self._config.write_text("\n".join([*lines, "set_tcp_nodelay true", *settings, ""]))

    def start(self):
        with self.log.open("ab") as log:
            command = [require("mosquitto"), "-c", self._config]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(self._listening, "Mosquitto to listen")
        return self

    def _listening(self):
        assert self._process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


class Client:
    """Plays the plant and SCADA: it publishes, and keeps all that arrives on `topics`."""

    def __init__(
        self,
        broker,
        topics=("rul/#",),
        *,
        agent="rul/gw1",
        login=None,
        tls=None,
        protocol=mqtt.MQTTv5,
    ):
        self.received = defaultdict(list)
        """Topic -> payloads, in order of arrival."""
        self._agent = agent
        self._subscribed = threading.Event()
        self._topics = topics
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=protocol)
        self.paho.on_connect = self._on_connect
        self.paho.on_subscribe = lambda *_: self._subscribed.set()
        self.paho.on_disconnect = lambda *_: self._subscribed.clear()
        self.paho.on_message = lambda _, __, m: self.received[m.topic].append(m.payload)
        self.paho.reconnect_delay_set(1, 1)
        if login:
            self.paho.username_pw_set(*login)
        if tls:
            self.paho.tls_set(**tls)
        room = mqtt.Properties(mqtt.PacketTypes.CONNECT)
        room.ReceiveMaximum = 65535
        self.paho.connect(
            "127.0.0.1", broker.port, properties=room if protocol == mqtt.MQTTv5 else None
        )
        self.paho.loop_start()
        self.wait_subscribed()

    def _on_connect(self, client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self._subscribed.set()

    def wait_subscribed(self):
        assert self._subscribed.wait(PATIENCE), "the test's client could not subscribe"

    def publish(self, topic, payload, *, qos=1, retain=False, wait=True):
        """Send bytes or text as they are, anything else as JSON. Wait until the broker has it."""
        if not isinstance(payload, bytes | str):
            payload = json.dumps(payload)
        sent = self.paho.publish(topic, payload, qos, retain)
        if wait:
            sent.wait_for_publish(PATIENCE)
        return sent

    def health(self):
        """The latest health, or {} before the first."""
        payloads = self.received[f"{self._agent}/health"]
        return json.loads(payloads[-1]) if payloads else {}

    def wait_health(self, condition):
        wait_for(lambda: (h := self.health()) and condition(h), lambda: f"health: {self.health()}")
        return self.health()

    def wait_online(self, online=True):
        return self.wait_health(lambda health: health["online"] is online)

    def forecasts(self, asset):
        """An asset's messages without repeats, which must be identical, in order of arrival."""
        first = {}
        for payload in filter(None, list(self.received[f"{self._agent}/{asset}/rul"])):
            forecast = json.loads(payload)
            assert first.setdefault(forecast["seq"], forecast) == forecast, "a repeat differs"
        return list(first.values())

    def wait_forecasts(self, asset, seq, timeout=PATIENCE):
        """Wait for the message with this `seq`, and return `forecasts`."""
        payloads = self.received[f"{self._agent}/{asset}/rul"]

        def latest():
            return json.loads(payloads[-1])["seq"] if payloads and payloads[-1] else 0

        wait_for(
            lambda: latest() >= seq,
            lambda: f"seq {seq} of {asset}; it is at {latest()}; health: {self.health()}",
            timeout,
        )
        return self.forecasts(asset)

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def write_config(folder, broker, assets, *, agent=None, mqtt=None, **sections):
    """Write agent.toml for gateway gw1. `assets` maps each name to its keys."""
    path = Path(folder) / "agent.toml"
    document = {
        "agent": {"id": "gw1", "state_dir": "state", **(agent or {})},
        "mqtt": {"host": "127.0.0.1", "port": broker.port, "prefix": "rul", **(mqtt or {})},
        "assets": assets,
        **sections,
    }
    path.write_text(tomlkit.dumps(document))
    return path


class Agent:
    """A real `edge-agent run`. `wrapper` goes before the command, and `env` is added to ours."""

    def __init__(self, config, *, wrapper=(), env=None):
        self.config = Path(config)
        self.program = [Path(sys.executable).with_name("edge-agent")]
        self.process = None
        self._log = self.config.with_suffix(".log")
        self._wrapper, self._env = wrapper, env or {}

    def start(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._wrapper, *self.program, "run", "--config", self.config],
                stdout=log,
                stderr=log,
                env={**os.environ, **self._env},
            )
        return self

    @property
    def log(self):
        """All that it has written, over all its starts."""
        return self._log.read_text()

    def wait_log(self, text):
        wait_for(lambda: text in self.log, lambda: f"{text!r} in the log:\n{self.log}")

    def command(self, *arguments):
        """Run another `edge-agent` command on the same configuration."""
        return subprocess.run(
            ["edge-agent", *map(str, arguments), "--config", self.config],
            capture_output=True,
            text=True,
            timeout=PATIENCE,
            check=False,
        )

    def status(self):
        return json.loads(self.command("status", "--json").stdout)

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    __enter__ = start

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log[-5000:], file=sys.stderr)
