"""Crashes, power cuts, full disks and lost brokers, against real processes."""

import random
import resource
import signal
import socket
import sqlite3
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest

from tests.broker import Broker, Client, wait_for
from tests.gateway.plant import asset, numbers, reading, undisturbed

pytestmark = pytest.mark.slow

ROOMY = ["max_queued_messages 0"]  # the broker keeps all that comes while the agent is down
ASSETS = asset("a") | asset("b") | asset("c") | asset("stamped", model="dated.rul")


def short_and_long(short, long):
    return [short, pytest.param(long, marks=pytest.mark.soak)]


@contextmanager
def streaming(site):
    """Readings for all ASSETS, for as long as the block runs. Yields the list of those sent."""
    sent, done = [], threading.Event()

    def stream():
        while len(sent) < 30_000 and not done.wait(0.05):
            for name in "abc":
                site.scada.publish(f"plant/{name}", reading(len(sent)), wait=False)
            # Always the same bytes, and no time: only its packet id tells it from a repeat.
            site.scada.publish("plant/stamped", {"wear": 0.0})
            sent.append(len(sent))

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        yield sent
    finally:
        done.set()
        thread.join()


def kill_at_a_random_moment(site, chance):
    """Mostly while it works, sometimes while it starts."""
    seen = site.scada.received["rul/gw1/a/rul"]
    before, connections = len(seen), site.agent.log.count("Connected")
    if chance.random() < 0.8:
        wait_for(lambda: site.agent.log.count("Connected") > connections and len(seen) > before)
    time.sleep(chance.uniform(0, 0.4) * chance.random())
    site.agent.kill()


def assert_nothing_lost_or_doubled(site, model, sent):
    for name in ASSETS:
        forecasts = site.scada.wait_forecasts(name, len(sent))
        assert [one["seq"] for one in forecasts] == list(range(1, len(sent) + 1))
        if name != "stamped":
            assert numbers(forecasts) == undisturbed(model, name, map(reading, sent))
    site.send("a", [len(sent)])  # behind all that the broker could still repeat
    site.scada.wait_forecasts("a", len(sent) + 1)
    status = site.agent.status()
    assert (status["accepted"], status["rejected"]) == (4 * len(sent) + 1, 0)
    assert "Traceback" not in site.agent.log
    assert "damaged" not in site.agent.log


@pytest.mark.parametrize(
    ("kills", "version"),
    [
        (5, "5"),
        pytest.param(200, "5", marks=pytest.mark.soak),
        pytest.param(50, "3.1.1", marks=pytest.mark.soak),
    ],
)
def test_kill_9_at_random_moments_changes_no_forecast(site, model, kills, version):
    chance = random.Random(kills)
    site.start(ASSETS, broker=ROOMY, mqtt={"version": version})
    site.agent.kill()
    with streaming(site) as sent:
        for _ in range(kills):
            site.agent.start()
            kill_at_a_random_moment(site, chance)
    site.agent.start()
    assert_nothing_lost_or_doubled(site, model, sent)
    repeats = sum(len(site.scada.received[f"rul/gw1/{n}/rul"]) - len(sent) for n in ASSETS) - 1
    print(f"{kills} kills, {4 * len(sent)} readings, {repeats} identical repeats")


@contextmanager
def one_way_relay(broker):
    """A relay to the broker. Once `cut` is set, nothing that the agent sends gets through."""
    cut = threading.Event()

    def carry(source, sink, droppable):
        with suppress(OSError):
            while data := source.recv(65536):
                if not (droppable and cut.is_set()):
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def relay():
        with server.accept()[0] as agent, socket.create_connection(target) as far:
            threading.Thread(target=carry, args=(far, agent, False), daemon=True).start()
            carry(agent, far, True)

    target = "127.0.0.1", broker.port
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=relay, daemon=True).start()
        yield server.getsockname()[1], cut


def test_messages_that_were_stored_but_not_acknowledged_count_once(site):
    site.prepare(ASSETS, broker=["log_type all"])
    with one_way_relay(site.broker) as (port, cut):
        site.configure(ASSETS, mqtt={"port": port})
        site.agent.start()
        site.scada.wait_online()
        cut.set()
        for _ in range(600):
            site.scada.publish("plant/stamped", {"wear": 0.0})
        wait_for(lambda: site.kept() == 600)
        site.configure(ASSETS)
        site.restart()
    site.scada.publish("plant/stamped", {"wear": 0.0})
    site.send("a", [0])
    site.scada.wait_forecasts("a", 1)
    assert site.broker.log.read_text().count("Sending PUBLISH to rul-gw1 (d1") == 600
    assert [one["seq"] for one in site.scada.forecasts("stamped")] == list(range(1, 602))


