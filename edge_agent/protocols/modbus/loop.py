"""The event loop that polls every server. A server that is slow or dead delays no other.

PLCs allow few connections, so all the polls of one server share a connection and a task.
"""

import asyncio
import json
import os
import resource
import socket
import time
from collections.abc import Callable, Collection
from contextlib import suppress

from edge_agent.protocols.message import Message
from edge_agent.protocols.modbus.connection import MAX_LOOKUPS, SELECT_LIMIT, Connection
from edge_agent.protocols.modbus.registers import Poll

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


def run(polls: list[Poll], deliver: Callable[[Message], object], stop: socket.socket) -> None:
    """Poll until `stop` is closed at its other end."""
    servers: dict[tuple[str, int], list[Poll]] = {}
    for poll in polls:
        servers.setdefault((poll.server.host, poll.server.port), []).append(poll)
    _allow_descriptors(SELECT_LIMIT + 2 * len(servers))  # the loop before a reload may still run
    asyncio.run(_poll_all(servers.values(), deliver, stop))


def _allow_descriptors(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard if 0 <= hard < count else count, hard))


async def _poll_all(
    servers: Collection[list[Poll]], deliver: Callable[[Message], object], stop: socket.socket
) -> None:
    lookups = asyncio.Semaphore(MAX_LOOKUPS)
    tasks = [asyncio.create_task(_poll_server(one, lookups, deliver)) for one in servers]
    stop.setblocking(False)
    await asyncio.get_running_loop().sock_recv(stop, 1)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)


async def _poll_server(
    polls: list[Poll], lookups: asyncio.Semaphore, deliver: Callable[[Message], object]
) -> None:
    connection = Connection(lookups)
    try:
        while True:
            poll = min(polls, key=lambda poll: poll.due)
            await asyncio.sleep(poll.due - time.monotonic())
            began, interval = time.monotonic(), poll.server.interval
            if (values := await _attempt(connection, poll)) is not None:
                deliver(Message(poll.topic, json.dumps(values).encode(), time.time()))
            poll.due = max(poll.due + interval, began + interval / 2)
            if poll.failures:
                back_off = min(2.0 ** min(poll.failures - 2, 5), _MAX_BACKOFF)
                poll.due = max(poll.due, time.monotonic() + back_off)
    finally:
        connection.close()


async def _attempt(connection: Connection, poll: Poll) -> dict[str, float | None] | None:
    """The values, if any were read. It sets the poll's problem."""
    server = f"The Modbus server {poll.server.host}:{poll.server.port}"
    try:
        values, refusals = await _read_all(connection, poll)
    except Exception as error:  # whatever a server sends, its task must go on
        if not isinstance(error, _Outage):
            connection.close()
        poll.failures += 1
        poll.problem = (
            f"{server} cannot be read: {_cause(error)}. "
            f"Check that it runs, and host, port and unit_id in {poll.defined_in}."
        )
        return None
    poll.failures = 0
    poll.problem = " ".join(f"{server} refuses {refusal}." for refusal in refusals) or None
    return values if len(refusals) < len(poll.blocks) else None


def _cause(error: Exception) -> str:
    if isinstance(error, _Outage):
        return str(error)
    if isinstance(error, OSError) and error.errno:
        # asyncio replaces the system's text. A resolver's errors are negative, and keep theirs.
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return "no valid answer"


async def _read_all(
    connection: Connection, poll: Poll
) -> tuple[dict[str, float | None], list[str]]:
    """The values, and why some are missing."""
    refusals = []
    values: dict[str, float | None] = {name: None for one in poll.blocks for name in one.registers}
    for block in poll.blocks:
        answer, registers = await connection.read(poll.server, block), block.registers
        if not answer.isError():
            values |= {k: r.value(answer.registers, block.start) for k, r in registers.items()}
        elif (code := answer.exception_code) in _OUTAGES:
            raise _Outage(_OUTAGES[code])
        else:
            names = ", ".join(f"{k} ({r.kind} = {r.address})" for k, r in registers.items())
            refusals.append(f"{names}: {_EXCEPTIONS.get(code, f'exception {code}. Check unit_id')}")
    return values, refusals
