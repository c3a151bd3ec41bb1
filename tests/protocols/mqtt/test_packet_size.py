"""A real agent against Mosquitto's max_packet_size, which MQTT 5 announces and 3.1.1 does not."""

import pytest

from edge_agent.protocols.sparkplug import codec
from tests.broker import Client, wait_for
from tests.gateway.plant import asset

pytestmark = pytest.mark.slow

VERSIONS = pytest.mark.parametrize("version", ["auto", "3.1.1"])


def limit(site, size):
    """Restart the broker with another limit, while the agent cannot get there before SCADA."""
    with site.agent.paused():
        site.broker.kill()
        site.broker.configure(f"max_packet_size {size}")
        site.broker.start()
        return site.enter_context(Client(site.broker, ["rul/#", "spBv1.0/#"]))


@VERSIONS
def test_120_assets_and_a_long_health_fit_in_2048_bytes(site, version):
    names = [f"pump-{number:03}-of-the-north-line" for number in range(120)]
    assets = {name: asset(name)[name] for name in names}
    broken = {f"b{n}": {"model": f"absent-{n}-{'x' * 60}.rul", "topic": "t"} for n in range(15)}
    site.start(assets | broken, broker=["max_packet_size 2048"], mqtt={"version": version})
    site.send(names[-1], [0])
    site.scada.wait_forecasts(names[-1], 1)
    health = site.scada.wait_health(lambda health: health.get("accepted"))
    assert "absent-" in health["problems"][0]
    assert "edge-agent status" in health["problems"][-1]
    assert len(site.agent.status()["problems"]) == 15

    connections = site.agent.log.count("Connected")
    site.configure(asset("p"), mqtt={"version": version})
    site.agent.reload()
    site.scada.wait_health(lambda health: health.get("assets") == 1)
    assert site.agent.log.count("Connected") == connections
    assert connections == 1 or version == "3.1.1"


@VERSIONS
def test_forecasts_over_the_limit_wait_for_a_higher_one(site, version):
    site.start(broker=["max_packet_size 400"], mqtt={"version": version})
    site.send("p", range(5))
    site.agent.wait_log("maximum packet size")
    site.scada.wait_health(lambda health: "rul/gw1/p/rul" in str(health.get("problems")))
    site.send("p", [5])
    wait_for(lambda: site.agent.status()["backlog"] == 6)
    scada = limit(site, 2048)
    assert [one["seq"] for one in scada.wait_forecasts("p", 6)] == [1, 2, 3, 4, 5, 6]
    scada.wait_health(lambda h: h.get("problems") == [] and h["dropped_forecasts"] == 0)


@VERSIONS
def test_sparkplug_birth_over_the_limit_is_named_and_its_backlog_waits(site, version):
    sections = {"mqtt": {"version": version}, "sparkplug": {"group": "g"}}
    site.start(broker=["max_packet_size 900"], **sections)
    site.scada.wait_health(lambda health: "DBIRTH/gw1/p" in str(health.get("problems")))
    assert site.agent.log.count("is born") == 1 or version == "3.1.1"
    site.send("p", range(3))
    site.scada.wait_forecasts("p", 3)
    host = limit(site, 4096)
    data = host.received["spBv1.0/g/DDATA/gw1/p"]
    wait_for(lambda: len(data) >= 3)
    metrics = [metric for payload in data for metric in codec.decode(payload).metrics]
    assert [one.value for one in metrics if one.name == "seq"] == [1, 2, 3]
    host.wait_health(lambda health: health.get("problems") == [])
