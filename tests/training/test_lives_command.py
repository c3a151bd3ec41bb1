"""`edge-train lives`, `simulate plant`, and models that have no readings."""

import json
import shlex
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import training
from edge_agent.cli.main import main as agent
from edge_agent.errors import RejectedReading, UserError
from training.cli.main import program
from training.data.plant import CLEANED, REPLACED, simulate_plant

LOG = """Date,Pump,Work
2025-01-01,P1,painted
2025-01-11,P1,seal replaced
2025-01-31,p01,seal leaked
2025-02-10,P2,seal leaked
2025-02-20,P1,seal flushed
2025-03-02,P1,seal replaced
2025-03-12,P3,painted
"""
SEALS = (
    "--events log.csv --failure 'Work=*leaked' --replacement 'Work=seal rep*' --repair Work=*fl*"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, top=program):
    return CliRunner().invoke(top, shlex.split(line.replace("\\\n", "")), catch_exceptions=False)


def lives(line):
    return json.loads(run(f"lives {line} --json").stdout)["lives"]


def long_log(shape=3.0, machines=30):
    """Columns of a log: lives are Weibull with a scale of 1000 hours, cut short at random."""
    random, rows = np.random.default_rng(0), []
    for machine in range(machines):
        hours = 0.0
        while True:
            life, planned = 1000 * random.weibull(shape), random.uniform(500, 3000)
            if (hours := hours + min(life, planned)) > 20_000:
                break
            date = datetime(2020, 1, 1) + timedelta(hours=hours)
            rows.append((date, f"M{machine}", "broke" if life < planned else "planned"))
    return dict(zip(["date", "machine", "work"], zip(*rows, strict=True), strict=True))


def test_simulated_plant_is_cut_where_its_work_was_done():
    command = run("simulate plant --units 4 -o export.csv").stdout
    options = command.removeprefix("edge-train fit").replace("-o fans.rul", "")
    found = lives(f"{options} --plot lives.png")
    jobs = [job for job in simulate_plant(4, 0).jobs if job.work in (REPLACED, CLEANED)]
    ended = [life for life in found if life["ended"] != "running"]
    for job, life in zip(sorted(jobs, key=lambda job: job.fan), ended, strict=True):
        assert (life["unit"], life["ended"] == "repair") == (job.fan, job.work == CLEANED)
        late = datetime.fromisoformat(life["end"]) - job.time.replace(tzinfo=UTC)
        assert abs(late) <= timedelta(hours=8) and life["logged"]
    assert imread("lives.png")[..., :3].std() > 0.05


def test_simulation_overwrites_its_own_log_but_no_other():
    for _ in range(2):
        assert run("simulate plant --units 1 -o export.csv").exit_code == 0
    Path("log.csv").write_text(LOG)
    assert "not a simulated log" in run("simulate plant -o export.csv").stderr
    assert Path("log.csv").read_text() == LOG


def test_lives_are_shown_where_a_fit_is_refused():
    Path("new.csv").write_text("hours,vib\n" + "".join(f"{n},{1 + n / 99}\n" for n in range(20)))
    options = "new.csv --time hours --readings vib --threshold 50"
    assert run(f"fit {options} -o m.rul").exit_code == 2
    assert [(life["end"], life["ended"]) for life in lives(options)] == [(19, "running")]


