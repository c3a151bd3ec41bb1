"""What the commands make of a table: the same one in each, with the right unit of time."""

from dataclasses import replace

import pytest
from click.testing import CliRunner

import training
from edge_agent.bundle.writer import assemble
from edge_agent.tables import progress
from tests.models import wiener_model
from tests.tables.samples import MOMENTS, save, text
from training.cli.main import program

TAGS = [
    [moment, f"P1.{tag}", 1.5 + i] for i, moment in enumerate(MOMENTS) for tag in ("DP", "Flow")
]
INFLUX = [["", "", 0, "2024-01-01", *row] for row in TAGS]


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [
        [["Timestamp", "TagName", "Value"], *TAGS],
        [["", "result", "table", "_start", "_time", "_field", "_value"], *INFLUX],
        [["#", "Date", "P1.DP", "P1.Flow"], *([i, m, 1.5, 2.5] for i, m in enumerate(MOMENTS))],
    ],
    ids=["tags", "influxdb", "numbered"],
)
def test_plot_draws_the_table_that_inspect_shows(tmp_path, rows):
    path, picture = save(tmp_path, text(rows)), tmp_path / "p.svg"
    result = CliRunner().invoke(program, ["plot", str(path), "-o", str(picture)])
    assert result.exit_code == 0, result.output
    assert all(word in picture.read_text() for word in ("P1.DP", "P1.Flow", "date, UTC"))


@pytest.mark.parametrize(
    "words", ["inspect", "fit --time time --readings P1.DP --method trend --threshold 9 -o m.rul"]
)
def test_progress_goes_to_standard_error(tmp_path, monkeypatch, words):
    monkeypatch.setattr(progress, "LARGE_FILE", 100)
    monkeypatch.chdir(tmp_path)
    path = save(tmp_path, text([["time", "tag", "value"], *TAGS]))
    result = CliRunner().invoke(program, [*words.split(), str(path)])
    assert result.exit_code == 0, result.output
    assert "100%" in result.stderr and "100%" not in result.stdout


@pytest.mark.parametrize(
    ("has_data", "given", "unit"),
    [(False, None, "hours"), (True, None, "hours"), (True, "days", "hours"), (True, "h", "h")],
)
def test_model_on_dates_says_that_it_counts_hours(has_data, given, unit):
    data = {"date": MOMENTS, "x": list(range(12))} if has_data else None
    model = training.fit(
        data, time="date", readings=["x"], method="trend", threshold=11, time_unit=given
    )
    tracker = model.track("a")
    tracker.update({"date": "2025-03-01T00:00:00Z", "x": 1})
    forecast = tracker.update({"date": "2025-03-02T00:00:00Z", "x": 2})
    assert (forecast.time, forecast.time_unit) == (24, unit)


def test_stored_model_that_named_its_unit_after_a_date_column_counts_hours():
    model = wiener_model(time="date", dated=None)
    stored = assemble(replace(model.profile, time_unit="date"), model.spec)
    assert stored.track("a").update({"date": "2025-03-01", "wear": 1}).time_unit == "hours"
