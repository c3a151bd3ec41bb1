import json
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from tests.models import wiener_model
from tests.tables.samples import CLEAN, MOMENTS, save, text
from training.cli.main import program
from training.report.forecast_log import read_lives

ODD = "$x^$ <b>&"


@pytest.fixture(scope="module")
def log():
    model = wiener_model()
    trackers = [model.track(name) for name in ("pump7", ODD)]
    readings = [{"hours": hours, "wear": hours / 100} for hours in range(0, 1000, 20)]
    return [
        json.dumps(t.update(reading).as_dict()) + "\n" for reading in readings for t in trackers
    ]


def plot(*words, stdin=None):
    return CliRunner().invoke(program, ["plot", *map(str, words)], input=stdin)


def words_in(path):
    return {each.text for each in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_svg_of_a_replay_has_each_asset_under_its_own_name(tmp_path, log, encoding):
    plot(save(tmp_path, "".join(log).encode(encoding), "a.jsonl"), "-o", tmp_path / "a.svg")
    expected = {"pump7", ODD, "remaining life, hours", "state", "90% interval", "critical"}
    assert expected <= words_in(tmp_path / "a.svg")


def test_title_gives_the_latest_forecast_or_the_failure(tmp_path, log):
    said = [json.loads(line) for line in log[:12:2]]
    said[-1] |= {"rul": 1234.4, "rul_p05": 950, "rul_p95": 1500}
    plot("-", "-o", tmp_path / "a.svg", stdin="\n".join(map(json.dumps, said)))
    assert "1,234 hours left (90%: 950 to 1,500)" in words_in(tmp_path / "a.svg")
    assert "to declared failure" not in words_in(tmp_path / "a.svg")
    said[3]["alarm"], said[-1]["status"] = "warning", "failed"
    plot("-", "-o", tmp_path / "a.svg", stdin="\n".join(map(json.dumps, said)))
    expected = {"Declared failed at age 100; first alarm at 60", "to declared failure"}
    assert expected <= words_in(tmp_path / "a.svg")


def test_png_of_one_asset_from_a_pipe_shows_the_band(tmp_path, log):
    done = plot("-", "--asset", "pump7", "-o", tmp_path / "a.PNG", stdin="".join(log))
    assert done.exit_code == 0, done.output
    pixels = np.round(imread(tmp_path / "a.PNG")[..., :3] * 255)
    assert (pixels == [0xAB, 0xCB, 0xE8]).all(axis=2).mean() > 0.01


def test_export_has_a_panel_a_sensor_and_a_line_a_unit(tmp_path):
    plot(save(tmp_path, CLEAN), "--asset", "pump2", "--asset", "pump10", "-o", tmp_path / "a.svg")
    words = words_in(tmp_path / "a.svg")
    assert {"vibration", "pressure", "hours", "pump2", "pump10"} <= words
    assert "Pümpe 3" not in words


def test_dated_export_of_one_asset_is_drawn_against_dates(tmp_path):
    rows = [["unit", "at", "x"], *(["_a", moment, 1.5] for moment in MOMENTS)]
    plot(save(tmp_path, text(rows)), "-o", tmp_path / "a.svg")
    assert {"date, UTC", "_a"} <= words_in(tmp_path / "a.svg")


def test_reset_starts_a_new_life_and_a_repeat_is_dropped(log):
    lives = read_lives([log[0], log[2], log[2], log[4], log[0], log[2]], "log")
    assert [(life.name, life.columns()["time"].tolist()) for life in lives] == [
        ("pump7", [0, 20, 40]),
        ("pump7#2", [0, 20]),
    ]


def test_life_goes_on_after_a_replacement_that_was_taken_back(log):
    changes = [(10, 1, None), (1, 2, "replacement"), (30, 1, "resumed"), (2, 2, "replacement")]
    lines = [
        json.dumps(json.loads(log[0]) | {"seq": seq, "time": age, "life": life, "event": event})
        for seq, (age, life, event) in enumerate(changes)
    ]
    assert [(life.name, life.columns()["time"].tolist()) for life in read_lives(lines, "log")] == [
        ("pump7", [10, 30]),
        ("pump7#2", [2]),
    ]


def test_one_forecast_that_is_still_learning(tmp_path, log):
    said = {
        key: None if key.startswith(("rul", "state")) else value
        for key, value in json.loads(log[0]).items()
    }
    plot("-", "-o", tmp_path / "a.svg", stdin=json.dumps(said))
    assert "still learning" in words_in(tmp_path / "a.svg")


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("{}", ["--asset", "pump8"], 'Did you mean "pump7"'),
        ("{}", ["-o", "a.gif"], "ends in .png or .svg"),
        ('{}{{"asset": "cut sh', [], "line 2 is not a forecast"),
        ("", [], "is empty"),
        ("unit,hours,note\na,1,x\na,2,y\n", [], "no column of numbers"),
    ],
)
def test_mistake_is_one_message_and_no_picture(tmp_path, log, content, flags, message):
    done = plot(save(tmp_path, content.format(log[0])), "-o", tmp_path / "a.png", *flags)
    assert done.exit_code == 2
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]