def test_log_alone_gives_lives_from_event_to_event():
    Path("log.csv").write_text(LOG)
    found = lives(f"{SEALS} --plot lives.svg")
    assert [(x["unit"], x["length"] / 24, x["began"], x["ended"]) for x in found] == [
        ("P1", 10, "unknown", "replacement"),
        ("P1", 20, "new", "failure"),
        ("P1", 20, "new", "repair"),
        ("P1", 10, "repaired", "replacement"),
        ("P1", 10, "new", "running"),
        ("P2", 40, "unknown", "failure"),
        ("P2", 30, "new", "running"),
        ("P3", 70, "unknown", "running"),
    ]
    assert (found[1]["start"], found[1]["failed_at"]) == ("2025-01-11T12:00:00Z", None)
    assert ">P3<" in Path("lives.svg").read_text()
    assert "8 lives of 3 units: 2 failed, 2 replaced" in run(f"lives {SEALS}").stdout
    assert "too few failures" in run(f"fit {SEALS} -o m.rul").stdout.replace("\n ", "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lives", "Name a data file"),
        (f"lives {SEALS} --plot x.pdf", "ends in .png"),
        (f"fit {SEALS} -o log.csv", "would overwrite"),
        (f"fit {SEALS} --threshold 3 -o m.rul", "--threshold needs them"),
        ("fit --events log.csv -o m.rul", "painted (2)"),
        ("fit --failure Work=x --threshold 3 --readings a -o m.rul", "--events"),
    ],
)
def test_mistakes_are_explained(line, message):
    Path("log.csv").write_text(LOG)
    result = run(line)
    assert result.exit_code == 2 and message in result.stderr


def test_model_from_a_log_forecasts_from_hours_or_dates_alone():
    keywords = {"events": long_log(), "failure": "work=broke", "replacement": "work=planned"}
    model = training.fit(output="m.rul", **keywords)
    assert "The life is Weibull" in model.verdict and "from age alone" in model.verdict
    tracker = model.track("M1")
    for age in 0, 800:
        true = 1000 * ((age / 1000) ** 3 + np.log(2)) ** (1 / 3) - age
        assert tracker.update({"time": age}).rul == pytest.approx(true, rel=0.08)
    with pytest.raises(RejectedReading, match='no "time"'):
        tracker.update({"hours": 900})
    Path("days.csv").write_text("time\n2025-01-01\n2025-01-11\n")
    lines = run("replay m.rul days.csv", agent).stdout.splitlines()
    assert [json.loads(line)["time"] for line in lines] == [0, 240]
    assert "weibull_shape" in run("model inspect m.rul", agent).stdout


def test_backtest_of_a_log_alone_says_that_it_has_no_readings():
    result = training.backtest(events=long_log(machines=2), failure="work=*", jobs=1)
    assert result.as_dict()["outcome"] == "no_readings"
    assert result.coverage == pytest.approx(0.9, abs=0.1)


def test_components_of_the_public_log(public_data):
    folder = shlex.quote(str(public_data / "field" / "components"))
    found = lives(f"--events {folder} --failure failure=comp1 --replacement comp=comp1")
    endings = Counter(life["ended"] for life in found if life["ended"] != "running")
    assert (endings.total(), endings["failure"]) == (713, 192)


@pytest.mark.parametrize(
    "flags", ["--failure status=fail*", "--survivors B,D", "--unit serial --survivors B,D"]
)
def test_table_of_lifetimes_with_survivors(flags):
    rows = ["A,410,failed", "B,520,in use", "C,380,Failed", "D,90,in use", "E,,failed"]
    Path("t.csv").write_text("\n".join(["serial,hours,status", *rows]))
    found = [(life["length"], life["ended"]) for life in lives(f"t.csv --time hours {flags}")]
    assert found == [(410, "failure"), (520, "running"), (380, "failure"), (90, "running")]


def test_column_of_lifetimes_fits_the_calendar():
    hours = np.sort(np.random.default_rng(0).lognormal(np.log(500), 0.1, 60))
    forecast = training.fit({"hours": hours}, time="hours").track("a").update({"hours": 0})
    assert forecast.rul == pytest.approx(500, rel=0.04)


@pytest.mark.parametrize(
    "columns",
    [
        {"hours": range(1, 9), "vib": [1, 1, 2, 2, 3, 3, 4, 5]},
        {"hours": [1, 3, 4, 9, 12, 20], "vib": [1.1, 1.2, 1.4, 1.7, 2.1, 2.6]},
        {"hours": [n * n for n in range(1, 13)] * 2, "pump": ["a"] * 12 + ["b"] * 12},
        {"hours": ["2025-01-01", "2025-01-02"], "vib": [1, 2]},
    ],
)
def test_histories_without_readings_are_not_taken_for_lifetimes(columns):
    with pytest.raises(UserError, match="--readings"):
        training.fit({name: list(cells) for name, cells in columns.items()}, time="hours")