def cut_the_power(site, chance, survival):
    """Leave what was synced, and each later sector only by luck. Returns how many were lost."""
    lost = 0
    for name in "store.db", "store.db-wal":
        file, synced = site.store.with_name(name), site.folder / "synced" / name
        written = file.read_bytes() if file.exists() else b""
        safe = synced.read_bytes() if synced.exists() else b""
        left = bytearray(safe.ljust(chance.randint(0, len(written)) if survival else 0, b"\0"))
        for start in range(0, len(written), 512):
            sector = slice(start, start + 512)
            if written[sector] != safe[sector]:
                if chance.random() < survival and start < len(left):
                    left[sector] = written[sector]
                else:
                    lost += 1
        for copy in file, synced:
            copy.write_bytes(left)
    return lost


def start_with_a_recording_disk(site, faults):
    site.start(ASSETS, broker=ROOMY, env=faults, agent={"commit_interval": 0, "max_store_mb": 8})
    site.agent.stop()
    (site.folder / "synced").mkdir()
    (site.folder / "synced" / "store.db").write_bytes(site.store.read_bytes())


@pytest.mark.parametrize("cuts", short_and_long(5, 100))
def test_power_cuts_lose_no_acknowledged_reading(site, model, faults, cuts):
    chance, lost = random.Random(cuts), []
    start_with_a_recording_disk(site, faults)
    with streaming(site) as sent:
        for cut in range(cuts):
            # A random moment seldom falls inside a write, so most cuts count the writes.
            (site.folder / "fuse").write_text(str(chance.randint(1, 300) if cut % 4 else 0))
            site.agent.start()
            if cut % 4:
                assert site.agent.process.wait(60) == -signal.SIGKILL
            else:
                kill_at_a_random_moment(site, chance)
            lost.append(cut_the_power(site, chance, chance.choice([0, 0.5, 0.95])))
    (site.folder / "fuse").unlink()
    assert any(lost)
    site.agent.start()
    assert_nothing_lost_or_doubled(site, model, sent)
    print(f"{cuts} cuts, {sum(map(bool, lost))} lost unsynced writes; {4 * len(sent)} readings")


def test_the_simulated_power_cut_does_lose_what_was_not_synced(site, faults):
    start_with_a_recording_disk(site, faults)
    (site.folder / "synced").rename(site.folder / "away")
    site.agent.start()
    site.send("a", range(5))
    site.scada.wait_forecasts("a", 5)
    site.agent.kill()
    (site.folder / "away").rename(site.folder / "synced")
    assert cut_the_power(site, random.Random(0), survival=0) > 0
    assert site.kept() == 0


@pytest.mark.parametrize(("cause", "crash"), [("no space", False), ("file too large", True)])
def test_full_disk_acknowledges_nothing_and_recovers(site, model, faults, cause, crash):
    def set_full(full):
        if cause == "no space":
            (site.folder / "full").touch() if full else (site.folder / "full").unlink()
        else:  # the kernel itself refuses, with no library in between
            limit = 2000 if full else resource.RLIM_INFINITY
            pid = site.agent.process.pid
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))

    def acknowledged():
        return site.broker.log.read_text().count("Received PUBACK from rul-gw1")

    site.start(env=faults if cause == "no space" else None, broker=["log_type all"])
    site.send("p", range(10))
    wait_for(lambda: acknowledged() == 10)
    set_full(True)
    site.send("p", range(10, 50))
    (problem,) = site.scada.wait_health(lambda health: health["problems"])["problems"]
    assert "Free some room" in problem
    assert site.agent.status()["problems"] == [problem]
    assert (acknowledged(), site.kept()) == (10, 10)
    assert len(site.scada.wait_forecasts("p", 10)) == 10

    set_full(False)
    if crash:
        site.restart()
    forecasts = site.scada.wait_forecasts("p", 50)
    assert numbers(forecasts) == undisturbed(model, "p", map(reading, range(50)))
    site.scada.wait_health(lambda health: health["problems"] == [] and health["accepted"] == 50)


def test_agent_starts_before_the_broker(site):
    site.prepare()
    site.broker.kill()
    site.agent.start()
    site.agent.wait_log("Cannot reach the broker")
    status = site.agent.status()
    assert (status["running"], status["online"]) == (True, False)
    site.broker.start()
    assert site.scada.wait_online()["problems"] == []


def test_broker_that_restarts_empty_gets_subscriptions_and_retained_forecasts_again(site):
    site.start()
    site.send("p", range(5))
    before = site.scada.wait_forecasts("p", 5)
    site.scada.wait_health(lambda health: health["accepted"] == 5 and not health["backlog"])
    site.broker.kill()
    site.broker.start()
    with Client(site.broker) as scada:
        scada.wait_online()
        assert scada.wait_forecasts("p", 5) == before[-1:]
        scada.publish("plant/p", reading(5))
        assert scada.wait_forecasts("p", 6)[-1]["time"] == 5


