"""A real agent and a real Mosquitto, with nothing going wrong but the messages."""

import csv
import json
import subprocess
import time
from datetime import UTC, datetime, timedelta

import pytest

from edge_agent.prognosis.alarm import AlarmRule
from tests.broker import Agent, Client, wait_for
from tests.gateway.plant import Systemd, asset, numbers, reading, undisturbed

pytestmark = pytest.mark.slow

PAYLOAD_KEYS = """
schema asset model seq timestamp time time_unit status rul rul_mean rul_p05
rul_p16 rul_p84 rul_p95 beyond_horizon state state_p05 state_p95 failure_probability lead_time
alarm life
"""


def test_run_gives_the_numbers_of_replay(site):
    site.start(asset("p") | asset("pump 8") | asset("d", model="dated.rul"))
    start = datetime(2024, 3, 1, tzinfo=UTC)
    rows = {name: [reading(1.5 * i + 7) for i in range(40)] for name in ("p", "pump 8")}
    rows["d"] = [
        {"when": (start + timedelta(minutes=50 * i)).isoformat(), "wear": i / 1000}
        for i in range(40)
    ]
    for index in range(40):
        for name in rows:
            site.scada.publish(f"plant/{name}", rows[name][index])

    for name, readings in rows.items():
        data = site.folder / "data.csv"
        with data.open("w", newline="") as file:
            writer = csv.DictWriter(file, ["unit", *readings[0]])
            writer.writeheader()
            writer.writerows({"unit": name, **one} for one in readings)
        model = site.folder / ("dated.rul" if name == "d" else "m.rul")
        output = subprocess.check_output(["edge-agent", "replay", model, data])
        replayed = [json.loads(line) for line in output.splitlines()]
        live = site.scada.wait_forecasts(name, 40)
        assert numbers(live) == numbers(replayed)
        assert [one["seq"] for one in live] == list(range(1, 41))
        assert list(live[0]) == PAYLOAD_KEYS.split()
    assert site.scada.forecasts("d")[1]["timestamp"] == "2024-03-01T00:50:00Z"

    health = site.scada.wait_health(lambda health: health["accepted"] == 120)
    assert (health["rejected"], health["reasons"], health["problems"]) == (0, {}, [])
    with Client(site.broker) as latecomer:
        assert [one["seq"] for one in latecomer.wait_forecasts("p", 40)] == [40]
        assert latecomer.wait_online()


def test_burst_beyond_the_brokers_queue_is_taken_whole_and_in_order(site, model):
    site.start()
    site.send("p", range(4000))
    forecasts = site.scada.wait_forecasts("p", 4000)
    assert numbers(forecasts) == undisturbed(model, "p", map(reading, range(4000)))


def test_many_assets_each_get_their_own_forecasts(site, model):
    names = [f"a{number}" for number in range(250)]
    site.start({name: asset(name, lead_time=5)[name] for name in names})
    for index in range(3):
        for name in names:
            site.scada.publish(f"plant/{name}", reading(index), wait=False)
    for name in names:
        tracker = model.track(name, AlarmRule(lead_time=5))
        expected = numbers(tracker.update(reading(index)).as_dict() for index in range(3))
        assert numbers(site.scada.wait_forecasts(name, 3)) == expected


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_garbage_is_counted_acknowledged_and_changes_no_forecast(site, model, version):
    garbage = {
        "not_utf8": b"\xff\xfe\x00\x80",
        "not_json": b'{"hours": 3',
        "wrong_type": b'{"hours": 1e3, "wear": [1]}',
        "not_finite": b'{"hours": 1e3, "wear": NaN}',
        "out_of_range": b'{"hours": 1e3, "wear": 1e18}',
        "too_deep": b"[" * 100_000,
        "out_of_order": b'{"hours": 0, "wear": 5}',
    }
    site.start(mqtt={"version": version})
    # Thirty rounds are more than the twenty messages that Mosquitto has in flight with 3.1.1.
    for index in range(30):
        site.scada.publish("plant/p", reading(index))
        for payload in garbage.values():
            site.scada.publish("plant/p", payload)
    site.scada.publish("plant/p", b" " * 5_000_000 + b'{"hours": 1e3, "wear": 1}')
    site.send("p", [30])

    forecasts = site.scada.wait_forecasts("p", 31)
    assert numbers(forecasts) == undisturbed(model, "p", map(reading, range(31)))
    health = site.scada.wait_health(lambda health: health["accepted"] == 31)
    assert health["reasons"] == dict.fromkeys(garbage, 30) | {"too_large": 1}
    assert health["rejected"] == 211
    assert 8 <= site.agent.log.count("rejected") <= 16


