"""One Modbus TCP connection for an asyncio loop. pymodbus encodes and decodes its frames.

pymodbus's own clients are not used, because they only log why a connection failed.
"""

import asyncio
import fcntl
import ipaddress
import logging
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from edge_agent.protocols.modbus.registers import Block, Server

SELECT_LIMIT = 1024
"""`select`, which the MQTT client and the main loop use, takes only descriptors below this."""
MAX_LOOKUPS = 8
"""Host names that are resolved at once. Each takes a thread for as long as that lasts."""

_REQUESTS = {"holding": ReadHoldingRegistersRequest, "input": ReadInputRegistersRequest}
_HEADER, _LONGEST_PDU = 7, 253
_decoder = DecodePDU(False)
_framer = FramerSocket(_decoder)
# It logs every bad frame; `Poll.problem` reports the failure once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Connection:
    """It opens when it is needed. Use it from one task."""

    def __init__(self, lookups: asyncio.Semaphore) -> None:
        self._lookups, self._transaction = lookups, 0
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def read(self, server: Server, block: Block) -> ModbusPDU:
        """The registers, or the server's exception. After any error, `close` it."""
        if self._streams:
            # Many servers close a connection that is idle between polls. That is no failure.
            with suppress(ConnectionError, asyncio.IncompleteReadError):
                return await self._request(server, block)
            self.close()
        addresses = await _resolve(server, self._lookups)
        self._streams = await asyncio.open_connection(sock=await _connect(addresses, server))
        return await self._request(server, block)

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams = None

    async def _request(self, server: Server, block: Block) -> ModbusPDU:
        assert self._streams
        reader, writer = self._streams
        self._transaction = self._transaction % 65_535 + 1
        request = _REQUESTS[block.kind](
            dev_id=server.unit_id,
            transaction_id=self._transaction,
            address=block.start,
            count=block.end - block.start,
        )
        writer.write(_framer.buildFrame(request))
        async with asyncio.timeout(server.timeout):
            while True:  # a gateway may repeat an earlier answer
                header = await reader.readexactly(_HEADER)
                length = int.from_bytes(header[4:6]) - 1
                if any(header[2:4]) or not 0 < length <= _LONGEST_PDU:
                    raise ValueError("not a Modbus frame")
                pdu = await reader.readexactly(length)
                # Some servers leave the transaction at 0.
                same = int.from_bytes(header[:2]) in (0, self._transaction)
                if same and server.unit_id in (0, header[6]):
                    break
        answer = _decoder.decode(pdu)
        if answer is None or pdu[0] & 0x7F != request.function_code:
            raise ValueError("the answer to another request")
        return answer


async def _resolve(server: Server, lookups: asyncio.Semaphore) -> list[Any]:
    """The loop's own resolver is not used: the process could not end while it waits."""
    found: Future[list[Any]] = Future()

    def look_up() -> None:
        try:
            found.set_result(socket.getaddrinfo(server.host, server.port, type=socket.SOCK_STREAM))
        except (OSError, UnicodeError) as error:
            found.set_exception(error)

    try:
        ipaddress.ip_address(server.host)
    except ValueError:
        async with lookups:
            found.set_running_or_notify_cancel()
            threading.Thread(target=look_up, name="modbus-lookup", daemon=True).start()
            return await asyncio.wrap_future(found)
    look_up()
    return found.result()


async def _connect(addresses: list[Any], server: Server) -> socket.socket:
    """To the first address that answers."""
    for family, kind, protocol, _, address in addresses[:-1]:
        with suppress(OSError):
            return await _open(family, kind, protocol, address, server.timeout)
    family, kind, protocol, _, address = addresses[-1]
    return await _open(family, kind, protocol, address, server.timeout)


async def _open(
    family: int, kind: int, protocol: int, address: Any, seconds: float
) -> socket.socket:
    line = socket.socket(family, kind, protocol)
    with suppress(OSError):  # leave the low descriptors to `select`, if the limit allows
        high = fcntl.fcntl(line, fcntl.F_DUPFD_CLOEXEC, SELECT_LIMIT)
        line.close()
        line = socket.socket(family, kind, protocol, high)
    try:
        line.setblocking(False)
        async with asyncio.timeout(seconds):
            await asyncio.get_running_loop().sock_connect(line, address)
    except BaseException:
        line.close()
        raise
    return line
