"""Store, trackers and recovery together, with no network."""

import io
import json
import random
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.admin.export import export_readings
from edge_agent.errors import UserError
from edge_agent.prognosis.tracker import Tracker
from edge_agent.store.database import PAGE_SIZE
from edge_agent.store.records import DamagedStore, is_damage
from edge_agent.store.recovery import recover
from tests.gateway.plant import Bench, asset, numbers, reading, undisturbed
from tests.models import wiener_model


def edit(folder, statement):
    with closing(sqlite3.connect(folder / "state" / "store.db")) as store, store:
        return store.execute(statement).fetchall()


def fill(folder, count, assets=None):
    with Bench(folder, assets) as bench:
        for index in range(count):
            for name in bench.config.assets:
                bench.send(name, [index])
        bench.settle()


@settings(max_examples=25)
@given(st.lists(st.sampled_from(["send", "send", "step", "commit", "crash", "save"]), max_size=40))
def test_any_order_of_readings_commits_and_crashes_gives_the_same_forecasts(tmp_path, model, acts):
    folder = Path(tempfile.mkdtemp(dir=tmp_path))
    shutil.copy(tmp_path / "m.rul", folder)
    bench, sent, durable = Bench(folder), 0, 0
    for act in acts:
        if act == "send":
            bench.send("p", [sent])
            sent += 1
        elif act == "step":
            bench.registry.assets["p"].catch_up()
        elif act == "save":
            bench.registry.checkpoint_longest_replays()
        elif act == "commit":
            bench.committer.commit()
            durable = sent
        else:
            bench.store.close()
            bench, sent = Bench(folder), durable
    with bench:
        bench.settle()
        assert [one["seq"] for one in bench.forecasts("p")] == list(range(1, sent + 1))
        assert numbers(bench.forecasts("p")) == undisturbed(model, "p", map(reading, range(sent)))


@pytest.mark.parametrize("harm", [None, "tracker = x'00'", "tracker = NULL", "row = row - 1"])
def test_tracker_comes_back_from_its_checkpoint_or_else_from_the_readings(tmp_path, model, harm):
    fill(tmp_path, 200)
    ((saved,),) = edit(tmp_path, "SELECT row FROM checkpoints")
    if harm:
        edit(tmp_path, f"UPDATE checkpoints SET {harm}")
    with Bench(tmp_path) as bench:
        bench.send("p", [200])
        bench.settle()
        assert bench.registry.assets["p"].unsaved == (201 if harm else 201 - saved)
        assert numbers(bench.forecasts("p")) == undisturbed(model, "p", map(reading, range(201)))


def test_new_model_takes_over_while_other_assets_go_on(tmp_path, model, fast_wear):
    fill(tmp_path, 50, asset("p") | asset("q"))
    with Bench(tmp_path, asset("p", model="fast.rul") | asset("q")) as bench:
        while bench.registry.assets["q"].behind:
            bench.registry.assets["q"].catch_up()
        bench.send("q", [50])
        bench.committer.commit()
        assert (len(bench.forecasts("p")), len(bench.forecasts("q"))) == (50, 51)
        bench.settle()
        bench.send("p", [50])
        bench.settle()
        forecasts = bench.forecasts("p")
    assert [one["seq"] for one in forecasts] == list(range(1, 53))
    assert numbers(forecasts[50:]) == undisturbed(fast_wear, "p", map(reading, range(51)))[49:]


def test_new_model_finds_its_columns_by_name(tmp_path, model):
    wiener_model(tmp_path / "m.rul", conditions=("load", "heat"))
    newer = wiener_model(tmp_path / "new.rul", readings=("heat",), conditions=("speed",))
    rows = [{"hours": i, "wear": 9.0, "load": 5.0, "heat": i / 100} for i in range(5)]
    with Bench(tmp_path) as bench:
        for row in rows:
            bench.take("p", json.dumps(row).encode())
        bench.settle()
    with Bench(tmp_path, asset("p", model="new.rul")) as bench:
        bench.settle()
        assert numbers(bench.forecasts("p"))[-1] == undisturbed(newer, "p", rows)[-1]


