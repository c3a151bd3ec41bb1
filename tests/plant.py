"""A plant to test against: rows of readings as each kind of software would publish them."""

import asyncio
import json
import math
import threading
import tomllib
from datetime import UTC, datetime

from edge_agent.config.inputs import parse_input
from edge_agent.errors import RejectedReading
from edge_agent.inputs.intake import Intake
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Columns
from edge_agent.protocols.message import Message
from tests import tahu
from tests.broker import PATIENCE, free_port

START = 1_735_689_600  # 2025-01-01T00:00:00Z


def profile(*, dated=False, readings=("vib", "temp"), time="hours", unit="hours", **more):
    columns = Columns(time=time, readings=readings, dated=dated, unit="unit")
    return Profile(columns=columns, time_unit=unit, **more)


class Bench:
    """An intake with assets given as TOML. Results come back as plain values:

    (age, value, ...) for a reading, with None for a missing value, and a rejection's reason.
    """

    def __init__(self, toml=None, model=None, **assets):
        self.model = model or profile()
        self.assets = {"a": toml} if toml else assets
        self.store, self.now, self.readings, self.errors = {}, 0.0, [], []
        self.clock_error = 0.0
        """By how much the gateway's wall clock is wrong."""
        self.restart()

    def restart(self):
        if hasattr(self, "intake"):
            self.store |= self.intake.unsaved()
        self.intake = Intake(self.store)
        for name, text in self.assets.items():
            self.add(name, text)

    def add(self, name, toml, saved=None):
        self.intake.add(name, parse_input(name, tomllib.loads(toml)), self.model, saved)

    def send(self, topic, payload, at=0.0, retained=False):
        if not isinstance(payload, bytes):
            payload = json.dumps(payload).encode()
        message = Message(topic, payload, START + at + self.clock_error, retained, steady=at)
        return self._plain(self.intake.receive(message))

    def wait(self, seconds):
        results = self.intake.tick(self.now)
        self.now += seconds
        return self._plain(results + self.intake.tick(self.now))

    def problems(self, name="a"):
        return " ".join(self.intake.problems(name))

    def _plain(self, outcomes):
        plain = []
        for asset, result in outcomes:
            if isinstance(result, RejectedReading):
                self.errors.append(str(result))
                one = result.reason
            else:
                self.readings.append(result)
                one = (result.age, *(None if math.isnan(v) else v for v in result.values))
            plain.append(one if asset == "a" else (asset, one))
        return plain


def kepware(at, bad=(), **tags):
    values = [
        {"id": name, "v": value, "q": name not in bad, "t": (START + at) * 1000}
        for name, value in tags.items()
    ]
    return {"timestamp": (START + at) * 1000, "values": values}


def published(form, asset, rows):
    """The asset's settings, and (topic, payload) for `rows`, which are a second apart.

    A value of None is of bad quality. Formats that can report by exception do.
    """
    columns, topic = list(rows[0]), f"plant/{asset}"
    changes = [
        {k: v for k, v in row.items() if index == 0 or v != rows[index - 1][k]}
        for index, row in enumerate(rows)
    ]
    names = {
        "nested": "motor.sensors.{}",
        "kepware": "Line1.Pump7.{}",
        "siemens": "DB7_{}",
        "sparkplug": "Inputs/{}",
    }.get(form, "{}")
    settings = {"topic": topic, "format": form, "tags": {k: names.format(k) for k in columns}}
    if form == "json":
        payloads = rows
    elif form == "nested":
        settings["format"], payloads = "json", [{"motor": {"sensors": row}} for row in rows]
    elif form == "value":
        settings["topic"] = f"{topic}/+"
        return settings, [
            (f"{topic}/{k}", json.dumps(v).encode()) for r in rows for k, v in r.items()
        ]
    elif form == "telegraf":
        payloads = [
            {"name": "pump", "tags": {"host": "h"}, "fields": row, "timestamp": START + at}
            for at, row in enumerate(rows)
        ]
    elif form == "kepware":
        payloads = [
            kepware(
                at,
                bad=[names.format(k) for k, v in row.items() if v is None],
                **{names.format(k): v or 0 for k, v in row.items()},
            )
            for at, row in enumerate(changes)
        ]
    elif form == "siemens":
        payloads = [{"seq": at, "vals": _siemens(at, row, names)} for at, row in enumerate(changes)]
    else:
        settings["topic"] = f"spBv1.0/works/DDATA/plc/{asset}"
        kinds = ["DBIRTH", *["DDATA"] * (len(rows) - 1)]
        topics = [f"spBv1.0/works/{kind}/plc/{asset}" for kind in kinds]
        payloads = tahu.encode([_sparkplug(at, r, columns, names) for at, r in enumerate(changes)])
        return settings, list(zip(topics, payloads, strict=True))
    return settings, [(topic, json.dumps(payload).encode()) for payload in payloads]


def _siemens(at, row, names):
    when = datetime.fromtimestamp(START + at, UTC).strftime("%Y-%m-%dT%H:%M:%S.0000000Z")
    return [
        {"id": names.format(k), "qc": 0 if v is None else 3, "ts": when, "val": v or 0}
        for k, v in row.items()
    ]


def _sparkplug(at, row, columns, names):
    metrics = [
        {"alias": columns.index(k), "type": "Double", "value": v}
        | ({} if at else {"name": names.format(k)})
        for k, v in row.items()
    ]
    return {"timestamp": (START + at) * 1000, "seq": (at + 1) % 256, "metrics": metrics}


class ModbusServer:
    """pymodbus on loopback, as unit 1, with 300 holding and 300 input registers."""

    def __init__(self):
        self.port = free_port()
        self.words = {3: {}, 4: {}}
        """Function code -> address -> word."""
        self.requests = []
        self._thread = None

    def set(self, holding=None, inputs=None):
        """Replace all the registers at once. Each address maps to a list of words."""
        self.words = {
            code: {
                start + i: w for start, words in (given or {}).items() for i, w in enumerate(words)
            }
            for code, given in ((3, holding), (4, inputs))
        }

    def start(self):
        ready = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        self._thread.start()
        assert ready.wait(PATIENCE), "the Modbus server did not start"
        return self

    async def _serve(self, ready):
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        async def answer(code, start, address, count, registers, _written):
            self.requests.append((code, address, count))
            for where, word in self.words.get(code, {}).items():
                registers[where - start] = word

        bits = [[SimData(0, count=16, values=False, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, count=300, datatype=DataType.REGISTERS)] for _ in range(2)]
        device = SimDevice(id=1, simdata=(*bits, *words), action=answer)
        server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
        await server.serve_forever(background=True)
        self._loop, self._done = asyncio.get_running_loop(), asyncio.Event()
        ready.set()
        await self._done.wait()
        await server.shutdown()

    def stop(self):
        if self._thread and self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._done.set)
            self._thread.join(PATIENCE)

    __enter__ = start

    def __exit__(self, *_):
        self.stop()
