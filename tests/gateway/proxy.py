"""A proxy in front of a real broker, for the refusals that Mosquitto cannot be made to give."""

import socket
import threading
from contextlib import suppress
from typing import NamedTuple

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, DISCONNECT = 1, 2, 3, 4, 8, 9, 14
CLOSE = b""


class Packet(NamedTuple):
    """From the client. A SUBSCRIBE is read as MQTT 5 without properties, or as 3.1.1."""

    kind: int
    body: bytes
    whole: bytes

    @property
    def topic(self):
        return self.body[2 : 2 + int.from_bytes(self.body[:2])].decode()

    def answer(self, code):
        """The MQTT 5 packet with which a broker would give this reason code."""
        if self.kind == PUBLISH:
            return packet(PUBACK, self.body[2 + len(self.topic) :][:2] + bytes([code]))
        if self.kind == SUBSCRIBE:
            return packet(SUBACK, self.body[:2] + bytes([0, code]))
        return packet(CONNACK, bytes([0, code, 0]))


def packet(kind, body):
    return bytes([kind << 4, len(body)]) + body


def _packets(sock):
    with suppress(OSError, IndexError), sock.makefile("rb") as stream:
        while head := stream.read(2):
            while head[-1] & 128:
                head += bytes([stream.read(1)[0]])
            body = stream.read(sum((byte & 127) << 7 * at for at, byte in enumerate(head[1:])))
            yield Packet(head[0] >> 4, body, head + body)


class Proxy:
    """`rule(packet)` gives None to pass a client's packet on, an answer in its place, or CLOSE.

    `connack` has MQTT 5 properties that replace those which the broker announces.
    """

    def __init__(self, broker, rule=lambda _: None, connack=None):
        self.rule, self.seen, self.most_in_flight = rule, [], 0
        self._broker, self._connack, self._in_flight = broker, connack, []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]

    def count(self, kind):
        return sum(one.kind == kind for one in list(self.seen))

    def _accept(self):
        with suppress(OSError):
            while True:
                client = self._server.accept()[0]
                threading.Thread(target=self._from_client, args=(client,), daemon=True).start()

    def _from_client(self, client):
        address = "127.0.0.1", self._broker.port
        with suppress(OSError), client, socket.create_connection(address) as far:
            for sock in client, far:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._from_broker, args=(far, client), daemon=True).start()
            for one in _packets(client):
                self.seen.append(one)
                if (answer := self.rule(one)) is None:
                    if one.kind == PUBLISH:
                        self._in_flight.append(one)
                        self.most_in_flight = max(self.most_in_flight, len(self._in_flight))
                    far.sendall(one.whole)
                    continue
                client.sendall(answer)
                if answer == CLOSE or answer[0] >> 4 in (CONNACK, DISCONNECT):
                    break
            far.shutdown(socket.SHUT_WR)
            client.shutdown(socket.SHUT_RDWR)

    def _from_broker(self, far, client):
        with suppress(OSError):
            for one in _packets(far):
                whole = one.whole
                if one.kind == PUBACK and self._in_flight:
                    self._in_flight.pop()
                elif one.kind == CONNACK and self._connack and len(one.body) > 2:
                    properties = bytes([len(self._connack)]) + self._connack
                    whole = packet(CONNACK, one.body[:2] + properties)
                client.sendall(whole)
            client.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
