"""Replacements and repairs that the gateway notices, and the payload's `life`."""

import json
import math
import shlex
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest
from click.testing import CliRunner

from edge_agent.bundle.writer import assemble, save_model
from edge_agent.cli.main import main
from edge_agent.prognosis.renewal.wear import WearIndex
from edge_agent.store import recovery
from tests.broker import write_config
from tests.gateway.plant import Bench, asset, numbers, undisturbed
from tests.models import wiener_model

LIFE = 100
WEAR = WearIndex(new=1.0, worn=10.0, curve=(0.0, 1.0), spread=(0.02, 0.1), life=LIFE)


def wearing(start, stop):
    """A part's wear at each of these hours of its life. It fails at 10."""
    return [round(1 + 0.09 * age + 0.03 * math.sin(age), 4) for age in range(start, stop)]


def readings(levels, first=0):
    return [{"hours": hour, "wear": level} for hour, level in enumerate(levels, first)]


def send(bench, levels, first=0):
    for one in readings(levels, first):
        bench.take("p", json.dumps(one).encode())
    bench.settle()
    return bench.forecasts("p")


def events(bench):
    return [one["event"] for one in bench.registry.report("p")["events"]]


def run(folder, line):
    words = [*shlex.split(line), "--config", str(folder / "agent.toml")]
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture(scope="module")
def models():
    plain = wiener_model(drift=0.09, volatility=0.05, particles=100)
    profile = replace(plain.profile, typical_life=LIFE)
    profiles = {
        "m": replace(profile, wear=WEAR),
        "other": replace(profile, wear=WEAR, seed=1),
        "meter": replace(profile, wear=replace(WEAR, first_age="unknown")),
        "released": replace(profile, familiar=((-4.0, 15.0),)),
    }
    record = {"trained_on": {"threshold": 10.0}}
    return {name: assemble(one, plain.spec, record) for name, one in profiles.items()}


@pytest.fixture(autouse=True)
def model(tmp_path, models):
    for name, one in models.items():
        save_model(one, tmp_path / f"{name}.rul")
    return models["m"]


def test_life_counts_told_and_noticed_replacements_in_every_message(tmp_path):
    with Bench(tmp_path, asset("p", stale_after="1s")) as bench:
        forecasts = send(bench, wearing(0, 80) + wearing(0, 3))
        assert [(f["life"], f.get("event")) for f in forecasts[-2:]] == [
            (1, None),
            (2, "replacement"),
        ]
        now = bench.registry.clock.now()
        bench.registry.mark_stale(now._replace(steady=now.steady + 5))
        stale = bench.registry.states["p"].publisher.latest()
        assert (stale["status"], stale["life"], stale.get("event")) == ("stale", 2, None)
        send(bench, wearing(3, 70), 83)
        assert bench.registry.reset("p", failed=False, from_zero=False)["age"] == 69
        forecasts = send(bench, wearing(0, 80) + wearing(0, 3))
        assert (forecasts[-84]["status"], forecasts[-84]["life"]) == ("learning", 3)
    with Bench(tmp_path) as bench:
        assert send(bench, wearing(3, 4), 83)[-1]["life"] == 4
        assert events(bench) == ["replacement", "reset", "replacement"]
    assert run(tmp_path, "status").count("p: replacement noticed") == 2


@pytest.mark.parametrize("meter", [100, 1], ids=["runs on", "set to 0"])
def test_late_reset_confirms_the_noticed_replacement(tmp_path, meter):
    with Bench(tmp_path) as bench:
        send(bench, wearing(0, 80) + wearing(0, 20))
    assert "recorded as a failure" in run(tmp_path, "asset reset p --failed")
    with Bench(tmp_path) as bench:
        last = send(bench, wearing(20, 21), meter)[-1]
        assert (last["life"], last["time"], last["seq"]) == (2, 20, 101)
        (event,) = bench.registry.report("p")["events"]
        assert event["failed"] and event["told"]
        bench.registry.reset("p", failed=False, from_zero=False)
        assert send(bench, wearing(0, 1))[-1]["life"] == 3


def test_repair_is_recorded_and_begins_no_life(tmp_path):
    with Bench(tmp_path) as bench:
        last = send(bench, wearing(0, 90) + wearing(35, 38))[-1]
        assert (last.get("event"), last["life"], last["time"]) == ("repair", 1, 92)
        assert events(bench) == ["repair"]


def test_use_per_day_goes_on_through_a_replacement(tmp_path):
    with Bench(tmp_path, asset("p", timestamp="at")) as bench:
        for one in readings(wearing(0, 80) + wearing(0, 3)):
            bench.take("p", json.dumps(one | {"at": 1.7e9 + one["hours"] * 10_800}).encode())
        last = send(bench, [])[-1]
    assert (last["life"], last["use_per_day"]) == (2, pytest.approx(8))
    assert "expected_date" in last


@pytest.mark.parametrize(("name", "told"), [("other", False), ("released", False), ("other", True)])
def test_change_of_model_keeps_the_life_and_the_parts_age(tmp_path, name, told):
    with Bench(tmp_path) as bench:
        send(bench, wearing(0, 80) + wearing(0, 3))
        if told:
            bench.registry.reset("p", failed=False, from_zero=False)
            bench.settle()
    with Bench(tmp_path, asset("p", model=f"{name}.rul")) as bench:
        last = send(bench, [])[-1]
        assert (last["seq"], last["life"], last["time"], last.get("event")) == (84, 2, 2, None)
        assert events(bench) == ["replacement"]
        assert not bench.diagnostics.summary()


