"""Poll Modbus TCP servers, and hand each poll over as a message. Nothing is ever written.

PLCs allow few connections, so all the assets on one server share a connection and a thread.
"""

import json
import logging
import math
import socket
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

from edge_agent.inputs.message import Message
from edge_agent.inputs.registers import Device, Register
from edge_agent.inputs.settings import InputSettings, polled_source

if TYPE_CHECKING:
    from pymodbus.client import ModbusTcpClient

_MOST_WORDS = 125  # of one request, by the protocol
_LONGEST_PAUSE = 30.0
_EXCEPTIONS = {
    1: "it has no such kind of register. Try the other of holding and input",
    2: "it has no such address. Addresses count from 0, so 40001 is holding = 0",
    10: "its gateway has no path to the device. Check unit",
    11: "the device behind its gateway does not answer. Check unit",
}


def missing_library() -> str | None:
    if find_spec("pymodbus") is None:
        return 'Modbus needs pymodbus. Install it with: pip install "rul-edge-agent[modbus]"'
    return None


@dataclass
class _Block:
    """Neighbouring registers, read in one request so that they are of one instant."""

    kind: str
    start: int
    end: int
    registers: dict[str, Register]


@dataclass
class _Job:
    asset: str
    device: Device
    blocks: list[_Block]
    due: float = 0.0
    failures: int = 0
    problem: str | None = None


class Pollers:
    """Polls for those of `assets` that have registers, from its making until `stop`.

    `deliver` is called from the pollers' threads, and must not block for long.
    """

    def __init__(
        self, assets: Iterable[InputSettings], deliver: Callable[[Message], object]
    ) -> None:
        self._deliver, self._stopping = deliver, threading.Event()
        self._jobs = {
            one.asset: _Job(one.asset, one.modbus, _blocks(one)) for one in assets if one.modbus
        }
        servers: dict[tuple[str, int], list[_Job]] = {}
        for job in self._jobs.values():
            servers.setdefault((job.device.host, job.device.port), []).append(job)
        for jobs in servers.values():
            if missing := missing_library():
                for job in jobs:
                    job.problem = missing
                continue
            threading.Thread(target=self._run, args=(jobs,), name="modbus", daemon=True).start()

    def problem(self, asset: str) -> str | None:
        return self._jobs[asset].problem if asset in self._jobs else None

    def stop(self) -> None:
        """Returns at once. A thread that waits for its server ends when that wait does."""
        self._stopping.set()

    def _run(self, jobs: list[_Job]) -> None:
        from pymodbus.client import ModbusTcpClient

        # It logs every failed attempt; `problem` tells of the failure once.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        server, timeout = jobs[0].device, max(job.device.timeout for job in jobs)
        client = ModbusTcpClient(server.host, port=server.port, timeout=timeout, retries=0)
        try:
            while True:
                job = min(jobs, key=lambda job: job.due)
                if self._stopping.wait(min(job.due - time.monotonic(), threading.TIMEOUT_MAX)):
                    return
                began = time.monotonic()
                self._poll(client, job)
                back_off = min(2.0 ** min(job.failures - 2, 5), _LONGEST_PAUSE)
                job.due = max(job.due + job.device.interval, began + job.device.interval / 2)
                if job.failures:
                    job.due = max(job.due, time.monotonic() + back_off)
        finally:
            client.close()  # type: ignore[no-untyped-call]

    def _poll(self, client: "ModbusTcpClient", job: _Job) -> None:
        device = job.device
        server = f"The Modbus server {device.host}:{device.port}"
        values: dict[str, float | None] = {}
        refusals = []
        try:
            if not client.connected:
                # pymodbus would connect by itself, but keep the cause of a failure to its log.
                client.socket = socket.create_connection((device.host, device.port), device.timeout)
            for block in job.blocks:
                refusal = _read(client, device.unit, block, values)
                if refusal:
                    refusals.append(f"{server} refuses {refusal}.")
        except Exception as error:  # whatever a server sends, its thread must go on
            client.close()  # type: ignore[no-untyped-call]
            cause = getattr(error, "strerror", None) or "no valid answer"
            job.failures += 1
            job.problem = (
                f"{server} cannot be read: {cause}. "
                f"Check that it runs, and host, port and unit in [assets.{job.asset}.modbus]."
            )
            return
        job.failures, job.problem = 0, " ".join(refusals) or None
        if len(refusals) < len(job.blocks) and not self._stopping.is_set():
            topic = polled_source(job.asset).topic
            self._deliver(Message(topic, json.dumps(values).encode(), time.time()))


def _read(
    client: "ModbusTcpClient", unit: int, block: _Block, values: dict[str, float | None]
) -> str | None:
    """Fill `values` from one block. If the server refuses, they are missing: return why."""
    read = client.read_holding_registers if block.kind == "holding" else client.read_input_registers
    answer = read(block.start, count=block.end - block.start, device_id=unit)
    if answer.isError():
        values.update(dict.fromkeys(block.registers))
        code = answer.exception_code
        names = ", ".join(f"{k} ({r.kind} = {r.address})" for k, r in block.registers.items())
        return f"{names}: {_EXCEPTIONS.get(code, f'exception {code}. Check unit')}"
    for name, register in block.registers.items():
        first = register.address - block.start
        value = register.value(answer.registers[first : first + register.count])
        values[name] = value if math.isfinite(value) else None
    return None


def _blocks(settings: InputSettings) -> list[_Block]:
    registers = {name: tag.register for name, tag in settings.tags.items() if tag.register}
    blocks: list[_Block] = []
    for name, one in sorted(registers.items(), key=lambda item: (item[1].kind, item[1].address)):
        end, last = one.address + one.count, blocks[-1] if blocks else None
        # Never across a gap: many devices refuse a request that covers an unmapped address.
        if (
            last
            and last.kind == one.kind
            and one.address <= last.end <= last.start + _MOST_WORDS - 2
        ):
            last.end, last.registers[name] = max(last.end, end), one
        else:
            blocks.append(_Block(one.kind, one.address, end, {name: one}))
    return blocks
