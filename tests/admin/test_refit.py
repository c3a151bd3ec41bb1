"""The loop back: export, the command that it prints, and the comparison at `model install`."""

import csv
import json
import shlex
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

from edge_agent.bundle.reader import read_model
from edge_agent.bundle.writer import assemble, save_model
from edge_agent.cli.main import main
from edge_agent.text import iso_time
from tests.assets.test_lives import LIFE, WEAR, send, wearing
from tests.gateway.plant import Bench, asset, numbers
from tests.models import wiener_model
from training.cli.main import program as train

MONDAY = 1_699_833_600
FIT = (
    "fit history.csv --unit pump --time at --readings wear --threshold 10 --running 'rpm > 100' "
    "--window 2h --degradation wiener --particles 100 --jobs 1 -o pump.rul"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(line, status=0, program=main):
    result = CliRunner().invoke(program, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run(line, status=0):
    return call(f"{line} --config agent.toml", status).stderr


def save(name, drift, **changes):
    plain = wiener_model(drift=drift, volatility=0.05, particles=100)
    profile = replace(plain.profile, typical_life=LIFE, horizon=10 * LIFE, wear=WEAR, **changes)
    save_model(assemble(profile, plain.spec), name)


def samples(levels):
    """A pump that runs for 20 hours a day, and sends a sample each hour."""
    hour = 0
    for level in levels:
        while hour % 24 >= 20:
            yield {"at": iso_time(MONDAY + 3600 * hour), "wear": 0.0, "rpm": 0}
            hour += 1
        yield {"at": iso_time(MONDAY + 3600 * hour), "wear": level, "rpm": 1450}
        hour += 1


def write(name, rows):
    with Path(name).open("w", newline="") as file:
        writer = csv.DictWriter(file, ["pump", *rows[0]], restval="p")
        writer.writeheader()
        writer.writerows(rows)


@pytest.mark.slow
def test_plant_through_a_broker_gives_the_forecasts_of_replay_and_its_export_a_successor(site):
    write("history.csv", [*samples(wearing(40, 104) + wearing(0, 104) * 4)])
    call(FIT, program=train)
    levels = wearing(50, 104) + wearing(0, 90) + wearing(36, 104) + wearing(0, 104) + wearing(0, 41)
    write("year.csv", rows := [*samples(levels)])
    replayed = [json.loads(line) for line in call("replay pump.rul year.csv").stdout.splitlines()]
    site.start(asset("p", model="pump.rul"))
    for row in rows:
        site.scada.publish("plant/p", row, wait=False)
    forecasts = site.scada.wait_forecasts("p", count := len(replayed) - 1)  # one window is open
    assert numbers(forecasts[:count]) == numbers(replayed[:count])
    assert forecasts[-1]["life"] == 4

    command = run("export -o kept.csv").splitlines()[-1].strip().removeprefix("edge-train ")
    with Path("kept.csv").open() as file:
        lives = [(row["life"], row["began"], row["ended"]) for row in csv.DictReader(file)]
    assert list(dict.fromkeys(lives)) == [
        ("1", "unknown", "failure"),
        ("2", "new", "repair"),
        ("2", "repaired", "failure"),
        ("3", "new", "failure"),
        ("4", "new", "running"),
    ]
    again = [json.loads(line) for line in call("replay pump.rul kept.csv").stdout.splitlines()]
    # Only the first part's age differs: it began with the samples before the first reading.
    for was, now in zip(replayed[:count], again[:count], strict=True):
        assert (now["timestamp"], now.get("event")) == (was["timestamp"], was.get("event"))
        assert now["time"] == was["time"] - (replayed[0]["time"] if was["life"] == 1 else 0)

    call(command, program=train)
    old, new = read_model("pump.rul"), read_model("new.rul")
    assert (new.profile.columns, new.profile.signals) == (old.profile.columns, old.profile.signals)
    assert new.record["options"] | {"jobs": 1} == old.record["options"] | {"jobs": 1}
    assert new.profile.typical_life == pytest.approx(100, rel=0.1)
    assert "Compared on 4 kept lives, with 3 failures" in run("model install new.rul")


def test_clearly_worse_model_is_installed_only_by_force(tmp_path):
    save("m.rul", 0.09)
    save("alike.rul", 0.085)
    save("slow.rul", 0.03)
    with Bench(tmp_path) as bench:
        send(bench, wearing(0, 104) * 2 + wearing(0, 9))
    before = (tmp_path / "agent.toml").read_text()
    said = run("model install slow.rul", 2)
    assert "Compared on 2 kept lives, with 2 failures" in said
    assert "clearly worse" in said and "--force" in said
    assert (tmp_path / "agent.toml").read_text() == before
    assert not (tmp_path / "models").exists()
    assert "Installed" in run("model install alike.rul")
    assert "Installed" in run("model install slow.rul --force")


def test_survivors_count_only_against_forecasts_that_they_outlived(tmp_path):
    for name, drift in {"m": 0.09, "slow": 0.03, "fast": 0.5}.items():
        save(f"{name}.rul", drift)
    with Bench(tmp_path) as bench:
        send(bench, wearing(0, 90))
    assert "not compared" in run("model install fast.rul")
    run("model rollback")
    run("asset reset p")
    assert "1 kept life, with 0 failures" in run("model install fast.rul", 2)
    assert "Installed" in run("model install slow.rul")


def test_late_reset_of_a_suspected_replacement_makes_no_short_life(tmp_path):
    save("m.rul", 0.09)
    with Bench(tmp_path, asset("p", split="none")) as bench:
        send(bench, wearing(0, 80) + wearing(0, 9))
        bench.registry.reset("p", failed=True, from_zero=True)
        send(bench, wearing(9, 20), 89)
    run("export -o kept.csv")
    log = (tmp_path / "kept-log.csv").read_text().splitlines()
    assert log == ["unit,time,event", "p,0.0,replacement", "p,80.0,failure"]
    call("plot kept.csv -o kept.svg", program=train)
    picture = (tmp_path / "kept.svg").read_text()
    assert "by age" in picture and "hours since" not in picture and ">life<" not in picture
