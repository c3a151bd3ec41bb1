"""An asset moves between two real agents on one Mosquitto."""

import json
import random
import shlex
import threading
import zipfile
from contextlib import contextmanager

import pytest
from click.testing import CliRunner

from edge_agent.cli.main import main
from edge_agent.prognosis.alarm import AlarmRule
from tests.broker import Agent, Client, wait_for, write_config
from tests.gateway.plant import Bench, asset, numbers, reading, undisturbed


def run(folder, line, status=0):
    words = [*shlex.split(line), "--config", str(folder / "agent.toml")]
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture
def old(tmp_path, model, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def new(tmp_path):
    """The folder of gateway gw2, which has no model and no asset."""
    (folder := tmp_path / "new").mkdir()
    write_config(folder, Bench, {}, agent={"id": "gw2"})
    return folder


@contextmanager
def second_gateway(site, folder):
    """Runs gw2, and yields SCADA's view of it."""
    config = write_config(folder, site.broker, {}, agent={"id": "gw2"})
    with Client(site.broker, agent="rul/gw2") as scada, Agent(config):
        scada.wait_online()
        yield scada


def wait_subscribed(site, topic, times=1):
    wait_for(lambda: site.broker.log.read_text().count(f"rul-gw2 1 {topic}\n") >= times)


def fill(folder, indexes, assets=None, name="p"):
    with Bench(folder, assets) as bench:
        bench.send(name, indexes)
        bench.settle()


def go_on(folder, indexes, name="p"):
    """Start on the configuration as the commands have left it. Returns what is unsent."""
    with Bench.on(folder / "agent.toml") as bench:
        bench.send(name, indexes)
        bench.settle()
        return bench.forecasts(name)


@pytest.mark.slow
def test_it_goes_on_with_the_same_numbers_and_seq_and_leaves_no_forecast_behind(
    site, old, new, model
):
    site.start(asset("p", lead_time=9000) | asset("q"), broker=["log_type all"])
    with second_gateway(site, new) as there:
        site.send("p", range(200))
        before = site.scada.wait_forecasts("p", 200)
        assert "200 readings" in run(old, "asset move-out p -o p.move")
        wait_for(lambda: site.scada.received["rul/gw1/p/rul"][-1] == b"")
        assert "rul/gw2/p/rul" in run(new, "asset move-in p.move")
        wait_subscribed(site, "plant/p")
        site.send("p", range(200, 220))
        there.wait_forecasts("p", 220)
        forecasts = {one["seq"]: one for one in before + there.forecasts("p")}
        assert there.forecasts("p")[-21] == before[-1]
        tracker = model.track("p", AlarmRule(lead_time=9000))
        expected = [tracker.update(reading(index)).as_dict() for index in range(220)]
        assert numbers(forecasts.values()) == numbers(expected)
        assert list(forecasts) == list(range(1, 221))

        site.send("q", [0])
        site.scada.wait_forecasts("q", 1)
        assert site.agent.status()["problems"] == []
        rows = run(old, "watch --once --all").splitlines()
        assert {row.split()[0] for row in rows if "/" in row[:6]} == {"gw1/q", "gw2/p"}


@pytest.mark.slow
def test_sparkplug_device_dies_and_the_others_go_on(site, old):
    site.start(asset("p") | asset("q"), sparkplug={"group": "plant"})
    with Client(site.broker, ["spBv1.0/#"]) as host:
        site.agent.wait_log("is born")
        site.send("p", [0])
        site.scada.wait_forecasts("p", 1)
        run(old, "asset move-out p -o p.move")
        wait_for(lambda: host.received["spBv1.0/plant/DDEATH/gw1/p"])
        seen = len(data := host.received["spBv1.0/plant/DDATA/gw1/q"])
        site.send("q", [1, 2])
        wait_for(lambda: len(data) >= seen + 2)


@pytest.mark.slow
def test_on_standby_it_misses_none_of_the_readings_that_keep_coming(site, old, new, model):
    """The second asset's readings have no time of their own, so each gateway stamps them."""
    assets = asset("p") | asset("stamped", model="dated.rul")
    sent, done = [], threading.Event()

    def stream():
        while len(sent) < 5000 and not done.wait(0.02):
            site.scada.publish("plant/p", reading(len(sent)))
            site.scada.publish("plant/stamped", {"wear": len(sent) / 1e5})
            sent.append(len(sent))

    def after_some_readings():
        wait_for(lambda count=len(sent): len(sent) > count + 5)  # noqa: B008

    site.start(assets, broker=["log_type all"])
    with second_gateway(site, new) as there:
        (thread := threading.Thread(target=stream)).start()
        try:
            after_some_readings()
            for name, keys in assets.items():
                flags = f"--model {keys['model']} --topic {keys['topic']}"
                run(new, f"asset add {name} {flags} --standby")
                wait_subscribed(site, keys["topic"])
            after_some_readings()
            assert "on standby" in run(new, "status")
            assert there.forecasts("p") == []
            run(old, "asset move-out p stamped -o both.move")
            after_some_readings()
            run(new, "asset move-in both.move")
            after_some_readings()
        finally:
            done.set()
            thread.join()
        for name in assets:
            theirs = there.wait_forecasts(name, len(sent))
            forecasts = {one["seq"]: one for one in site.scada.forecasts(name) + theirs}
            assert list(forecasts) == list(range(1, len(sent) + 1))
            if name == "p":
                assert numbers(forecasts.values()) == undisturbed(model, "p", map(reading, sent))
        kept = run(new, "export --asset stamped").splitlines()
        wear = [float(row.split(",")[2]) for row in kept if row.startswith("stamped,")]
        assert wear == [index / 1e5 for index in sent]
    assert "standby" not in (new / "agent.toml").read_text()


def test_between_stopped_agents_it_takes_its_unsent_forecasts_and_earlier_lives_along(
    old, new, model
):
    fill(old, range(5))
    run(old, "asset reset p --failed")
    unsent = go_on(old, range(3))
    history = run(old, "export")
    assert "until this agent runs again" in run(old, "asset move-out p -o p.move")
    assert "No readings are kept" in run(old, "export", 2)
    run(new, "asset move-in p.move")
    assert run(new, "export") == history
    forecasts = go_on(new, [3])
    assert (len(unsent), forecasts[:-1]) == (9, unsent)
    assert numbers(forecasts[6:]) == undisturbed(model, "p", map(reading, range(4)), resets=1)


def test_half_gathered_window_moves_too(old, new, tmp_path):
    (calm := tmp_path / "calm").mkdir()
    assets = asset("p", model=str(tmp_path / "m.rul"), window=4)
    fill(calm, range(13), assets)
    fill(old, range(6), assets)
    run(old, "asset move-out p -o p.move")
    run(new, "asset move-in p.move")
    assert len(forecasts := go_on(new, range(6, 13))) == 3
    assert numbers(forecasts) == numbers(go_on(calm, []))


def test_readings_dropped_at_the_limit_are_not_needed(old, new, model):
    with Bench(old) as bench:
        bench.send("p", range(50))
        bench.registry.checkpoint_before(50)
        bench.store.drop_rows(50)
        bench.settle()
    run(old, "asset move-out p -o p.move")
    run(new, "asset move-in p.move")
    assert numbers(go_on(new, [50])) == undisturbed(model, "p", map(reading, range(51)))


def test_each_half_can_be_done_twice(old, new, model):
    fill(old, range(5))
    run(old, "asset move-out p -o lost.move")
    run(old, "asset move-out p -o p.move")
    run(new, "asset move-in p.move")
    go_on(new, [5])
    run(new, "config set assets.p.warning 0.3")
    for file in "p.move", "lost.move":
        assert "had moved in already" in run(new, f"asset move-in {file}")
    assert run(new, "config get assets.p.warning") == "0.3\n"
    assert numbers(go_on(new, [6])) == undisturbed(model, "p", map(reading, range(7)))


@pytest.mark.parametrize("standby", [False, True])
def test_it_can_come_back_but_not_from_an_old_file(old, new, model, standby):
    fill(old, range(5))
    run(old, "asset move-out p -o there.move")
    run(new, "asset move-in there.move")
    go_on(new, range(5, 10))
    if standby:
        run(old, "asset add p --model m.rul --topic plant/p --standby")
        go_on(old, range(8, 12))
        assert "on another gateway" in run(old, "asset move-out p -o x.move", 2)
    run(new, "asset move-out p -o back.move")
    assert "has moved again" in run(new, "asset move-in there.move", 2)
    run(old, "asset move-in back.move")
    assert "has moved again" in run(old, "asset move-in there.move", 2)
    forecasts = {one["seq"]: one for one in go_on(old, range(12 if standby else 10, 13))}
    assert numbers(forecasts.values()) == undisturbed(model, "p", map(reading, range(13)))
    assert "Wrote 13 readings" in run(old, "export")


def test_moving_the_file_in_at_home_undoes_it_and_adding_the_name_does_not(old, model):
    fill(old, range(5))
    run(old, "asset move-out p -o p.move")
    run(old, "asset add p --model m.rul --topic plant/p")
    with Bench.on(old / "agent.toml") as bench:
        assert bench.registry.assets == {}
        assert "asset move-in" in bench.diagnostics.summary()[0]
    assert "Reset it there" in run(old, "asset reset p", 2)
    run(old, "asset move-in p.move")
    assert numbers(go_on(old, [5]))[-1] == undisturbed(model, "p", map(reading, range(6)))[-1]


def test_what_would_lose_an_asset_is_refused(old, new):
    fill(old, range(5), asset("p") | asset("q"))
    assert 'Did you mean "p"' in run(old, "asset move-out P -o p.move", 2)
    assert "no folder" in run(old, "asset move-out p -o absent/p.move", 2)
    assert len(go_on(old, [5])) == 6
    run(old, "asset move-out p -o p.move")
    assert "holds p, which would be lost" in run(old, "asset move-out q -o p.move", 2)

    run(new, "asset add p --model m.rul --topic plant/p --tag wear=other --standby")
    assert "takes its readings differently" in run(new, "asset move-in p.move", 2)
    fill(new, [0], asset("p", model="../m.rul"))
    assert "of its own" in run(new, "asset move-in p.move", 2)
    assert len(go_on(new, [1])) == 2


def test_damaged_or_newer_file_is_refused_by_name_and_changes_nothing(old, new):
    fill(old, range(200))
    run(old, "asset move-out p -o p.move")
    whole, chance = (old / "p.move").read_bytes(), random.Random(0)
    with zipfile.ZipFile(old / "p.move") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
        middles = [info.header_offset + 60 + info.compress_size // 2 for info in archive.infolist()]
    harmed = [b"", whole[: len(whole) // 2], whole[:-1], (old / "m.rul").read_bytes()]
    for at in middles:
        harmed.append(whole[:at] + bytes([whole[at] ^ 1 << chance.randrange(8)]) + whole[at + 1 :])
    before = (new / "agent.toml").read_text()
    for content in harmed:
        (old / "bad.move").write_bytes(content)
        assert "bad.move is damaged" in run(new, "asset move-in bad.move", 2)

    members["manifest.json"] = json.dumps(json.loads(members["manifest.json"]) | {"format": 2})
    with zipfile.ZipFile(old / "newer.move", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    assert "newer.move has the newer format 2" in run(new, "asset move-in newer.move", 2)
    assert "Cannot read absent.move" in run(new, "asset move-in absent.move", 2)
    assert [file.name for file in new.iterdir()] == ["agent.toml"]
    assert (new / "agent.toml").read_text() == before


def test_silence_is_measured_on_across_two_different_steady_clocks(old, new):
    with Bench(old) as bench:
        bench.registry.clock.offset -= 1e6
        bench.send("p", [0])
        bench.settle()
    run(old, "asset move-out p -o p.move")
    run(new, "asset move-in p.move")
    with Bench.on(new / "agent.toml") as bench:
        left = bench.registry.assets["p"].stale_at - bench.registry.clock.now().steady
    assert left == pytest.approx(3 * 3600, abs=120)  # three of the model's usual steps
