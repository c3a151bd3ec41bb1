"""TLS, passwords and refusals, against Mosquitto."""

import json
import subprocess
from pathlib import Path

import pytest

from edge_agent.config.schema import MqttSettings
from edge_agent.errors import UserError
from edge_agent.protocols.mqtt.client import Broker as BrokerSettings
from edge_agent.protocols.mqtt.client import check_secrets
from tests.broker import Agent, Broker, Client, free_port, missing, require, wait_for, write_config
from tests.gateway.plant import asset, reading

SECRET = "c0rrect horse"


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")

    def make(name, *options):
        command = [
            require("openssl"),
            "req",
            "-x509",
            "-days",
            "2",
            "-nodes",
            "-subj",
            f"/CN={name}",
        ]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.pem", *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for authority in "ca", "stranger":
        make(authority, "-addext", "keyUsage=keyCertSign")
    signed = "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
    make("broker", *signed, "-addext", "subjectAltName=DNS:localhost")
    make("gateway", *signed)
    return folder


@pytest.mark.slow
def test_tls_checks_the_authority_and_the_host_name_and_shows_a_certificate(site, certificates):
    port = free_port()
    listener = [f"listener {port} 127.0.0.1", "require_certificate true"]
    files = {"cafile": "ca.pem", "certfile": "broker.pem", "keyfile": "broker.key"}
    listener += [f"{key} {certificates / name}" for key, name in files.items()]
    files = {"ca_file": "ca.pem", "cert_file": "gateway.pem", "key_file": "gateway.key"}
    good = {"host": "localhost", "port": port}
    good |= {key: str(certificates / name) for key, name in files.items()}

    site.prepare(broker=listener, mqtt=good | {"host": "127.0.0.1"})
    site.agent.start()
    site.agent.wait_log("IP address mismatch")
    for wrong, complaint in [
        (good | {"ca_file": str(certificates / "stranger.pem")}, "not trusted: self"),
        ({key: good[key] for key in ("host", "port", "ca_file")}, "a client certificate"),
    ]:
        site.configure(asset("p"), mqtt=wrong)
        site.agent.reload()
        site.agent.wait_log(complaint)
    assert site.scada.health() == {}

    site.configure(asset("p"), mqtt=good, sparkplug={"group": "g"})
    site.agent.reload()
    site.scada.wait_online()
    site.send("p", range(300))
    assert len(site.scada.wait_forecasts("p", 300)) == 300
    site.agent.wait_log("edge node g/gw1 is born")


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({"ca_file": "absent.pem"}, "mqtt.ca_file is .* cannot be read"),
        ({"ca_file": "ca.key"}, "holds no certificate"),
        ({"cert_file": "gateway.pem", "key_file": "ca.key"}, "not a certificate and its key"),
        ({"password_file": "absent"}, "mqtt.password_file is .* cannot be read"),
    ],
)
def test_unusable_secret_is_refused_by_name(certificates, files, complaint):
    paths = {key: certificates / name for key, name in files.items()}
    with pytest.raises(UserError, match=complaint):
        check_secrets(BrokerSettings.of(MqttSettings(username="u", **paths)))


@pytest.mark.slow
def test_login_and_the_shipped_acl(tmp_path, model):
    accounts, acl = tmp_path / "accounts", Path("firmware_config/mosquitto.acl").absolute()
    accounts.write_text("".join(f"{user}:{SECRET}\n" for user in ("edge-agent", "plant", "scada")))
    subprocess.run([require("mosquitto_passwd"), "-U", accounts], check=True)
    credential = tmp_path / "mqtt-password"
    credential.write_text("wr0ng horse\n")
    rules = "allow_anonymous false", f"password_file {accounts}", f"acl_file {acl}"
    with (
        Broker(tmp_path, *rules) as broker,
        Client(broker, login=("scada", SECRET)) as scada,
        Client(broker, (), login=("plant", SECRET)) as plant,
    ):
        config = write_config(tmp_path, broker, asset("p"), mqtt={"username": "edge-agent"})
        with Agent(config, env={"CREDENTIALS_DIRECTORY": str(tmp_path)}) as agent:
            agent.wait_log('refused the login of user "edge-agent"')
            shown = agent.command("status").stdout
            assert "refused the login" in shown
            credential.write_text(SECRET + "\n")  # read again at each try
            scada.wait_online()
            plant.publish("rul/gw1/p/rul", {"seq": 99})
            plant.publish("plant/p", reading(0))
            assert [one["seq"] for one in scada.wait_forecasts("p", 1)] == [1]

            login = {"username": "edge-agent", "password_file": "mqtt-password"}
            write_config(tmp_path, broker, asset("p"), mqtt=login, agent={"id": "gw2"})
            agent.reload()
            agent.wait_log("refused a message on rul/gw2/")
            shown += agent.command("config", "get", "mqtt").stdout
            assert "password_file" in shown
            assert "horse" not in shown + agent.log + str(scada.received)


def test_refused_subscription_is_reported_by_name_and_the_others_work(site):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        missing("Mosquitto's dynamic security plugin")
    allowed = "publishClientSend", "publishClientReceive", "subscribe", "unsubscribe"
    ban = {"acltype": "subscribeLiteral", "topic": "plant/q", "allow": False}
    rules = {
        "defaultACLAccess": dict.fromkeys(allowed, True),
        "roles": [{"rolename": "anyone", "acls": [ban]}],
        "groups": [{"groupname": "anyone", "roles": [{"rolename": "anyone"}]}],
        "anonymousGroup": "anyone",
    }
    (file := site.folder / "rules.json").write_text(json.dumps(rules))
    site.start(
        asset("p") | asset("q"), broker=[f"plugin {plugin}", f"plugin_opt_config_file {file}"]
    )
    (problem,) = wait_for(lambda: site.scada.health()["problems"])
    assert "refused the subscription to plant/q." in problem
    site.send("p", [0])
    site.scada.wait_forecasts("p", 1)