def test_agent_does_not_read_its_own_messages(site):
    site.start(asset("p", topic="#") | asset("q", topic="plant/+"))
    site.send("p", range(3))
    site.scada.wait_forecasts("q", 3)
    site.scada.wait_health(lambda health: health["accepted"] == 6)
    site.send("p", [3])
    assert site.scada.wait_health(lambda health: health["accepted"] == 8)["rejected"] == 0


def test_sigterm_ends_it_within_two_seconds_and_health_goes_offline(site):
    with Systemd(watchdog=60) as systemd:
        site.start(env=systemd.env)
        site.send("p", range(2000))
        site.scada.wait_forecasts("p", 1)
        began = time.monotonic()
        assert site.agent.stop() == 0
        assert time.monotonic() - began < 2
        site.scada.wait_online(False)
        wait_for(lambda: systemd.times("STOPPING=1"))
        assert systemd.log[0][1] == "READY=1"
    site.agent.start()
    assert [one["seq"] for one in site.scada.wait_forecasts("p", 2000)] == list(range(1, 2001))
    assert site.scada.wait_health(lambda health: health.get("accepted") == 2000)["rejected"] == 0


def test_sigterm_is_quick_with_a_frozen_broker_too(site):
    site.start()
    site.broker.freeze()
    began = time.monotonic()
    assert site.agent.stop() == 0
    assert time.monotonic() - began < 2
    site.broker.thaw()
    site.scada.wait_online(False)


def test_retained_reading_is_not_counted_again(site):
    site.prepare(asset("p") | asset("d", model="dated.rul"))
    site.scada.publish("plant/p", reading(500), retain=True)
    site.scada.publish("plant/d", {"wear": 0.1}, retain=True)
    site.agent.start()
    site.scada.wait_health(lambda health: health.get("accepted") == 2)
    site.scada.wait_forecasts("d", 1)
    site.restart()
    site.scada.publish("plant/p", reading(501))
    site.scada.publish("plant/d", {"wear": 0.11})
    site.scada.wait_forecasts("d", 2)
    site.restart()  # the retained ones are now older than the last
    assert site.agent.command("asset", "reset", "p").returncode == 0
    site.restart()  # and must not begin the new life either
    site.scada.publish("plant/d", {"wear": 0.12})
    site.scada.publish("plant/p", reading(0))

    assert [one["time"] for one in site.scada.wait_forecasts("p", 4)] == [500, 501, 0, 0]
    health = site.scada.wait_health(lambda health: health["accepted"] >= 6)
    assert (health["accepted"], health["rejected"]) == (6, 0)


def test_silence_turns_the_status_stale_once_with_a_new_seq(site):
    site.start(asset("p", stale_after="500ms"))
    site.send("p", [0])
    first, stale = site.scada.wait_forecasts("p", 2)
    assert stale == first | {"seq": 2, "status": "stale"}
    site.configure(asset("p"))
    site.restart()
    site.send("p", [1])
    last = site.scada.wait_forecasts("p", 3)[-1]
    assert (last["seq"], last["time"], last["status"]) == (3, 1, "ok")


def test_far_future_reading_is_held_across_a_crash_and_then_dropped(site, model):
    site.start()
    site.send("p", [0, 1, 2, 90_000])
    wait_for(lambda: "is far ahead" in site.agent.command("status").stdout)
    site.restart()
    site.send("p", [3, 4, 4000])
    wait_for(lambda: "is far ahead" in site.agent.command("status").stdout)
    site.restart()
    site.send("p", [4001])

    forecasts = site.scada.wait_forecasts("p", 7)
    assert numbers(forecasts) == undisturbed(model, "p", map(reading, [0, 1, 2, 3, 4, 4000, 4001]))
    assert site.scada.wait_health(lambda h: h["accepted"] == 7)["reasons"] == {"future": 1}


