"""The operator's commands, called as the program calls them."""

import csv
import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import click
import pytest
from click.testing import CliRunner

from edge_agent.cli.main import main
from edge_agent.config.editing import set_value
from tests.broker import free_port
from tests.gateway.plant import Bench, asset, numbers, reading, undisturbed
from tests.models import wiener_model


@pytest.fixture
def run(tmp_path, model, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EDGE_AGENT_CONFIG", str(tmp_path / "agent.toml"))

    def run(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


def test_every_command_has_an_example():
    context = click.Context(main)
    for name in "run watch status init config asset model export service".split():  # noqa: SIM905
        command = main.get_command(context, name)
        for one in command, *getattr(command, "commands", {}).values():
            assert f"edge-agent {name}" in one.epilog


def test_from_nothing_to_a_checked_configuration(run, tmp_path):
    assert "edge-agent init" in run("status", 2).stderr
    run("init --id gw1")
    assert "already there" in run("init", 2).stderr
    run("asset add 'pump 7.a' --model m.rul --topic plant/p --format kepware --tag wear=L1.W")
    assert "already has" in run("asset add 'pump 7.a' --model m.rul --topic t", 2).stderr
    assert "cannot be a level" in run("asset add a/b --model m.rul --topic t", 2).stderr
    assert "wear" in run("asset add b --model m.rul --topic t --tag waer=W", 2).stderr
    assert "absent.rul" in run("asset add b --model absent.rul --topic t", 2).stderr
    assert json.loads(run("asset list --json").stdout) == [
        {"asset": "pump 7.a", "model": "m.rul", "format": "kepware", "topics": ["plant/p"]}
    ]
    assert run("""config get 'assets."pump 7.a".tags.wear'""").stdout == "L1.W\n"
    assert "is valid" in run("config check --models").stdout
    (tmp_path / "m.rul").write_bytes(b"PK")
    assert "Copy it again" in run("config check", 2).stderr
    assert 'Did you mean "pump 7.a"' in run("asset remove 'pump 7'", 2).stderr
    run("asset remove 'pump 7.a'")
    assert run("asset list --json").stdout == "[]\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_set_keeps_comments_and_mode_and_refuses_what_is_invalid(run, tmp_path, newline):
    file = tmp_path / "agent.toml"
    text = '[mqtt]\nport = 1 # by the door\n\n# Who we are\n[agent]\nid = "gw1"\n'
    file.write_bytes(text.replace("\n", newline).encode())
    file.chmod(0o640)
    run("config set mqtt.port 8883")
    run("config set mqtt.version 5")
    run("config set agent.id 7")
    expected = text.replace("1 # by the door", '8883 # by the door\nversion = "5"')
    expected = expected.replace("gw1", "7").replace("\n", newline).encode()
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (expected, 0o640)

    assert "whole number" in run("config set mqtt.port high", 2).stderr
    assert "horse" not in run("config set mqtt.password horse", 2).stderr
    assert file.read_bytes() == expected
    run("config unset mqtt.port")
    assert run("config get mqtt.port").stdout == "1883\n"
    assert 'Did you mean "port"' in run("config get mqtt.prot", 2).stderr


def test_edits_at_the_same_time_do_not_undo_each_other(run, tmp_path):
    run("init")
    with ThreadPoolExecutor(6) as pool:
        keys = [f"assets.a{number}" for number in range(6)]
        value = '{model = "m.rul", topic = "t"}'
        list(pool.map(lambda key: set_value(tmp_path / "agent.toml", key, value), keys))
    assert len(json.loads(run("asset list --json").stdout)) == 6


LIGHT = ["--help", "asset --help", "status", "status --json", "config check", "config get mqtt"]


@pytest.mark.slow
@pytest.mark.parametrize("line", [*LIGHT, "config set mqtt.port 1", "config unset mqtt.port"])
def test_light_commands_load_neither_numpy_nor_onnx_runtime(run, tmp_path, line):
    with Bench(tmp_path) as bench:
        bench.send("p", [0])
        bench.settle()
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run(["edge-agent", *line.split()], env=env, capture_output=True, check=True)
    assert b"click" in done.stderr
    assert b"numpy" not in done.stderr
    assert b"onnxruntime" not in done.stderr


@pytest.mark.slow
def test_status_and_watch_show_the_assets_running_or_not(run, site):
    site.start(asset("p") | asset("q") | asset("quiet"))
    site.send("p", range(3))
    site.scada.publish("plant/q", "\x1b[2J")
    site.scada.publish(
        "rul/gw1/odd/rul", {"rul": "soon", "alarm": [], "time": 10**400}, retain=True
    )
    last = site.scada.wait_forecasts("p", 3)[-1]
    site.scada.wait_health(lambda health: health["rejected"])

    for line in "status", "watch --once":
        rows = {row.split()[0]: row for row in run(line).stdout.splitlines() if row}
        assert "online" in rows["Agent"]
        assert f"{last['rul_p05']:,.0f} - {last['rul_p95']:,.0f}" in rows["p"]
        assert "waiting" in rows["quiet"]
    assert "- q: " in (shown := run("status --check", 1).stdout)
    assert "\x1b" not in shown

    site.agent.kill()
    site.scada.wait_online(False)
    status = json.loads(run("status --json").stdout)
    assert (status["running"], status["accepted"], status["rejected"]) == (False, 3, 1)
    assert status["assets"]["p"]["forecast"] == last
    assert "OFFLINE" in run("watch --once --all").stdout
    assert "Cannot reach" in run(f"watch --once --port {free_port()}", 2).stderr


@pytest.mark.slow
def test_reset_begins_a_life_and_export_gives_all_lives_to_training(run, site, model):
    site.start()
    site.send("p", range(10))
    site.scada.wait_forecasts("p", 10)
    assert "a failure, at age 9" in run("asset reset p --failed").stderr
    site.send("p", range(4))
    forecasts = site.scada.wait_forecasts("p", 15)
    assert [forecasts[10][key] for key in ("status", "rul", "alarm")] == ["learning", None, "none"]
    assert numbers(forecasts[11:]) == undisturbed(model, "p", map(reading, range(4)), resets=1)

    site.agent.kill()
    assert "replaced before" in run("asset reset p --from-zero").stderr
    site.agent.start()
    site.send("p", [7, 8])
    forecasts = site.scada.wait_forecasts("p", 18)
    assert [(one["seq"], one["time"]) for one in forecasts[15:]] == [(16, 0), (17, 0), (18, 1)]

    advice = run("export -o kept.csv").stderr
    with (site.folder / "kept.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["unit"] for row in rows] == ["p"] * 10 + ["p#2"] * 4 + ["p#3"] * 2
    assert "--survivors 'p#2,p#3'" in advice
    replayed = [json.loads(line) for line in run("replay m.rul kept.csv").stdout.splitlines()]
    assert numbers(replayed[:10]) == numbers(forecasts[:10])


@pytest.mark.slow
def test_export_of_dated_lives_is_taken_by_fit_as_advised(run, tmp_path):
    with Bench(tmp_path, asset("=d", model="dated.rul") | asset("p")) as bench:
        bench.send("p", [0])
        for life, length in enumerate([30, 36, 41, 33, 12]):
            if life:
                bench.registry.reset("=d", failed=True, from_zero=False)
            for hour in range(length):
                wear = None if hour == 5 else reading(hour)["wear"] + 10 * hour / max(length, 30)
                when = 1.7e9 + (100 * life + hour) * 3600
                bench.take("=d", json.dumps({"when": when, "wear": wear}).encode())
        bench.settle()
    assert "different columns" in run("export -o all.csv", 2).stderr
    assert not (tmp_path / "all.csv").exists()
    advice = run("export --like =d -o kept.csv").stderr.splitlines()[-1]
    first = (tmp_path / "kept.csv").read_text().splitlines()[1]
    assert first == "'=d,2023-11-14T22:13:20Z,0.0,2023-11-14T22:13:20Z,1,unknown,failure"
    subprocess.run([*shlex.split(advice), "--method", "calendar"], check=True, stdout=sys.stderr)
    facts = json.loads(run("model inspect new.rul --json").stdout)
    assert facts["columns"]["dated"]
    assert 29 <= facts["typical_life"] <= 40


@pytest.mark.slow
def test_model_is_checked_takes_over_and_is_rolled_back(run, site, model, fast_wear):
    site.start()
    site.send("p", range(10))
    site.scada.wait_forecasts("p", 10)
    before = site.config.read_text()
    (site.folder / "cut.rul").write_bytes((site.folder / "fast.rul").read_bytes()[:-40])
    assert "damaged" in run("model install cut.rul", 2).stderr
    assert "cannot take over" in run("model install dated.rul --asset p", 2).stderr
    assert "previous_model" in run("model rollback", 2).stderr
    assert site.config.read_text() == before

    for count, line, now in (
        (12, "model install fast.rul", fast_wear),
        (14, "model rollback", model),
    ):
        assert "has reloaded" in run(line).stderr
        site.scada.wait_forecasts("p", count - 1)
        site.send("p", [readings := count // 2 + 4])
        expected = undisturbed(now, "p", map(reading, range(readings + 1)))
        assert numbers(site.scada.wait_forecasts("p", count))[-2:] == expected[-2:]
    assert fast_wear.checksum in run("model inspect fast.rul").stdout


def test_model_that_could_replace_two_asks_which(run, tmp_path):
    wiener_model(tmp_path / "new.rul")
    Bench(tmp_path, asset("p") | asset("q", model="fast.rul")).store.close()
    assert "--asset" in run("model install new.rul", 2).stderr
    run("model install new.rul --asset q")
    models = [one["model"] for one in json.loads(run("asset list --json").stdout)]
    assert (models[0], models[1][:11]) == ("m.rul", "models/new-")


@pytest.mark.slow
def test_reload_says_whether_the_agent_has_accepted_the_file(run, site):
    site.prepare()
    assert "No agent runs" in run("config reload", 2).stderr
    site.agent.start()
    site.scada.wait_online()
    site.configure(asset("p") | asset("q"))
    run("config reload")
    assert list(site.agent.status()["assets"]) == ["p", "q"]
    site.configure(asset("p"), mqtt={"ca_file": "absent.pem"})
    assert "the old one stays in use" in run("config reload", 2).stderr


def test_asset_whose_meter_runs_on_is_reset_from_zero_without_the_flag(run, tmp_path):
    Bench(tmp_path, asset("p", from_zero=True)).store.close()
    run("asset reset p")
    with Bench.on(tmp_path / "agent.toml") as bench:
        bench.send("p", [70, 71])
        bench.settle()
        assert [one["time"] for one in bench.forecasts("p")] == [0, 1]
