"""`replay` applies a model's signal settings, and follows lives with or without a log."""

import json
from datetime import datetime

import numpy as np
import pytest
from click.testing import CliRunner

from edge_agent.cli.main import main as agent
from tests.training.records import (
    HOUR,
    PUMP,
    iso,
    pump,
)
from training.fitting import fit_model


@pytest.mark.slow
@pytest.mark.parametrize(("told", "days_late"), [(False, 0), (True, 0), (True, 7)])
def test_replay_applies_the_models_signals_and_follows_the_lives(tmp_path, told, days_late):
    options = {"window": "8h", "threshold": 5, "degradation": "wiener", "particles": 200, "jobs": 1}
    fit_model(pump(0)[0], tmp_path / "m.rul", **PUMP, **options)
    table, work = pump(1)
    rows = [",".join(map(str, row)) for row in (table, *zip(*table.values(), strict=True))]
    (tmp_path / "p.csv").write_text("\n".join(rows))
    entered = iso(np.array(work) + days_late * 24 * HOUR)
    jobs = zip(entered, ["new", "new", "flush", "new", "new"], strict=True)
    (tmp_path / "log.csv").write_text("at,job\n" + "".join(f"{a[:10]},{b}\n" for a, b in jobs))
    log = f"--events {tmp_path}/log.csv --replacement job=new --repair job=flush".split()
    done = CliRunner().invoke(
        agent, ["replay", f"{tmp_path}/m.rul", f"{tmp_path}/p.csv", *log * told]
    )
    forecasts = [json.loads(line) for line in done.stdout.splitlines()]

    assert len(forecasts) == pytest.approx(np.count_nonzero(table["flow"]) / 2, abs=1)
    changes = [each for each in forecasts if "event" in each]
    assert [each["event"][:5] for each in changes] == ["repla", "repla", "repai", "repla", "repla"]
    delays = [
        datetime.fromisoformat(c["timestamp"]).timestamp() - at
        for c, at in zip(changes, work, strict=True)
    ]
    assert 0 <= np.median(delays) <= (8 if told else 32) * HOUR
    last = forecasts[-1]
    assert last["life"] == 5
    assert last["rul_p05"] < 600 - last["time"] < last["rul_p95"]


def test_replay_counts_a_parts_age_from_the_logged_work(tmp_path):
    lives = {"u": np.repeat(range(3), 3), "t": [0, 400, 900, 0, 500, 1000, 0, 600, 1100]}
    options = {"unit": "u", "time": "t", "readings": "x", "method": "calendar"}
    fit_model(lives | {"x": [1, 2, 1, 2, 1, 2, 1, 2, 1]}, tmp_path / "m.rul", **options)
    (tmp_path / "p.csv").write_text("t,x\n5000,1\n5300,2\n5900,1\n")
    (tmp_path / "log.csv").write_text("t,job\n4800,new\n5500,new\n")
    words = f"{tmp_path}/m.rul {tmp_path}/p.csv --events {tmp_path}/log.csv --replacement job=new"
    forecasts = map(
        json.loads, CliRunner().invoke(agent, ["replay", *words.split()]).stdout.splitlines()
    )
    assert [(each["life"], each["time"]) for each in forecasts] == [(1, 200), (1, 500), (2, 400)]
