"""Certificates made as mosquitto-tls(7) describes, and the advice for each failure of TLS."""

import ssl
import subprocess
from contextlib import contextmanager

import pytest

from edge_agent.config.schema import MqttSettings
from edge_agent.errors import UserError
from edge_agent.protocols.mqtt.client import Broker as BrokerSettings
from edge_agent.protocols.mqtt.one_off import subscribed
from tests.broker import Broker, require

KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")

    def openssl(line):
        command = [require("openssl"), *line.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for name, subject in {"ca": "ca", "stranger": "stranger"}.items():
        files = f"-keyout {name}.key -out {name}.crt"
        openssl(f"req -new -x509 -days 2 -extensions v3_ca {KEY} -subj /CN={subject} {files}")
    for name, subject, ca, days in [
        ("server", "localhost", "ca", 2),
        ("expired", "localhost", "ca", -1),
        ("elsewhere", "other.example", "ca", 2),
        ("address", "127.0.0.1", "ca", 2),
        ("namesake", "ca", "ca", 2),
        ("client", "gw1", "ca", 2),
        ("foreign", "gw1", "stranger", 2),
    ]:
        openssl(f"req -new {KEY} -subj /CN={subject} -keyout {name}.key -out {name}.csr")
        signer = f"-CA {ca}.crt -CAkey {ca}.key -CAcreateserial"
        openssl(f"x509 -req -in {name}.csr {signer} -out {name}.crt -days {days}")
    openssl("pkey -in client.key -aes256 -passout pass:secret -out locked.key")
    (folder / "locked.crt").write_bytes((folder / "client.crt").read_bytes())
    return folder


@pytest.fixture(autouse=True)
def strict_as_in_python_3_13(monkeypatch):
    usual = ssl.create_default_context

    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)


@contextmanager
def connected(folder, server="server", client="client", ca="ca", host="localhost"):
    lines = [f"cafile {folder}/ca.crt", "require_certificate true"]
    lines += [f"certfile {folder}/{server}.crt", f"keyfile {folder}/{server}.key"]
    files = {"ca_file": folder / f"{ca}.crt"} if ca else {}
    if client and ca:
        files |= {"cert_file": folder / f"{client}.crt", "key_file": folder / f"{client}.key"}
    with Broker(folder, *(lines if server else [])) as broker:
        settings = BrokerSettings.of(MqttSettings(host=host, port=broker.port, **files))
        with subscribed(settings, ["t"], print) as connection:
            yield connection


def test_certificates_made_as_the_mosquitto_manual_describes_are_accepted(folder):
    with connected(folder) as client:
        assert client.is_connected()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "advice"),
    [
        ({"ca": "stranger"}, "not trusted.*mqtt.ca_file to the CA that signed it"),
        ({"server": "elsewhere"}, "Hostname mismatch.*Set mqtt.host"),
        ({"server": "address", "host": "127.0.0.1"}, "address in subjectAltName"),
        ({"server": "expired"}, "expired. Renew the broker's"),
        ({"server": "namesake"}, "subject that differs"),
        ({"server": None}, "does not seem to use TLS"),
        ({"ca": None}, "whether it wants TLS"),
        ({"client": None}, "wants a client certificate. Set"),
        ({"client": "foreign"}, "does not trust the CA of mqtt.cert_file"),
        ({"client": "expired"}, "mqtt.cert_file has expired"),
        ({"client": "locked"}, "has a passphrase"),
    ],
)
def test_each_failure_names_its_own_cause(folder, wrong, advice):
    with pytest.raises(UserError, match=advice), connected(folder, **wrong):
        pass
