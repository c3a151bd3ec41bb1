"""The plant and SCADA on a bare socket: paho would be as slow as what is being measured."""

import json
import math
import select
import socket
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from training.data import simulation

_CONNECT, _PUBLISH, _SUBSCRIBE, _QOS_1 = 0x10, 0x30, 0x82, 0x02
_AHEAD = 2000  # readings without an answer: enough that the agent never waits for one
_TIMEOUT = 120.0

Sent = tuple[str, bytes]
"""An asset and a reading."""


def names(assets: int) -> list[str]:
    return [f"a{number}" for number in range(assets)]


def readings(assets: int, each: int, step: float = 1.0) -> Iterator[Sent]:
    """Every asset's first reading, then every asset's second. A hundred cracks are shared out."""
    random, ages = np.random.default_rng(0), np.arange(each) * step
    steps = math.ceil(ages[-1]) + 2
    depths = (simulation.crack_depths(random, steps) for _ in range(100))
    lives = [
        simulation.crack_readings(np.interp(ages, np.arange(steps + 1), depth), random).tolist()
        for depth in depths
    ]
    for index, age in enumerate(ages.tolist()):
        for number, name in enumerate(names(assets)):
            yield name, b'{"time":%.3f,"reading":%.4f}' % (age, lives[number % 100][index])


@dataclass
class Run:
    seconds: float = 0.0
    delays: list[float] = field(default_factory=list)
    """From when each reading was due until its answer came."""
    answers: dict[str, list[bytes]] = field(default_factory=lambda: defaultdict(list))


class Plant:
    def __init__(self, port: int) -> None:
        self._line = socket.create_connection(("127.0.0.1", port))
        self._line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unread, self._sent = bytearray(), 0
        self._line.sendall(_packet(_CONNECT, _text("MQTT") + b"\4\2\0\0" + _text("plant")))
        self._line.sendall(_packet(_SUBSCRIBE, b"\0\1" + _text("rul/gw/#") + b"\0"))

    def close(self) -> None:
        self._line.close()

    def wait_online(self) -> None:
        deadline = time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline:
            for topic, payload in self._receive(1):
                if topic == "rul/gw/health" and (health := json.loads(payload))["online"]:
                    if health.get("problems"):
                        raise SystemExit(health["problems"][0])
                    return
        raise SystemExit("The agent did not come online.")

    def send(self, stream: Iterable[Sent], rate: float = math.inf, *, keep: bool = False) -> Run:
        """Publish `rate` readings a second, or as fast as answers come, until all are answered."""
        run, stream, began = Run(), iter(stream), time.monotonic()
        waiting: dict[str, deque[float]] = defaultdict(deque)
        sent, more, received_at = 0, True, began
        while more or len(run.delays) < sent:
            now = time.monotonic()
            paced = rate < math.inf
            due = int((now - began) * rate) + 1 if paced else len(run.delays) + _AHEAD
            batch = list(islice(stream, due - sent))
            more = more and len(batch) == due - sent
            for name, _ in batch:
                waiting[name].append(began + sent / rate if paced else now)
                sent += 1
            self._line.sendall(b"".join(self._reading(*one) for one in batch))
            pause = max(began + sent / rate - time.monotonic(), 0) if paced and more else 1
            for topic, payload in self._receive(pause):
                if waiting.get(name := topic.split("/")[2]):
                    received_at = time.monotonic()
                    run.delays.append(received_at - waiting[name].popleft())
                    if keep:
                        run.answers[name].append(payload)
            if time.monotonic() - received_at > _TIMEOUT:
                raise SystemExit(f"Only {len(run.delays)} of {sent} readings were answered.")
        run.seconds = received_at - began
        return run

    def _reading(self, name: str, payload: bytes) -> bytes:
        self._sent += 1
        packet_id = (self._sent % 65535 + 1).to_bytes(2)
        return _packet(_PUBLISH | _QOS_1, _text(f"plant/{name}") + packet_id + payload)

    def _receive(self, seconds: float) -> list[tuple[str, bytes]]:
        if select.select([self._line], [], [], seconds)[0]:
            if not (data := self._line.recv(1 << 20)):
                raise SystemExit("The broker hung up.")
            self._unread += data
        data, start, messages = bytes(self._unread), 0, []
        while start + 2 <= len(data):
            size, body = data[start + 1], start + 2
            if size > 127:  # no message here reaches 16 KB, so two bytes hold its size
                size, body = size - 128 + 128 * int.from_bytes(data[body : body + 1]), body + 1
            if body + size > len(data):
                break
            if data[start] & 0xF0 == _PUBLISH:
                payload = body + 2 + int.from_bytes(data[body : body + 2])
                messages.append((data[body + 2 : payload].decode(), data[payload : body + size]))
            start = body + size
        del self._unread[:start]
        return messages


def _text(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


def _packet(kind: int, body: bytes) -> bytes:
    return bytes([kind, len(body)]) + body  # all that is sent is shorter than 128 bytes
