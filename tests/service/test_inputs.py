"""A real agent among a plant's formats, a Modbus server and Mosquitto."""

import csv
import json
import math
import struct
import subprocess
import threading
from datetime import datetime

import pytest

from edge_agent.inputs.formats import FORMATS
from tests.broker import free_port, wait_for
from tests.gateway.plant import asset, numbers, reading, undisturbed
from tests.models import wiener_model
from tests.plant import START, ModbusServer, kepware, published

pytestmark = pytest.mark.slow

FORMS = [*FORMATS, "nested"]


def replayed(folder, model, name, rows):
    with (folder / "rows.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    command = ["edge-agent", "replay", folder / model, folder / "rows.csv", "--asset", name]
    return numbers(map(json.loads, subprocess.check_output(command).splitlines()))


def registers(port, **tags):
    return {"modbus": {"host": "127.0.0.1", "port": port, "interval": "10ms"}, "tags": tags}


def test_every_format_and_modbus_give_the_forecasts_of_replay(site):
    wiener_model(site.folder / "two.rul", conditions=("load",), drift=0.05, particles=100)
    # Sixty-fourths survive 32 bits. The load seldom changes, and one value is of bad quality.
    rows = [
        {"hours": n + 1, "wear": None if n == 9 else round(3 * n + 4 * math.sin(n)) / 64}
        | {"load": n // 7 - 2}
        for n in range(29)
    ]
    plant = {form: published(form, form, rows) for form in FORMS}
    assets = {form: {"model": "two.rul", **settings} for form, (settings, _) in plant.items()}
    with ModbusServer() as plc:

        def show(row):
            wear = struct.pack(">f", math.nan if row["wear"] is None else row["wear"])
            high, low = struct.unpack(">2H", wear)
            plc.set(holding={0: [0, row["hours"], low, high, row["load"] * 10 % 65_536]})

        show(rows[0])
        assets["modbus"] = {"model": "two.rul"} | registers(
            plc.port,
            hours={"holding": 0, "type": "uint32"},
            wear={"holding": 2, "type": "float32", "word_order": "little"},
            load={"holding": 4, "type": "int16", "scale": 0.1},
        )
        site.start(assets)
        for _, messages in plant.values():
            for message in messages:
                site.scada.publish(*message)
        for seq, row in enumerate(rows, 1):
            show(row)
            site.scada.wait_forecasts("modbus", seq)
    for name in assets:
        live = site.scada.wait_forecasts(name, len(rows))
        assert numbers(live) == replayed(site.folder, "two.rul", name, rows), name
    assert site.agent.status()["rejected"] == 0


def test_half_a_reading_and_an_open_window_survive_kill_9(site, model):
    site.start(
        asset("v", topic="plant/v/+", format="value", wait="1h")
        | asset("w", window=10)
        | asset("last")
    )
    site.scada.publish("plant/v/hours", 5)
    site.scada.publish("plant/w", {"hours": 1, "wear": 0.25})
    site.send("last", [1])
    site.scada.wait_forecasts("last", 1)
    site.restart()
    site.scada.publish("plant/v/wear", 0.5)
    site.scada.publish("plant/w", [{"hours": 9, "wear": 0.75}, {"hours": 10, "wear": 9}])
    expected = {
        "v": [{"hours": 5, "wear": 0.5}],
        "w": [{"hours": 9, "wear": 0.5}],
    }
    for name, rows in expected.items():
        live = site.scada.wait_forecasts(name, len(rows))
        assert numbers(live) == undisturbed(model, name, rows)


def test_reading_whose_sensor_did_not_change_comes_when_the_wait_is_over(site, model):
    site.start(asset("p", format="kepware", wait="0.2s"))
    site.scada.publish("plant/p", kepware(0, hours=1, wear=0.5))
    site.scada.publish("plant/p", kepware(1, hours=2))
    rows = [{"hours": 1, "wear": 0.5}, {"hours": 2, "wear": 0.5}]
    assert numbers(site.scada.wait_forecasts("p", 2)) == undisturbed(model, "p", rows)


def test_status_names_asset_cause_and_nearest_tag_while_others_go_on(site):
    tags = {"hours": "L1.P7.Hours", "wear": "L1.P7.Wear"}
    line, port = {"topic": "plant/line", "format": "kepware"}, free_port()
    site.start(
        asset("good", **line, tags=tags)
        | asset("typo", **line, tags=tags | {"wear": "L1.P7.Waer"})
        | asset("shape", topic="plant/line", tags=tags)
        | asset("quiet")
        | {"dead": {"model": "m.rul"} | registers(port, hours={"holding": 0}, wear={"holding": 1})}
    )
    for n in range(3):
        site.scada.publish("plant/line", kepware(n, **{"L1.P7.Hours": n, "L1.P7.Wear": 0.1}))
    site.scada.wait_forecasts("good", 3)
    site.scada.wait_health(lambda health: health["problems"])
    text = site.agent.command("status").stdout
    assert 'typo: The tag "L1.P7.Waer" has not been seen. Did you mean "L1.P7.Wear"?' in text
    assert any("shape: " in one and 'set format = "kepware"' in one for one in text.splitlines())
    assert f"dead: The Modbus server 127.0.0.1:{port} cannot be read: Connection refused" in text
    assert "quiet listens to plant/quiet" in text
    assert "good:" not in text


def test_modbus_asset_comes_and_goes_with_a_reload(site):
    with ModbusServer() as plc:
        site.start()
        polled = {"model": "m.rul"} | registers(plc.port, hours={"holding": 0}, wear={"holding": 1})
        site.configure(asset("p") | {"plc": polled})
        site.agent.reload()
        site.scada.wait_forecasts("plc", 1)
    site.scada.wait_health(lambda health: health["problems"])
    assert site.agent.command("asset", "remove", "plc").returncode == 0
    site.scada.wait_health(lambda health: not health["problems"])


def test_stopped_machine_that_still_sends_is_not_stale(site):
    site.start(asset("p", running="on", stale_after="2s") | asset("q", stale_after="2.5s"))
    for name in "pq":
        site.scada.publish(f"plant/{name}", reading(1) | {"on": True})

    def silent_one_is_stale():
        site.scada.publish("plant/p", {"on": False})
        return len(site.scada.forecasts("q")) == 2

    wait_for(silent_one_is_stale)
    assert len(site.scada.forecasts("p")) == 1
    assert site.scada.wait_forecasts("p", 2)[-1]["status"] == "stale"


def test_alarm_and_the_wait_for_it_survive_kill_9(site):
    # Failure within this lead time is all but certain from the first forecast on.
    site.start(asset("p", lead_time=40_000, raise_delay=2.5))
    for hours in range(5):
        site.send("p", [hours])
        forecasts = site.scada.wait_forecasts("p", hours + 1)
        if hours in (2, 3):
            site.restart()
    assert all(one["failure_probability"] > 0.9 for one in forecasts)
    assert [one["alarm"] for one in forecasts] == ["none"] * 3 + ["critical"] * 2


def test_expected_date_follows_use_and_survives_a_restart(site):
    site.start(asset("p", format="kepware"))
    for day in range(4):
        site.scada.publish("plant/p", kepware(day * 86_400, **reading(8 * day)))
        forecasts = site.scada.wait_forecasts("p", day + 1)
        if day == 2:
            site.restart()
    first, last = forecasts[0], forecasts[-1]
    assert "expected_date" not in first
    assert last["use_per_day"] == pytest.approx(8)
    days = (datetime.fromisoformat(last["expected_date"]).timestamp() - START) / 86_400
    assert days == pytest.approx(3 + last["rul"] / 8)


def test_probe_prints_a_configuration_that_gives_a_forecast(site):
    site.prepare(asset("other"))
    done = threading.Event()

    def plant():
        for n in range(1, 6000):
            tags = {
                f"L1.Pump{k}.{tag}": v for k in (7, 8) for tag, v in [("RunHours", n), ("Wear", 0)]
            }
            site.scada.publish("plant/line1", kepware(n, **tags))
            if done.wait(0.02):
                return

    thread = threading.Thread(target=plant)
    thread.start()
    try:
        model = site.folder / "m.rul"
        probe = site.agent.command("probe", "--model", model, "--asset", "pump8", "--seconds", 1)
        assert "plant/line1  (kepware)" in probe.stderr
        assert 'hours = "L1.Pump8.RunHours"' in probe.stdout
        site.config.write_text(site.config.read_text() + probe.stdout)
        site.agent.start()
        site.scada.wait_forecasts("pump8", 1)
    finally:
        done.set()
        thread.join()


def test_probe_says_what_to_do_when_nothing_arrives_or_nobody_listens(site):
    site.prepare()
    silent = site.agent.command("probe", "plant/#", "--seconds", 0.1)
    site.broker.kill()
    absent = site.agent.command("probe")
    assert (silent.returncode, absent.returncode) == (2, 2)
    assert "Nothing arrived on plant/#" in silent.stderr
    assert "Cannot reach the broker" in absent.stderr
