"""Making a paho client for a broker, and explaining its failures."""

import os
import random
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError
from edge_agent.protocols.mqtt import reason_codes, tls

V5, V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
LONGEST_BACKOFF = 5

_CREDENTIAL = "mqtt-password"  # the name in systemd's LoadCredential=


@dataclass(frozen=True, kw_only=True)
class Broker:
    """Where a broker is, and how to log in. The fields are named as the keys of [mqtt]."""

    host: str
    port: int
    version: str
    keepalive: int
    username: str | None
    password_file: Path | None
    encrypted: bool
    ca_file: Path | None
    cert_file: Path | None
    key_file: Path | None

    @classmethod
    def of(cls, settings: object, **overrides: Any) -> "Broker":
        """Copy the attributes of the same names. An override of None is ignored."""
        names = [field.name for field in fields(cls)]
        return cls(**{name: overrides.get(name) or getattr(settings, name) for name in names})

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def fixed_protocol(self) -> MQTTProtocolVersion:
        """For a connection that does not negotiate. Nearly every broker speaks MQTT 3.1.1."""
        return V5 if self.version == "5" else V311


def backoff(failures: int) -> float:
    """Seconds until the next connection attempt: exponential, with jitter."""
    return min(0.1 * 2.0 ** min(failures, 10), LONGEST_BACKOFF) * random.uniform(0.5, 1)


def make_client(
    broker: Broker,
    client_id: str = "",
    *,
    protocol: MQTTProtocolVersion = V311,
    durable: bool = False,
    reconnect: bool = False,
) -> Client:
    """Make one for each connection: paho reads the will and the TLS files only once per client.

    A `durable` client keeps its session on the broker, and acknowledges messages by hand.
    """
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if protocol == V5 else not durable,
        protocol=protocol,
        reconnect_on_failure=reconnect,
        manual_ack=durable,
    )
    if broker.username:
        client.username_pw_set(broker.username, _password(broker))
    if broker.encrypted:
        for key in "ca_file", "cert_file", "key_file":
            if path := getattr(broker, key):
                _read(key, path)
        client.tls_set_context(tls.make_context(broker.ca_file, broker.cert_file, broker.key_file))
    return client


def check_secrets(broker: Broker) -> None:
    """Raise now if the password or a certificate cannot be read."""
    make_client(broker)


def socket_of(client: Client) -> socket.socket | None:
    """Its socket, while it has one."""
    sock = client.socket()
    return sock if isinstance(sock, socket.socket) else None


def set_tcp_option(client: Client, name: str, value: int = 1) -> None:
    """Does nothing if the system lacks the option, or the socket has closed."""
    if (sock := socket_of(client)) and hasattr(socket, name):
        with suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def explain(error: OSError | ValueError, broker: Broker) -> str:
    """Why a connection could not be opened, and what to do."""
    cut_off = isinstance(error, ConnectionResetError) or "handshake" in str(error)
    if isinstance(error, OSError) and (
        isinstance(error, ssl.SSLError) or (broker.encrypted and cut_off)
    ):
        return tls.explain(error, broker.address)
    if isinstance(error, socket.gaierror | ValueError):
        return f'The name "{broker.host}" cannot be looked up. Check mqtt.host and DNS.'
    return (
        f"Cannot reach the broker at {broker.address}: {error.strerror or error}. "
        "Check that it runs, and mqtt.host and mqtt.port."
    )


@dataclass
class Ending:
    """What the broker said on one connection, which tells why it ended."""

    connack: ReasonCode | None = None
    disconnect: ReasonCode | None = None
    alert: ssl.SSLError | None = None

    def on_disconnect(self, _: Client, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self.disconnect = reason

    def on_socket_close(self, _: Client, __: Any, sock: object) -> None:
        self.alert = sock.alert if isinstance(sock, tls.Socket) else None

    def explain(self, broker: Broker, client_id: str) -> str:
        """The cause, and what to do."""
        where, connack = f"The broker at {broker.address}", self.connack
        if connack is None and self.alert is not None:
            return tls.explain(self.alert, broker.address)
        if connack is None:
            wants = "a client certificate" if broker.encrypted else "TLS (mqtt.tls, mqtt.ca_file)"
            wants = "another client certificate" if broker.cert_file else wants
            return (
                f"{where} took the connection but did not answer as an MQTT broker. Check "
                f"mqtt.port, whether it wants {wants}, and that it allows QoS 1 and retained "
                "messages."
            )
        if connack.value in (reason_codes.BAD_LOGIN, reason_codes.NOT_AUTHORIZED):
            who = f'user "{broker.username}"' if broker.username else "a client with no name"
            return (
                f"{where} refused the login of {who}: {connack}. "
                "Check mqtt.username, the password, and the broker's accounts and ACL."
            )
        if connack.is_failure:
            return f"{where} refused the connection: {reason_codes.cause_and_fix(connack)}"
        if self.disconnect is not None:
            cause = reason_codes.cause_and_fix(self.disconnect)
            return f'{where} disconnected the client "{client_id}": {cause}'
        return (
            f"{where} went silent or disconnected. If this keeps happening, see its log, and "
            f'whether another client has the id "{client_id}".'
        )


def _password(broker: Broker) -> str | None:
    path = broker.password_file
    if path is None:
        folder = os.environ.get("CREDENTIALS_DIRECTORY", "")
        path = Path(folder, _CREDENTIAL)
        if not folder or not path.exists():
            return None
    try:
        return _read("password_file", path).decode("utf-8-sig").rstrip("\r\n") or None
    except UnicodeDecodeError:
        raise UserError(f"mqtt.password_file, {path}, is not UTF-8. Save it as UTF-8.") from None


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(65535)
    except OSError as error:
        raise UserError(
            f"mqtt.{key} is {path}, which cannot be read: {error.strerror}. "
            "Name a file that the agent's user may read."
        ) from None