def test_age_offset_carries_a_part_across_a_new_meter(tmp_path, model):
    fill(tmp_path, 5)
    with Bench(tmp_path, asset("p", age_offset=5)) as bench:
        bench.send("p", [0, 1])
        bench.settle()
        assert [one["time"] for one in bench.forecasts("p")] == list(range(7))


@pytest.mark.parametrize("poison", [{3}, {3, 4, 5}])
def test_model_that_raises_skips_the_reading_and_then_stops_only_its_asset(
    tmp_path, model, monkeypatch, poison
):
    update = Tracker.update

    def fragile(tracker, one):
        forecast = update(tracker, one)
        if forecast.asset == "p" and forecast.time in poison:
            raise FloatingPointError
        return forecast

    with monkeypatch.context() as patch, Bench(tmp_path, asset("p") | asset("q")) as bench:
        patch.setattr(Tracker, "update", fragile)
        for index in range(8):
            bench.send("p", [index])
            bench.send("q", [index])
            bench.settle()
        forecasts, problems = bench.forecasts("p"), bench.diagnostics.summary()
        assert len(bench.forecasts("q")) == 8
    served = [0, 1, 2, 4, 5, 6, 7] if len(poison) == 1 else [0, 1, 2]
    assert numbers(forecasts) == undisturbed(model, "p", map(reading, served))
    assert len(problems) == (len(poison) > 1)


@pytest.mark.slow
def test_at_the_limit_history_goes_first_then_the_oldest_forecasts(tmp_path, model):
    def feed(bench, indexes, delivered):
        for index in indexes:
            bench.send("p", [index])
            if index % 50 == 0:
                bench.store.outbox.mark_delivered(bench.store.outbox.last * delivered)
                bench.settle()
                files = bench.store.path.parent.iterdir()
                assert sum(file.stat().st_size for file in files) < 1.1e6
        bench.settle()

    assets = asset("p") | asset("rare")
    with Bench(tmp_path, assets, max_store_mb=1) as bench:
        bench.send("rare", range(3))
        feed(bench, range(1000), delivered=False)
        assert bench.diagnostics.summary() == []
        feed(bench, range(1000, 1200), delivered=True)
        feed(bench, range(1200, 4000), delivered=False)
        assert bench.diagnostics.dropped_readings > 3000
        assert bench.diagnostics.dropped_forecasts > 0
        assert "max_store_mb" in bench.diagnostics.summary()[0]
        unsent = bench.store.outbox.entries(bench.store.outbox.delivered)
        seqs = [json.loads(entry.payload)["seq"] for entry in unsent]
        assert seqs == list(range(seqs[0], 4001))
        assert len(seqs) > 1000
    with Bench(tmp_path, assets) as bench:
        bench.send("rare", [3])
        bench.send("p", [4000])
        bench.settle()
        for name, count in ("rare", 4), ("p", 4001):
            expected = undisturbed(model, name, map(reading, range(count)))
            assert numbers(bench.forecasts(name))[-1] == expected[-1]


def test_store_of_a_newer_format_is_refused_and_left_alone(tmp_path, model):
    fill(tmp_path, 1)
    edit(tmp_path, "PRAGMA user_version = 2")
    with pytest.raises(UserError, match=r"format 2.*Upgrade"):
        Bench(tmp_path)
    assert edit(tmp_path, "SELECT count(*) FROM journal") == [(1,)]


def reopen(folder, assets):
    """As the agent does: recover the store if opening or reading it shows damage."""
    try:
        with Bench(folder, assets) as bench:
            bench.registry.catch_up(60)
            list(bench.store.rows()), bench.store.outbox.entries(0)
    except (DamagedStore, sqlite3.DatabaseError) as error:
        assert is_damage(error), error
        recover(folder / "state", error)
    return Bench(folder, assets)


@pytest.fixture
def filled(tmp_path, model):
    assets = asset("p") | asset("q")
    fill(tmp_path, 150, assets)
    return assets, tmp_path / "state" / "store.db"


