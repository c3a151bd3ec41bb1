"""Poll Modbus TCP servers, and hand each poll over as a message. Nothing is ever written.

PLCs allow few connections, so all the polls of one server share a connection and a thread.
"""

import json
import logging
import math
import select
import socket
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

from edge_agent.protocols.message import Message
from edge_agent.protocols.modbus.registers import Register, Server

if TYPE_CHECKING:
    from pymodbus.client import ModbusTcpClient

_MAX_WORDS = 125  # of one request, by the protocol
_MAX_BACKOFF = 30.0
_EXCEPTIONS = {
    1: "it has no such kind of register. Try the other of holding and input",
    2: "it has no such address. Addresses count from 0, so 40001 is holding = 0",
    3: "it does not give that many registers at once, or not these together. Check each type",
    4: "it failed while reading them. See its own diagnostics",
}
# These say nothing of the registers that were asked for.
_OUTAGES = {
    **dict.fromkeys((5, 6), "it is busy"),
    10: "its gateway has no path to the device",
    11: "the device behind its gateway does not answer",
}


class _Outage(Exception):
    """The server answers that it cannot serve for now."""


def missing_library() -> str | None:
    if find_spec("pymodbus") is None:
        return 'Modbus needs pymodbus. In the project\'s folder, run: pip install ".[modbus]"'
    return None


@dataclass
class _Block:
    """Neighbouring registers, read in one request so that they are of one instant."""

    kind: str
    start: int
    end: int
    registers: dict[str, Register]


@dataclass
class Poll:
    """Registers that are read every `server.interval`, and delivered as one JSON object."""

    topic: str
    server: Server
    registers: Mapping[str, Register]
    defined_in: str
    """Where the user can correct the server's address."""
    due: float = 0.0
    failures: int = 0
    problem: str | None = None

    def __post_init__(self) -> None:
        self.blocks = _blocks(self.registers)


class Pollers:
    """Runs the polls until `stop`. `deliver` is called from its threads, and must not block."""

    def __init__(self, polls: Iterable[Poll], deliver: Callable[[Message], object]) -> None:
        self._deliver, self._stopping = deliver, threading.Event()
        servers: dict[tuple[str, int], list[Poll]] = {}
        for poll in polls:
            servers.setdefault((poll.server.host, poll.server.port), []).append(poll)
        for polls in servers.values():
            if missing := missing_library():
                for poll in polls:
                    poll.problem = missing
                continue
            threading.Thread(target=self._run, args=(polls,), name="modbus", daemon=True).start()

    def stop(self) -> None:
        """Returns at once. A thread that waits for its server ends when that wait does."""
        self._stopping.set()

    def _run(self, polls: list[Poll]) -> None:
        from pymodbus.client import ModbusTcpClient

        # It logs every failed attempt; `Poll.problem` reports the failure once.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        server, timeout = polls[0].server, max(poll.server.timeout for poll in polls)
        client = ModbusTcpClient(server.host, port=server.port, timeout=timeout, retries=0)
        try:
            while True:
                poll = min(polls, key=lambda poll: poll.due)
                if self._stopping.wait(min(poll.due - time.monotonic(), threading.TIMEOUT_MAX)):
                    return
                began = time.monotonic()
                self._poll(client, poll)
                back_off = min(2.0 ** min(poll.failures - 2, 5), _MAX_BACKOFF)
                poll.due = max(poll.due + poll.server.interval, began + poll.server.interval / 2)
                if poll.failures:
                    poll.due = max(poll.due, time.monotonic() + back_off)
        finally:
            client.close()  # type: ignore[no-untyped-call]

    def _poll(self, client: "ModbusTcpClient", poll: Poll) -> None:
        server = f"The Modbus server {poll.server.host}:{poll.server.port}"
        try:
            values, refusals = _read_all(client, poll)
        except Exception as error:  # whatever a server sends, its thread must go on
            if isinstance(error, _Outage):
                cause = str(error)
            else:
                client.close()  # type: ignore[no-untyped-call]
                cause = getattr(error, "strerror", None) or "no valid answer"
            poll.failures += 1
            poll.problem = (
                f"{server} cannot be read: {cause}. "
                f"Check that it runs, and host, port and unit_id in {poll.defined_in}."
            )
            return
        poll.failures = 0
        poll.problem = " ".join(f"{server} refuses {refusal}." for refusal in refusals) or None
        if len(refusals) < len(poll.blocks) and not self._stopping.is_set():
            self._deliver(Message(poll.topic, json.dumps(values).encode(), time.time()))


def _read_all(client: "ModbusTcpClient", poll: Poll) -> tuple[dict[str, float | None], list[str]]:
    """The values, and why some are missing."""
    server = poll.server
    # Many servers close a connection that is idle between polls. That is no failure.
    if client.socket and select.select([client.socket], [], [], 0)[0]:
        client.close()  # type: ignore[no-untyped-call]
    if not client.socket:
        # pymodbus would connect by itself, but keep the cause of a failure to its log.
        client.socket = socket.create_connection((server.host, server.port), server.timeout)
    values: dict[str, float | None] = {}
    refusals = [_read(client, server.unit_id, block, values) for block in poll.blocks]
    return values, list(filter(None, refusals))


def _read(
    client: "ModbusTcpClient", unit_id: int, block: _Block, values: dict[str, float | None]
) -> str | None:
    """Fill `values` from one block. If the server refuses, they are missing: return why."""
    read = client.read_holding_registers if block.kind == "holding" else client.read_input_registers
    answer = read(block.start, count=block.end - block.start, device_id=unit_id)
    if answer.isError():
        if (code := answer.exception_code) in _OUTAGES:
            raise _Outage(_OUTAGES[code])
        values.update(dict.fromkeys(block.registers))
        names = ", ".join(f"{k} ({r.kind} = {r.address})" for k, r in block.registers.items())
        return f"{names}: {_EXCEPTIONS.get(code, f'exception {code}. Check unit_id')}"
    for name, register in block.registers.items():
        first = register.address - block.start
        value = register.value(answer.registers[first : first + register.count])
        values[name] = value if math.isfinite(value) else None
    return None


def _blocks(registers: Mapping[str, Register]) -> list[_Block]:
    blocks: list[_Block] = []
    for name, one in sorted(registers.items(), key=lambda item: (item[1].kind, item[1].address)):
        end, last = one.address + one.count, blocks[-1] if blocks else None
        # Never across a gap: many devices refuse a request that covers an unmapped address.
        if (
            last
            and last.kind == one.kind
            and one.address <= last.end <= last.start + _MAX_WORDS - 2
        ):
            last.end, last.registers[name] = max(last.end, end), one
        else:
            blocks.append(_Block(one.kind, one.address, end, {name: one}))
    return blocks
