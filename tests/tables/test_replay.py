import json
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

from edge_agent.cli.main import main
from edge_agent.prognosis.alarm import AlarmRule
from tests.models import wiener_model
from tests.tables.samples import MOMENTS, save, text

HEADER = ["unit", "hours", "wear"]
ROWS = [
    [unit, 10.0 * step, 0.1 * step + (unit == "a")] for step in range(1, 6) for unit in ("b", "a")
]


@pytest.fixture
def model(tmp_path):
    return wiener_model(tmp_path / "model.rul")


@pytest.fixture
def run(tmp_path):
    def run(content, *flags, name="pump7.csv"):
        words = ["replay", tmp_path / "model.rul", save(tmp_path, content, name), *flags]
        return CliRunner().invoke(main, list(map(str, words)))

    return run


def forecasts(result):
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_forecasts_are_the_trackers_in_the_files_order(model, run):
    trackers = {name: model.track(name, AlarmRule(lead_time=900)) for name in "ab"}
    expected = [trackers[u].update({"hours": h, "wear": w}).as_dict() for u, h, w in ROWS]
    assert forecasts(run(text([HEADER, *ROWS]), "--lead-time", 900)) == expected


def test_dated_file_gives_what_messages_with_those_dates_give(tmp_path, run):
    tracker = wiener_model(tmp_path / "model.rul", time="at", dated=True).track("pump7")
    expected = [tracker.update({"at": m.isoformat(), "wear": 0.5}).as_dict() for m in MOMENTS]
    for spell in (
        "{:%d.%m.%Y %H:%M:%S}".format,
        lambda m: (m - m.fromisoformat("1970-01-01")).total_seconds(),
    ):
        assert (
            forecasts(run(text([["at", "wear"], *([spell(m), 0.5] for m in MOMENTS)]))) == expected
        )


def test_asset_is_named_after_the_file_or_the_flag(model, run):
    content = "hours,wear\n1,0.1\n"
    assert forecasts(run(content))[0]["asset"] == "pump7"
    assert forecasts(run(content, "--asset", "p8"))[0]["asset"] == "p8"


def test_asset_flag_picks_one_unit(model, run):
    content = text([HEADER, *ROWS])
    everything = forecasts(run(content))
    assert forecasts(run(content, "--asset", "a")) == everything[1::2]
    assert "Its units: a, b" in run(content, "--asset", "c").stderr


def test_unsorted_rows_are_sorted_and_the_first_of_a_repeat_counts(model, run):
    result = run("hours,wear\n20,0.2\n10,0.1\n30,0.3\n30,5\n")
    assert forecasts(result) == forecasts(run("hours,wear\n10,0.1\n20,0.2\n30,0.3\n"))
    assert "Sorted" in result.stderr
    assert "first value is kept" in result.stderr


def test_row_without_any_value_still_gets_a_forecast(model, run):
    found = forecasts(run("hours,wear\n10,0.1\n20,Bad\n30,\n"))
    assert [(each["seq"], each["rul"] > 0) for each in found] == [(1, True), (2, True), (3, True)]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("hours,waer\n1,2\n", [], 'no column "wear". Did you mean "waer"?'),
        ("hours,wear\n2024-03-01,2\n", [], "the model was fitted on ages"),
        ("hours,wear\n1,2\n", ["--lead-time", "0"], "above 0"),
        ("hours,wear\n1,2\n", ["--unit", "pump"], 'no column "pump"'),
        (text([["pump", *HEADER[1:]], *ROWS]), [], 'each "pump". Name that column with --unit'),
    ],
)
def test_mistake_is_one_message_and_no_forecast(model, run, content, flags, message):
    result = run(content, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_reads_a_pipe_and_ends_quietly_when_its_reader_leaves(model, tmp_path):
    save(tmp_path, text([["hours", "wear"], *([hour, 0.1] for hour in range(5000))]))
    command = "cat data.csv | edge-agent replay model.rul - | head -1"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command], cwd=tmp_path, capture_output=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads(done.stdout)["asset"] == "stdin"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no /dev/full on this system")
def test_full_disk_is_a_message(model, tmp_path):
    command = ["edge-agent", "replay", "model.rul", save(tmp_path, "hours,wear\n1,0.1\n")]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            command, cwd=tmp_path, stdout=full, stderr=subprocess.PIPE, text=True, timeout=120
        )
    assert done.returncode == 2
    assert done.stderr.startswith("Error: Cannot write the forecasts")