def test_one_bad_page_costs_only_what_was_on_it(tmp_path, filled, model):
    assets, path = filled
    ((page, cells),) = edit(
        tmp_path,
        "SELECT pageno, ncell FROM dbstat WHERE name = 'journal' AND pagetype = 'leaf' "
        "LIMIT 1 OFFSET 1",
    )
    with path.open("r+b") as file:
        file.seek((page - 1) * PAGE_SIZE)
        file.write(bytes(PAGE_SIZE))
    with reopen(tmp_path, assets) as bench:
        exported = export_readings(bench.config, bench.store, [], None, io.StringIO())
        assert exported.rows == 300 - cells
        bench.send("p", [149, 150])
        bench.settle()
        assert [one["seq"] for one in bench.forecasts("p")] == list(range(1, 152))
        # Its checkpoint had taken in the readings that are gone.
        assert numbers(bench.forecasts("p")) == undisturbed(model, "p", map(reading, range(151)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "harm"),
    [
        ("journal", "age = age + 0.5 WHERE id = 9"),
        ("journal", "inputs = x'000000000000f03f' WHERE id = 9"),
        ("ledger", "value = CAST(replace(value, ':150,', ':151,') AS BLOB) WHERE name = 'asset/p'"),
        ("outbox", "payload = CAST(replace(payload, '\"ok', '\"oj') AS BLOB) WHERE id = 9"),
    ],
)
def test_changed_number_is_found_by_its_checksum_and_never_used(
    tmp_path, filled, model, table, harm
):
    assets, path = filled
    edit(tmp_path, f"UPDATE {table} SET {harm}")
    with reopen(tmp_path, assets) as bench:
        assert list(path.parent.glob("damaged-*"))
        assert len(list(bench.store.rows())) == 300 - (table == "journal")
        bench.send("p", [150])
        bench.settle()
        expected = undisturbed(model, "p", map(reading, range(151)))
        forecasts = bench.forecasts("p")
    assert numbers(forecasts) == [expected[one["seq"] - 1] for one in forecasts]
    assert len(forecasts) == 151 - (table == "outbox")


def test_lost_asset_state_is_rebuilt_from_the_journal(tmp_path, filled, model):
    assets, _ = filled
    edit(tmp_path, "UPDATE ledger SET value = x'ff00'")
    edit(tmp_path, "DELETE FROM outbox")
    with reopen(tmp_path, assets) as bench:
        bench.send("p", [149, 150])
        bench.settle()
        (forecast,) = bench.forecasts("p")
    assert forecast["seq"] == 151
    assert numbers([forecast]) == undisturbed(model, "p", map(reading, range(151)))[-1:]


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [12, pytest.param(300, marks=pytest.mark.soak)])
def test_agent_goes_on_whatever_has_happened_to_the_file(tmp_path, filled, rounds):
    assets, path = filled
    whole = path.read_bytes()
    for seed in range(rounds):
        chance, content = random.Random(seed), bytearray(whole)
        if seed % 3 == 0:
            del content[chance.randrange(len(content)) if seed else 0 :]
        for _ in range(0 if seed % 3 == 0 else chance.randint(1, 4)):
            start = chance.randrange(len(content) // 512) * 512
            size = chance.choice([512, 4096])
            content[start : start + size] = chance.randbytes(size) if seed % 2 else bytes(size)
        shutil.rmtree(path.parent)
        path.parent.mkdir()
        path.write_bytes(content)
        with reopen(tmp_path, assets) as bench:
            bench.send("p", [150, 151])
            bench.settle()
            assert bench.registry.states["p"].publisher.latest()["time"] == 151, seed
        for aside in path.parent.glob("damaged-*"):
            assert (aside / "store.db").read_bytes() == content


def test_held_reading_with_a_missing_value_survives_a_restart(tmp_path, model):
    two = wiener_model(tmp_path / "m.rul", conditions=("load",))
    rows = [{"hours": hours, "wear": 0.1, "load": 1.0} for hours in (0, 1, 2, 4000, 4001)]
    rows[3]["load"] = None
    for part in rows[:4], rows[4:]:
        with Bench(tmp_path) as bench:
            for row in part:
                bench.take("p", json.dumps(row).encode())
            assert (bench.registry.states["p"].timeline.held is None) == (len(part) == 1)
            bench.settle()
            forecasts = bench.forecasts("p")
    assert numbers(forecasts) == undisturbed(two, "p", rows)
