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

V5, V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311
LONGEST_BACKOFF = 5

_CREDENTIAL = "mqtt-password"  # the name in systemd's LoadCredential=
_LOGIN_REFUSED = 134, 135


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
        client.tls_set_context(_tls_context(broker))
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
    where = f"the broker at {broker.address}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"The certificate of {where} is not trusted: {error.verify_message.rstrip('.')}. "
            "Check mqtt.ca_file, that mqtt.host is a name in the certificate, and the date."
        )
    if isinstance(error, ssl.SSLError):
        return (
            f"TLS with {where} failed: {error.reason or error.strerror}. "
            "Check that this port uses TLS, and mqtt.cert_file."
        )
    if isinstance(error, socket.gaierror | ValueError):
        return f'The name "{broker.host}" cannot be looked up. Check mqtt.host and DNS.'
    return (
        f"Cannot reach {where}: {error.strerror or error}. "
        "Check that it runs, and mqtt.host and mqtt.port."
    )


def explain_end(
    broker: Broker, client_id: str, connack: ReasonCode | None, disconnect: ReasonCode | None
) -> str:
    """Why a connection ended, from the broker's first packet and its last, and what to do."""
    where = f"The broker at {broker.address}"
    if connack is None:
        return (
            f"{where} took the connection but did not answer as an MQTT broker. "
            "Check that it runs, mqtt.port, and whether it wants TLS or a client certificate."
        )
    if connack.value in _LOGIN_REFUSED:
        who = f'user "{broker.username}"' if broker.username else "a client with no name"
        return (
            f"{where} refused the login of {who}: {connack}. "
            "Check mqtt.username, the password, and the broker's accounts."
        )
    if connack.is_failure:
        return (
            f"{where} refused the connection: {connack}. "
            "See its log. The agent needs QoS 1 and retained messages."
        )
    how = "went silent or disconnected" if disconnect is None else f"disconnected: {disconnect}"
    return (
        f"{where} {how}. If this keeps happening, see its log, and whether "
        f'another client has the id "{client_id}".'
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


def _tls_context(broker: Broker) -> ssl.SSLContext:
    for key in "ca_file", "cert_file", "key_file":
        if path := getattr(broker, key):
            _read(key, path)
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except ssl.SSLError:
        raise UserError(
            f"mqtt.ca_file, {broker.ca_file}, holds no certificate. Give the CA's, as PEM."
        ) from None
    if broker.cert_file:
        try:
            # An empty password: OpenSSL would otherwise ask for one on the terminal.
            context.load_cert_chain(broker.cert_file, broker.key_file, password="")
        except ssl.SSLError:
            raise UserError(
                f"mqtt.cert_file, {broker.cert_file}, and mqtt.key_file are not a certificate "
                "and its key. Give both as PEM, the key without a passphrase."
            ) from None
    return context


def _read(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(65535)
    except OSError as error:
        raise UserError(
            f"mqtt.{key} is {path}, which cannot be read: {error.strerror}. "
            "Name a file that the agent's user may read."
        ) from None