@pytest.mark.parametrize("rounds", short_and_long(1, 20))
def test_forecasts_wait_out_a_lost_broker_a_reload_and_a_crash(site, model, rounds):
    """The broker freezes with the readings delivered and their forecasts not, and then dies."""
    site.start(agent={"commit_interval": 0.5})
    for count in range(300, 300 * rounds + 1, 300):
        site.agent.process.send_signal(signal.SIGSTOP)
        site.send("p", range(count - 300, count))
        site.broker.freeze()
        site.agent.process.send_signal(signal.SIGCONT)
        wait_for(lambda count=count: site.kept() == count)
        site.broker.kill()
        site.agent.reload()
        wait_for(lambda: site.agent.status()["backlog"] >= 300)
        if count % 600:
            site.agent.kill()
        else:
            site.agent.process.send_signal(signal.SIGSTOP)
        # SCADA must be back first, or it is the broker that has nobody to give them to.
        site.broker.start()
        site.scada.wait_subscribed()
        site.agent.start() if count % 600 else site.agent.process.send_signal(signal.SIGCONT)
        site.scada.wait_forecasts("p", count)
        site.scada.wait_health(
            lambda h, count=count: h.get("accepted") == count and not h["backlog"]
        )
    forecasts = site.scada.forecasts("p")
    assert numbers(forecasts) == undisturbed(model, "p", map(reading, range(count)))


@pytest.mark.parametrize("freezes", short_and_long(1, 10))
def test_frozen_broker_is_noticed_and_nothing_is_lost(site, model, freezes):
    site.start(ASSETS, broker=ROOMY, mqtt={"keepalive": 1})
    with streaming(site) as sent:
        for _ in range(freezes):
            site.scada.wait_forecasts("a", len(sent) + 10)
            noticed = site.agent.log.count("went silent")
            site.broker.freeze()
            wait_for(lambda noticed=noticed: site.agent.log.count("went silent") > noticed)
            site.broker.thaw()
    assert_nothing_lost_or_doubled(site, model, sent)


def test_reload_onto_another_broker_takes_the_backlog_along(site):
    site.start()
    site.send("p", range(3))
    site.scada.wait_forecasts("p", 3)
    with Broker(site.folder) as other, Client(other) as scada:
        site.configure(asset("p"), mqtt={"port": other.port})
        site.agent.reload()
        site.scada.wait_online(False)
        scada.wait_online()
        scada.publish("plant/p", reading(3))
        assert [one["seq"] for one in scada.wait_forecasts("p", 4)][-2:] == [3, 4]


def test_damaged_store_is_set_aside_and_the_agent_goes_on_from_what_is_left(site, model):
    site.start()
    site.send("p", range(20))
    site.scada.wait_forecasts("p", 20)
    site.agent.stop()
    site.store.write_bytes(damaged := b"\xff" * 4096 + site.store.read_bytes()[4096:])
    assert "damaged" in site.agent.status()["problems"][0]

    site.agent.start()
    site.send("p", range(20, 25))
    forecasts = site.scada.wait_forecasts("p", 25)
    assert numbers(forecasts) == undisturbed(model, "p", map(reading, range(25)))
    (aside,) = site.store.parent.glob("damaged-*")
    assert (aside / "store.db").read_bytes() == damaged
    assert str(aside) in site.scada.wait_online()["problems"][0]


def test_damage_that_shows_only_while_it_runs_is_recovered_without_a_restart(site, model):
    site.start()
    site.send("p", range(10))
    site.scada.wait_forecasts("p", 10)
    site.agent.kill()
    with closing(sqlite3.connect(site.store)) as store, store:
        store.execute("UPDATE journal SET inputs = x'00' WHERE age = 3")
    site.agent.start()
    site.send("p", [10])
    left = [index for index in range(11) if index != 3]
    last = numbers(site.scada.wait_forecasts("p", 11))[-1]
    assert last == undisturbed(model, "p", map(reading, left))[-1]
    assert "Recovered: " in site.agent.log


def test_old_damage_that_only_a_command_meets_is_recovered_at_the_next_start(site):
    site.start()
    site.send("p", range(200))
    site.scada.wait_forecasts("p", 200)
    site.agent.stop()
    with closing(sqlite3.connect(site.store)) as store, store:
        store.execute("UPDATE journal SET age = 3.5 WHERE age = 3")
    assert "restart the agent" in site.agent.command("export").stderr
    site.agent.start()
    site.agent.wait_log("Recovered: 199 readings")
    assert "Wrote 199 readings" in site.agent.command("export").stderr
