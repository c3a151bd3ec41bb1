"""A paho client made from the [mqtt] settings, and what its failures mean."""

import os
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.errors import UserError

_CREDENTIAL = "mqtt-password"  # the name under which systemd's LoadCredential= hands it over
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


def make_client(
    settings: Broker,
    client_id: str = "",
    *,
    protocol: MQTTProtocolVersion = MQTTProtocolVersion.MQTTv311,
    durable: bool = False,
    reconnect: bool = False,
) -> Client:
    """Make one for each connection: paho reads the will and the TLS files only once a client.

    A `durable` client keeps its session on the broker, and acknowledges messages by hand.
    """
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if protocol == MQTTProtocolVersion.MQTTv5 else not durable,
        protocol=protocol,
        reconnect_on_failure=reconnect,
        manual_ack=durable,
    )
    if settings.username:
        client.username_pw_set(settings.username, _password(settings))
    if settings.encrypted:
        client.tls_set_context(_tls_context(settings))
    return client


def check_secrets(settings: Broker) -> None:
    """Refuse now, by name, a password or certificate that could not be read later."""
    make_client(settings)


def line_of(client: Client) -> socket.socket | None:
    """Its socket, while it has one."""
    line = client.socket()
    return line if isinstance(line, socket.socket) else None


@contextmanager
def corked(client: Client) -> Iterator[None]:
    """paho writes each packet by itself. Have the kernel gather them, and wake the broker once."""
    line, cork = line_of(client), getattr(socket, "TCP_CORK", None)
    if line and cork:
        line.setsockopt(socket.IPPROTO_TCP, cork, 1)
    yield
    if line and cork:
        with suppress(OSError):  # paho has closed it
            line.setsockopt(socket.IPPROTO_TCP, cork, 0)


def explain(error: OSError | ValueError, settings: Broker) -> str:
    """Why a connection could not be opened, and what to do."""
    broker = f"the broker at {settings.address}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"The certificate of {broker} is not trusted: {error.verify_message.rstrip('.')}. "
            "Check mqtt.ca_file, that mqtt.host is a name in the certificate, and the date."
        )
    if isinstance(error, ssl.SSLError):
        return (
            f"TLS with {broker} failed: {error.reason or error.strerror}. "
            "Check that this port speaks TLS, and mqtt.cert_file."
        )
    if isinstance(error, socket.gaierror | ValueError):
        return f'The name "{settings.host}" cannot be looked up. Check mqtt.host and DNS.'
    return (
        f"Cannot reach {broker}: {error.strerror or error}. "
        "Check that it runs, and mqtt.host and mqtt.port."
    )


def explain_end(
    settings: Broker, client_id: str, answer: ReasonCode | None, farewell: ReasonCode | None
) -> str:
    """Why a connection ended, from the broker's first packet and its last, and what to do."""
    broker = f"The broker at {settings.address}"
    if answer is None:
        return (
            f"{broker} took the connection but did not answer as an MQTT broker. "
            "Check that it runs, mqtt.port, and whether it wants TLS or a client certificate."
        )
    if answer.value in _LOGIN_REFUSED:
        who = f'user "{settings.username}"' if settings.username else "a client with no name"
        return (
            f"{broker} refused the login of {who}: {answer}. "
            "Check mqtt.username, the password, and the broker's accounts."
        )
    if answer.is_failure:
        return (
            f"{broker} refused the connection: {answer}. "
            "See its log. The agent needs QoS 1 and retained messages."
        )
    how = "went silent or hung up" if farewell is None else f"hung up: {farewell}"
    return (
        f"{broker} {how}. If this keeps happening, see its log, and whether "
        f'another client calls itself "{client_id}".'
    )


def _password(settings: Broker) -> str | None:
    path = settings.password_file
    if path is None:
        folder = os.environ.get("CREDENTIALS_DIRECTORY", "")
        path = Path(folder, _CREDENTIAL)
        if not folder or not path.exists():
            return None
    try:
        return _read("password_file", path).decode("utf-8-sig").rstrip("\r\n") or None
    except UnicodeDecodeError:
        raise UserError(f"mqtt.password_file, {path}, is not UTF-8. Save it as UTF-8.") from None


def _tls_context(settings: Broker) -> ssl.SSLContext:
    for key in "ca_file", "cert_file", "key_file":
        if path := getattr(settings, key):
            _read(key, path)
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except ssl.SSLError:
        raise UserError(
            f"mqtt.ca_file, {settings.ca_file}, holds no certificate. Give the CA's, as PEM."
        ) from None
    if settings.cert_file:
        try:
            # An empty password: OpenSSL would otherwise ask for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except ssl.SSLError:
            raise UserError(
                f"mqtt.cert_file, {settings.cert_file}, and mqtt.key_file are not a certificate "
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