def test_jumps_of_the_gateways_clock_neither_age_nor_lock_out_an_asset(site, faults):
    site.start(asset("d", model="dated.rul"), env=faults)
    years = []
    for seq, jump in enumerate([0, 0, 10, 10, -20, -20, 0], start=1):
        (site.folder / "draft").write_text(str(jump * 365 * 86400))
        (site.folder / "draft").replace(site.folder / "clock")
        site.scada.publish("plant/d", {"wear": 0.0})
        latest = site.scada.wait_forecasts("d", seq)[-1]
        assert (latest["status"], latest["time"] < 0.1) == ("ok", True)
        years.append(int(latest["timestamp"][:4]))
    assert years[2] - years[4] in (29, 30)  # the agent really saw the jumps


def test_second_agent_on_the_same_store_is_refused(site):
    site.start()
    second = site.agent.command("run")
    assert second.returncode == 2
    assert "Another agent is already running" in second.stderr
    assert site.agent.status()["online"]


def test_reload_drops_old_subscriptions_and_refuses_a_bad_configuration(site):
    site.start(asset("p") | asset("q") | asset("r"), broker=["log_type all"])
    site.configure(asset("p", topic="plant/new") | asset("r"))
    site.agent.reload()
    wait_for(lambda: "rul-gw1 plant/q\n" in site.broker.log.read_text(), "an unsubscribe")
    site.send("new", [0])
    site.scada.wait_forecasts("p", 1)

    site.config.write_text(site.config.read_text().replace("topic", "topci"))
    site.agent.reload()
    (problem,) = site.scada.wait_health(lambda health: health["problems"])["problems"]
    assert 'Did you mean "topic"?' in problem
    site.send("new", [1])
    site.scada.wait_forecasts("p", 2)

    site.configure(asset("p", topic="plant/new"))  # r leaves while the agent is down
    site.restart()
    for old in "p", "q", "r":
        site.send(old, [5])
    site.send("new", [2])
    site.scada.wait_forecasts("p", 3)
    log = site.broker.log.read_text().splitlines()
    delivered = {line.split("'")[1] for line in log if "Sending PUBLISH to rul-gw1" in line}
    assert delivered == {"plant/new"}


def test_broken_model_stops_its_own_asset_and_loses_none_of_its_readings(site, model):
    (site.folder / "q.rul").write_bytes(good := (site.folder / "m.rul").read_bytes())
    site.start(asset("p") | asset("q", model="q.rul") | asset("never", model="absent.rul"))
    site.send("q", range(3))
    site.scada.wait_forecasts("q", 3)
    (site.folder / "q.rul").write_bytes(good[:100])
    site.restart()
    site.send("q", range(3, 6))
    site.send("p", range(3))
    site.scada.wait_forecasts("p", 3)
    problems = site.scada.wait_health(lambda health: health["accepted"] == 9)["problems"]
    assert [problem.partition(":")[0] for problem in problems] == ["q", "never"]
    assert len(site.scada.forecasts("q")) == 3

    (site.folder / "q.rul").write_bytes(good)
    site.agent.reload()
    forecasts = site.scada.wait_forecasts("q", 6)
    assert numbers(forecasts) == undisturbed(model, "q", map(reading, range(6)))


def test_state_folder_may_have_a_path_too_long_for_a_socket(site):
    site.start(agent={"state_dir": "x" * 150})
    assert site.agent.status()["running"]


def test_wrong_key_is_one_message_and_exit_status_2(site):
    site.prepare(mqtt={"hots": "127.0.0.1"})
    agent = Agent(site.config).start()
    assert agent.process.wait(60) == 2
    assert agent.log.count("\n") == 1
    assert 'Did you mean "host"?' in agent.log
    assert not (site.folder / "state").exists()
