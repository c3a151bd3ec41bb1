"""Poll Modbus TCP servers, and hand each poll over as a message. Nothing is ever written.

PLCs allow few connections, so all the polls of one server share a connection and a thread.
"""

import json
import logging
import select
import socket
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

from edge_agent.protocols.message import Message
from edge_agent.protocols.modbus.registers import Block, Server

if TYPE_CHECKING:
    from pymodbus.client import ModbusTcpClient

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
class Poll:
    """Registers that are read every `server.interval`, and delivered as one JSON object."""

    topic: str
    server: Server
    blocks: list[Block]
    defined_in: str
    """Where the user can correct the server's address."""
    due: float = 0.0
    failures: int = 0
    problem: str | None = None


class Pollers:
    """Runs the polls until `stop`. `deliver` is called from its threads, and must not block."""

    def __init__(self, polls: Iterable[Poll], deliver: Callable[[Message], object]) -> None:
        self._deliver, self._stopping = deliver, threading.Event()
        servers: dict[tuple[str, int], list[Poll]] = {}
        missing = missing_library()
        for poll in polls:
            poll.problem = missing
            servers.setdefault((poll.server.host, poll.server.port), []).append(poll)
        for shared in () if missing else servers.values():
            threading.Thread(target=self._run, args=(shared,), name="modbus", daemon=True).start()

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
    server, refusals = poll.server, []
    values: dict[str, float | None] = {name: None for one in poll.blocks for name in one.registers}
    # Many servers close a connection that is idle between polls. That is no failure.
    if client.socket and select.select([client.socket], [], [], 0)[0]:
        client.close()  # type: ignore[no-untyped-call]
    if not client.socket:
        # pymodbus would connect by itself, but only log the cause of a failure.
        client.socket = socket.create_connection((server.host, server.port), server.timeout)
    for kind, start, end, registers in poll.blocks:
        read = client.read_holding_registers if kind == "holding" else client.read_input_registers
        answer = read(start, count=end - start, device_id=server.unit_id)
        if not answer.isError():
            values |= {k: r.value(answer.registers, start) for k, r in registers.items()}
        elif (code := answer.exception_code) in _OUTAGES:
            raise _Outage(_OUTAGES[code])
        else:
            names = ", ".join(f"{k} ({kind} = {r.address})" for k, r in registers.items())
            refusals.append(f"{names}: {_EXCEPTIONS.get(code, f'exception {code}. Check unit_id')}")
    return values, refusals