def test_parts_age_outlasts_the_rows_in_which_it_was_put_in(tmp_path):
    with Bench(tmp_path) as bench:
        send(bench, wearing(0, 80) + wearing(0, 30))
        bench.store.drop_rows(100)
        bench.settle()
    with Bench(tmp_path, asset("p", model="other.rul")) as bench:
        last = send(bench, [])[-1]
    assert (last["life"], last["time"]) == (2, 29)


@pytest.mark.parametrize("keys", [{"model": "released.rul"}, {"split": "none"}])
def test_health_names_a_suspected_replacement_until_the_reset(tmp_path, keys):
    with Bench(tmp_path, asset("p", **keys)) as bench:
        last = send(bench, wearing(0, 80) + wearing(0, 3))[-1]
        assert (last.get("event"), last["life"], last["time"]) == ("suspected_replacement", 1, 82)
        (problem,) = bench.diagnostics.summary()
        assert bench.forecasts("p")[80]["timestamp"][:13] in problem
        assert "edge-agent asset reset p" in problem
    assert problem in run(tmp_path, "status")
    with Bench(tmp_path, asset("p", **keys)) as bench:
        send(bench, wearing(3, 9), 83)
        assert bench.diagnostics.summary() == [problem]
        bench.registry.reset("p", failed=False, from_zero=True)
        assert not bench.diagnostics.summary()
        assert send(bench, wearing(9, 10), 89)[-1]["life"] == 2


def test_suspicion_ends_when_the_old_level_is_back(tmp_path):
    with Bench(tmp_path, asset("p", model="released.rul")) as bench:
        send(bench, wearing(0, 80) + wearing(0, 5))
        assert bench.diagnostics.summary()
        assert send(bench, wearing(85, 88), 85)[-1]["event"] == "resumed"
        assert not bench.diagnostics.summary()


def test_model_that_acts_takes_up_a_suspected_replacement(tmp_path):
    with Bench(tmp_path, asset("p", model="released.rul")) as bench:
        send(bench, wearing(0, 80) + wearing(0, 9))
    with Bench(tmp_path) as bench:
        assert bench.registry.reset("p", failed=False, from_zero=False)["noticed"]
        last = send(bench, [])[-1]
        assert (last["life"], last["time"], events(bench)) == (2, 8, ["replacement"])
        assert not bench.diagnostics.summary()


def test_reset_on_a_machines_meter_counts_from_zero_and_knows_the_part_is_new(tmp_path):
    with Bench(tmp_path, asset("p", model="meter.rul")) as bench:
        assert send(bench, wearing(60, 70), 20_000)[-1]["rul"] == pytest.approx(31, abs=8)
        bench.registry.reset("p", failed=False, from_zero=False)
        last = send(bench, wearing(0, 5), 20_010)[-1]
    assert (last["life"], last["time"]) == (2, 4)


def test_life_and_events_move_with_the_asset(tmp_path):
    with Bench(tmp_path) as bench:
        send(bench, wearing(0, 80) + wearing(0, 9))
    (new := tmp_path / "new").mkdir()
    config = write_config(new, Bench, {})
    run(tmp_path, f"asset move-out p -o {tmp_path}/p.move")
    run(new, f"asset move-in {tmp_path}/p.move")
    with Bench.on(config) as bench:
        last = send(bench, wearing(9, 10), 89)[-1]
        assert (last["life"], last["time"], events(bench)) == (2, 9, ["replacement"])


@pytest.mark.parametrize("lost", ["asset/p", "events/p"])
def test_life_is_recovered_from_a_damaged_store(tmp_path, lost):
    with Bench(tmp_path) as bench:
        send(bench, wearing(0, 80) + wearing(0, 60))
    with closing(sqlite3.connect(tmp_path / "state" / "store.db")) as sql, sql:
        sql.execute("UPDATE ledger SET crc = 0 WHERE name = ?", (lost,))
    recovery.recover(tmp_path / "state", Exception("a test"))
    with Bench(tmp_path) as bench:
        last = send(bench, wearing(60, 61), 140)[-1]
    assert (last["life"], last["time"]) == (2, 60)


@pytest.mark.slow
def test_kills_between_the_readings_change_no_decision(site, model):
    dropout, replaced, back = [0.0] * 6, wearing(0, 4), wearing(97, 101)
    rows = readings(wearing(0, 96) + dropout + wearing(96, 97) + replaced + back)
    site.start()
    for count, one in enumerate(rows, 1):
        site.scada.publish("plant/p", one, wait=False)
        if count in (104, 105, 106, 109):
            site.scada.wait_forecasts("p", count)
            site.restart()
    forecasts = site.scada.wait_forecasts("p", len(rows))
    assert numbers(forecasts) == undisturbed(model, "p", rows)
    assert {(one["alarm"], one["life"]) for one in forecasts[95:105]} == {("critical", 1)}
    new, resumed = forecasts[105], forecasts[109]
    assert (new["event"], new["life"], new["time"], new["alarm"]) == ("replacement", 2, 2, "none")
    assert (resumed["event"], resumed["life"], resumed["alarm"]) == ("resumed", 1, "critical")
    shown = site.agent.status()["assets"]["p"]["events"]
    assert [one["event"] for one in shown] == ["replacement", "resumed"]
