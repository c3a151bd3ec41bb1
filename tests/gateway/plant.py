"""A small plant for tests: a wearing part, what it should forecast, and gateways to run it on."""

import json
import math
import socket
import sqlite3
import threading
import time
from contextlib import ExitStack, closing, suppress

from edge_agent.assets.registry import Registry
from edge_agent.config.schema import load_config
from edge_agent.outputs.usage import USAGE_KEYS
from edge_agent.protocols.message import Message
from edge_agent.service.committer import Committer
from edge_agent.store.database import open_store
from tests.broker import Agent, Broker, Client, write_config


def reading(index):
    return {"hours": index, "wear": round(index / 1000 + 0.1 * math.sin(index), 4)}


def numbers(forecasts):
    """What must not depend on the way that the readings took."""
    by_the_way = "seq", "timestamp", *USAGE_KEYS
    return [{k: v for k, v in one.items() if k not in by_the_way} for one in forecasts]


def undisturbed(model, asset, readings, resets=0):
    tracker = model.track(asset)
    forecasts = numbers(tracker.update(one).as_dict() for one in readings)
    return [one | {"life": one["life"] + resets} for one in forecasts]


def asset(name, **keys):
    return {name: {"model": "m.rul", "topic": f"plant/{name}", **keys}}


class Site(ExitStack):
    """A broker, a client and an agent, which `start` starts."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.store = folder, folder / "state" / "store.db"

    def prepare(self, assets=None, *, broker=(), env=None, wrapper=(), **sections):
        self.broker = self.enter_context(Broker(self.folder, *broker))
        self.scada = self.enter_context(Client(self.broker))
        self.configure(assets or asset("p"), **sections)
        self.agent = Agent(self.config, env=env, wrapper=wrapper)
        self.push(self.agent.__exit__)

    def configure(self, assets, **sections):
        self.config = write_config(self.folder, self.broker, assets, **sections)

    def start(self, assets=None, **options):
        self.prepare(assets, **options)
        self.agent.start()
        self.scada.wait_online()

    def restart(self):
        self.agent.kill()
        self.scada.wait_online(False)
        self.agent.start()
        self.scada.wait_online()

    def send(self, name, indexes):
        """Publish as fast as can be, and return when the broker has them all."""
        sent = [self.scada.publish(f"plant/{name}", reading(i), wait=False) for i in indexes]
        sent[-1].wait_for_publish(60)

    def kept(self):
        with closing(sqlite3.connect(f"file:{self.store}?mode=ro", uri=True)) as store:
            return store.execute("SELECT count(*) FROM journal").fetchone()[0]


class Bench:
    """All of an agent but the network and the loop, in this process."""

    port = 1883

    def __init__(self, folder, assets=None, **agent):
        self._open(write_config(folder, self, assets or asset("p"), agent=agent))

    @classmethod
    def on(cls, config):
        """With the configuration that is there."""
        bench = cls.__new__(cls)
        bench._open(config)
        return bench

    def _open(self, config):
        self.config = load_config(config)
        self.config.agent.state_dir.mkdir(exist_ok=True)
        self.store = open_store(self.config.agent.state_dir)
        try:
            self.saved = self.store.key_values()
            self.registry = Registry(self.store, self.saved)
        except BaseException:
            self.store.close()
            raise
        self.committer = Committer(self.registry, self.config.agent)
        self.diagnostics = self.registry.diagnostics
        self.registry.configure(self.config.assets)

    def take(self, name, payload):
        outcomes = self.registry.intake.receive(Message(f"plant/{name}", payload, time.time()))
        self.registry.take(outcomes, self.registry.clock.now())

    def send(self, name, indexes):
        for index in indexes:
            self.take(name, json.dumps(reading(index)).encode())

    def settle(self):
        self.registry.catch_up(60)
        assert self.committer.commit()

    def forecasts(self, name):
        entries = self.store.outbox.entries(0)
        return [json.loads(one.payload) for one in entries if one.asset == name and one.payload]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.store.close()


class Systemd:
    """The socket on which systemd would hear from the agent."""

    def __init__(self, watchdog):
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind("")  # Linux picks an abstract name
        self._socket.settimeout(0.1)
        self.log = []
        """When, and what."""
        self.env = {
            "NOTIFY_SOCKET": "@" + self._socket.getsockname()[1:].decode(),
            "WATCHDOG_USEC": str(int(watchdog * 1e6)),
        }
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._listen)

    def _listen(self):
        while not self._done.is_set():
            with suppress(TimeoutError):
                message = self._socket.recv(4096).decode()
                self.log.append((time.monotonic(), message))

    def times(self, message):
        return [when for when, what in self.log if what == message]

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self._socket.close()
