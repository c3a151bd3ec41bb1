"""When the agent feeds the watchdog: under a flood, and not with a dead link."""

import json
import re
import socket
import struct
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pytest

from tests.broker import Agent, wait_for
from tests.gateway.plant import Systemd, asset
from tests.models import wiener_model

pytestmark = pytest.mark.slow


def resident_mb(process, field="VmRSS"):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1024


def flood(broker, seconds, qos, padding, rate):
    """Publish from a bare socket, which is faster than any client. Returns how many were sent."""

    def packet(kind, body):
        size, length = len(body), b""
        while size > 127:
            size, length = size >> 7, length + bytes([size & 127 | 128])
        return bytes([kind]) + length + bytes([size]) + body

    with socket.create_connection(("127.0.0.1", broker.port)) as line:
        line.sendall(packet(0x10, b"\0\4MQTT\4\2\0\0\0\5flood"))
        began, sent = time.monotonic(), 0
        while (elapsed := time.monotonic() - began) < seconds:
            burst = []
            for index in range(sent, min(int(rate * elapsed), sent + 1000)):
                payload = json.dumps({"hours": index / 1000, "wear": 0.0}).encode() + b" " * padding
                packet_id = struct.pack(">H", index % 65535 + 1) if qos else b""
                burst.append(packet(0x30 | qos << 1, b"\0\7plant/p" + packet_id + payload))
            line.sendall(b"".join(burst))
            sent += len(burst)
            with suppress(BlockingIOError):
                line.recv(1 << 20, socket.MSG_DONTWAIT)
            time.sleep(0.005)
    return sent


@pytest.mark.parametrize(
    ("seconds", "qos", "padding", "particles", "rate"),
    [
        (3, 1, 5000, 100_000, 6000),
        pytest.param(60, 1, 0, 1000, 40_000, marks=pytest.mark.soak),
        pytest.param(60, 0, 0, 1000, 40_000, marks=pytest.mark.soak),
    ],
)
def test_flood_leaves_memory_bounded_and_the_watchdog_fed(
    site, seconds, qos, padding, particles, rate
):
    wiener_model(site.folder / "m.rul", drift=0.001, particles=particles)
    with Systemd(watchdog=4) as systemd:
        site.start(env=systemd.env)
        before = resident_mb(site.agent.process)
        offered = flood(site.broker, seconds, qos, padding, rate)
        taken, growth = site.kept(), resident_mb(site.agent.process, "VmHWM") - before
        fed = [*systemd.times("WATCHDOG=1"), time.monotonic()]
        began = time.monotonic()
        assert site.agent.stop() == 0
        stopping = time.monotonic() - began
    longest_unfed = max(later - earlier for earlier, later in pairwise(fed))
    seen = len(site.scada.received["rul/gw1/p/rul"])
    print(f"{offered=} {taken=} {seen=} {growth=:.1f} MB {longest_unfed=:.2f} s {stopping=:.2f} s")
    assert offered > 10 * taken > 0
    assert growth < 45
    assert longest_unfed < 4
    assert stopping < 2
    site.scada.wait_online(False)


def test_forecasts_get_out_while_a_flood_at_qos_0_blocks_the_brokers_answers(site):
    wiener_model(site.folder / "m.rul", drift=0.001, particles=100_000)
    site.start()
    flood(site.broker, 1.5, qos=0, padding=5000, rate=8000)
    site.agent.wait_log("bypass")
    wanted = site.kept() + 100
    forecasts = site.scada.wait_forecasts("p", wanted)
    assert [one["seq"] for one in forecasts] == list(range(1, len(forecasts) + 1))
    assert site.agent.stop() == 0
    assert (
        site.scada.wait_online(False)["accepted"] >= wanted
    )  # its last health message, not its will


@pytest.mark.parametrize("connected", [True, False])
def test_log_has_priorities_for_the_journal_and_times_elsewhere(site, connected):
    site.prepare(asset("p", model="absent.rul"))
    (log := site.config.with_suffix(".log")).touch()
    stream = f"{log.stat().st_dev}:{log.stat().st_ino + (not connected)}"
    with Agent(site.config, env={"JOURNAL_STREAM": stream}) as agent:
        agent.wait_log("has started")
    assert re.match(r"<3>p: " if connected else r"\d{4}-.* ERROR p: ", agent.log)


def test_process_ends_when_the_links_thread_dies(site):
    patch = site.folder / "sitecustomize.py"
    patch.write_text(
        "from edge_agent.protocols.mqtt.link import Link\n"
        "def die(*_): raise SystemExit\n"
        "Link._on_message = die\n"
    )
    with Systemd(watchdog=0.4) as systemd:
        site.start(env={"PYTHONPATH": str(site.folder), **systemd.env})
        wait_for(lambda: len(systemd.times("WATCHDOG=1")) > 2)
        site.send("p", [0])
        assert site.agent.process.wait(60) == 1
    assert "thread has died" in site.agent.log
    site.scada.wait_online(False)
