"""The TLS context for a broker, and the cause of each way in which TLS fails."""

import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from edge_agent.errors import UserError

_ISSUER = "Set mqtt.ca_file to the CA that signed it, with any intermediate certificates."
_WEAK = "Issue it and its CA again, with keys of at least 2048 bits and SHA-256."
_NOT_A_CA = "Its issuer is not marked as a CA. Make the CA again with basicConstraints=CA:TRUE."
# By OpenSSL's X509_V_ERR number.
_UNTRUSTED = {
    **dict.fromkeys((2, 19, 20, 21), _ISSUER),
    **dict.fromkeys((24, 32, 79), _NOT_A_CA),
    **dict.fromkeys((66, 67, 68), _WEAK),
    7: "mqtt.ca_file has a CA of the right name with another key. Copy the broker's CA again.",
    9: "Set the gateway's clock, which is earlier than the start of the certificate or its CA.",
    10: "Renew the broker's certificate or its CA, unless the gateway's clock is wrong.",
    18: "Name that certificate itself in mqtt.ca_file. If a CA signed it, issue it again with a "
    "subject that differs from the CA's.",
    26: "Issue it again with extendedKeyUsage=serverAuth.",
    62: "Set mqtt.host to a name that is in the certificate.",
    64: "Set mqtt.host to a name that is in the certificate, or issue it again with the address "
    "in subjectAltName. An address as its common name does not count.",
}
_NO_TLS = "This port does not seem to use TLS. Set mqtt.port to one that does, usually 8883."
_OLD = "The broker offers no version from TLS 1.2 on. Turn one on there."
_WANTED = "The broker wants a client certificate. Set mqtt.cert_file and mqtt.key_file."
# By a part of OpenSSL's name for the error. The first that matches counts.
_FAILED = {
    "CERTIFICATE_REQUIRED": _WANTED,
    "UNKNOWN_CA": "The broker does not trust the CA of mqtt.cert_file. Use a certificate from a "
    "CA that it trusts, followed by any intermediate certificates.",
    "CERTIFICATE_EXPIRED": "mqtt.cert_file has expired. Renew it, or set the broker's clock.",
    "CERTIFICATE_REVOKED": "mqtt.cert_file has been revoked. Have a new one issued.",
    "CERTIFICATE": "The broker does not accept mqtt.cert_file. Check its dates and its purpose.",
    "DECRYPT_ERROR": "The broker's CA did not sign mqtt.cert_file. Have a new one issued.",
    "HANDSHAKE_FAILURE": "The broker wants a client certificate, in mqtt.cert_file, or offers "
    "only weak ciphers. Its log says which.",
    "DH_KEY_TOO_SMALL": "Give the broker Diffie-Hellman parameters of at least 2048 bits.",
    "PROTOCOL_VERSION": _OLD,
    "UNSUPPORTED_PROTOCOL": _OLD,
    "WRONG_VERSION_NUMBER": _NO_TLS,
    "RECORD_LAYER": _NO_TLS,
    "EOF": _NO_TLS,
}


class Socket(ssl.SSLSocket):
    """Keeps the broker's alert, which paho discards.

    In TLS 1.3 a client certificate is refused only after the handshake, at the first read.
    """

    alert: ssl.SSLError | None = None

    def recv(self, buflen: int = 1024, flags: int = 0) -> bytes:
        try:
            return super().recv(buflen, flags)
        except ssl.SSLError as error:
            if "ALERT" in _reason(error):
                self.alert = error
            raise

    def send(self, data: Any, flags: int = 0) -> int:
        try:
            return super().send(data, flags)
        except (ConnectionError, ssl.SSLEOFError):
            with suppress(OSError):  # the broker has closed already, and its alert is unread
                self.recv()
            raise


def make_context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None
) -> ssl.SSLContext:
    """A context that checks the broker's chain and host name."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise UserError(
            f"mqtt.ca_file, {ca_file}, holds no certificate. Give the CA's, as PEM."
        ) from None
    # From 3.13 on, Python also demands extensions of RFC 5280 that certificates made as in
    # mosquitto-tls(7) lack, such as the CA's key usage.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.sslsocket_class = Socket
    if cert_file:
        _load_client_certificate(context, cert_file, key_file)
    return context


def explain(error: OSError, address: str) -> str:
    """Why TLS failed, and what to do."""
    if isinstance(error, ssl.SSLCertVerificationError):
        fix = _UNTRUSTED.get(error.verify_code, "Check it with `openssl s_client`.")
        cause = error.verify_message.rstrip(".")
        return f"The certificate of the broker at {address} is not trusted: {cause}. {fix}"
    if isinstance(error, ssl.SSLEOFError) or not isinstance(error, ssl.SSLError):
        cause, fix = "it did not finish the handshake", _NO_TLS
    else:
        cause = _reason(error)
        fix = next((fix for part, fix in _FAILED.items() if part in cause), "See the broker's log.")
    return f"TLS with the broker at {address} failed: {cause}. {fix}"


def _reason(error: ssl.SSLError) -> str:
    return str(getattr(error, "reason", None) or error.strerror)


def _load_client_certificate(context: ssl.SSLContext, cert: Path, key: Path | None) -> None:
    def passphrase() -> NoReturn:  # OpenSSL would otherwise ask for one on the terminal
        raise UserError(
            f"The key in {key or cert} has a passphrase. Write a copy without one, with "
            "`openssl pkey -in OLD -out NEW`, and name that in mqtt.key_file."
        )

    try:
        context.load_cert_chain(cert, key, passphrase)
    except ssl.SSLError as error:
        if "TOO_" in _reason(error):
            raise UserError(f"mqtt.cert_file, {cert}, is too weak. {_WEAK}") from None
        raise UserError(
            f"mqtt.cert_file, {cert}, and mqtt.key_file are not a certificate and its key. "
            "Give both as PEM, with the key for which the certificate was issued."
        ) from None
