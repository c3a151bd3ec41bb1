import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import training
from edge_agent import UserError
from tests.evaluation.fleets import LIVES, OPTIONS, fleet, only
from training.cli.main import program

SETTING = {"folds": 2, "lead_time": 150}
FLAGS = "--unit unit --time hours --readings wear --threshold 10 --degradation wiener"
FLAGS += " --particles 200 --folds 2 --lead-time 150"


@pytest.fixture(scope="module")
def result():
    return training.backtest(fleet(), **SETTING, **OPTIONS)


def run(tmp_path, flags):
    pd.DataFrame(fleet()).to_csv(tmp_path / "wear.csv", index=False)
    return CliRunner().invoke(program, ["backtest", str(tmp_path / "wear.csv"), *flags.split()])


@pytest.mark.parametrize(
    ("scored", "change"), [("model", {}), ("calendar", {"method": "calendar", "degradation": None})]
)
def test_scores_are_those_of_a_fit_without_the_unit_and_a_tracker(result, scored, change):
    units = result.as_dict()["by_unit"]
    held = {each["unit"]: each for each in units if each["fold"] == 1}
    assert list(held) == ["p1", "p3", "p7", "p8"]  # every other one, by length of life
    model = training.fit(only(fleet(), lambda name: name not in held), **OPTIONS | change)
    for name, entry in held.items():
        life, rows = entry["life"], only(fleet(), name.__eq__)
        assert life == pytest.approx(LIVES[name], rel=0.02)
        tracker = model.track(name, lead_time=150)
        readings = zip(rows["hours"], rows["wear"], strict=True)
        forecasts = [tracker.update({"hours": h, "wear": w}) for h, w in readings if h < life]
        late = [
            (f.rul_p05, f.rul, f.rul_p95, life - f.time) for f in forecasts if f.time >= life / 10
        ]
        low, median, high, truth = np.array(late).T
        winkler = high - low + 20 * np.abs(truth - np.clip(truth, low, high))
        assert entry[scored]["error"] == pytest.approx(np.abs(median - truth).mean() / life)
        assert entry[scored]["interval_score"] == pytest.approx(winkler.mean() / life)
        assert entry[scored]["coverage"] == ((low <= truth) & (truth <= high)).mean()
        if scored == "model":
            assert entry["warned_at"] == next(f.time for f in forecasts if f.alarm != "none")


def test_good_sensor_beats_the_calendar_and_the_fixed_interval(result):
    found = result.as_dict()
    assert found["outcome"] == "better"
    assert result.error_ratio == found["model"]["error"] / found["calendar"]["error"] < 0.6
    assert found["model"]["error"] == pytest.approx(
        np.mean([u["model"]["error"] for u in found["by_unit"]])
    )
    ours, fixed = (found["replacement"][key] for key in ("warning", "fixed_interval"))
    assert (ours["missed"], fixed["missed"]) == (0, 0)
    assert fixed["interval"] == pytest.approx(612, rel=0.02)
    assert fixed["life_thrown_away"] == pytest.approx(1 - 8 * 612 / sum(LIVES.values()), abs=0.01)
    assert ours["life_thrown_away"] < fixed["life_thrown_away"] / 2


def test_calendar_is_no_better_than_itself_and_lead_time_buys_notice():
    options = OPTIONS | {"method": "calendar", "degradation": None}
    short, long = (training.backtest(fleet(), lead_time=t, **options).as_dict() for t in (60, 400))
    assert (short["error_ratio"], short["outcome"]) == (1, "no_better")
    hasty, early = short["replacement"]["warning"], long["replacement"]["warning"]
    assert hasty["missed"] > early["missed"]
    assert hasty["life_thrown_away"] < early["life_thrown_away"]


def test_units_still_running_are_followed_but_not_scored():
    found = training.backtest(fleet(stop=1050), horizon=500, **SETTING, **OPTIONS).as_dict()
    running = [each for each in found["by_unit"] if not each["failed"]]
    assert [each["unit"] for each in running] == ["p2", "p4", "p7", "p8"]
    assert [each["model"] for each in running] == [None] * 4
    assert sorted(each["fold"] for each in running) == [1, 1, 2, 2]
    assert found["replacement"]["fixed_interval"]["replaced_running"] == 4
    assert "4 units still running" in " ".join(found["verdict"])


def test_three_failures_are_enough_to_run_and_too_few_to_know():
    three = only(fleet(), {"p1", "p2", "p3"}.__contains__)
    found = training.backtest(three, **OPTIONS | {"method": "trend", "degradation": None}).as_dict()
    assert (found["folds"], found["error_ratio_range"]) == (3, None)
    assert found["outcome"] != "better"
    assert "too little data" in found["verdict"][0]
    assert found["model"]["learning"] > 0
    assert "still learning" in found["verdict"][1]


@pytest.mark.slow
def test_command_gives_the_same_on_two_cores_and_writes_the_report(result, tmp_path):
    done = run(tmp_path, f"{FLAGS} --jobs 2 --json --report {tmp_path}/r.html")
    assert json.loads(done.stdout) == result.as_dict()
    page = (tmp_path / "r.html").read_text()
    assert "wear.csv" in page
    assert str(tmp_path) not in page


def test_table_has_each_score_bescored_the_calendars(result):
    found, lines = result.as_dict(), str(result).splitlines()
    figures = [f"{found[scored]['error']:.1%}" for scored in ("model", "calendar")]
    assert ["Error", *figures, f"{result.error_ratio:.2f}"] in [line.split() for line in lines]
    for words in "Coverage", "Prognostic horizon", "Alpha-lambda", "at the best fixed interval":
        assert any(line.startswith(words) for line in lines)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--folds 1", "2 or more"),
        ("--lead-time -1", "above 0"),
        ("--warning 0.9", "warning <= critical"),
        ("--threshold 11.1", "needs 3 units that failed"),
        ("--report {}/no/r.html", "there is no folder"),
        ("--report {}/wear.csv", "overwrite the data"),
    ],
)
def test_mistake_is_one_message(tmp_path, flags, message):
    done = run(tmp_path, f"{FLAGS} {flags.format(tmp_path)}")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_fold_may_not_learn_from_a_single_failure():
    with pytest.raises(UserError, match="Use --folds 3"):
        training.backtest(only(fleet(), {"p1", "p2", "p3"}.__contains__), folds=2, **OPTIONS)
