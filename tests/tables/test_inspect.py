import json

import pytest
from click.testing import CliRunner

from tests.tables.samples import CLEAN, HEADER, MOMENTS, ROWS, save, text
from training.cli.main import program


def run(*words):
    return CliRunner().invoke(program, ["inspect", *map(str, words)])


def inspect(*words):
    result = run(*words, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def facts(summary):
    keys = ("kind", "missing", "min", "max")
    return {column["name"]: tuple(column[key] for key in keys) for column in summary["columns"]}


def test_json_has_rows_and_each_columns_kind_and_range(tmp_path):
    content = "pump;when;x\na;2024-03-01 10:00+01:00;1,5\nb;2024-03-02 10:00Z;Bad\n;;-2\n"
    summary = inspect(save(tmp_path, content))
    assert summary["rows"] == 3
    assert facts(summary) == {
        "pump": ("text", 1, None, None),
        "when": ("time", 1, "2024-03-01T09:00:00Z", "2024-03-02T10:00:00Z"),
        "x": ("number", 1, -2, 1.5),
    }
    assert summary["files"][0]["separator"] == ";"


def test_tag_per_row_export_shows_one_column_a_tag(tmp_path):
    rows = [["Id", "TagName", "Timestamp", "Value", "Quality", "Units"]]
    for i, moment in enumerate(MOMENTS):
        rows += [[len(rows), "Vib", moment, i, "Good", "mm/s"]]
        rows += [[len(rows), "Mode", moment, "Auto", "Good", ""]] * (i > 1)
    summary = inspect(save(tmp_path, text(rows)))
    assert summary["rows"] == 12
    assert list(facts(summary)) == ["Timestamp", "Vib", "Mode"]
    assert facts(summary)["Vib"] == ("number", 0, 0, 11)
    assert facts(summary)["Mode"] == ("text", 2, None, None)


def test_folder_is_stacked(tmp_path):
    for part in 0, 1:
        save(tmp_path, text([HEADER, *ROWS[part::2]], ",;"[part]), f"parts/{part}.csv")
    whole, parts = inspect(save(tmp_path, CLEAN)), inspect(tmp_path / "parts")
    assert (parts["rows"], facts(parts)) == (whole["rows"], facts(whole))


@pytest.mark.parametrize(
    "above",
    ["Site,Plant A\n\n", "Site:,Plant A\nRate:,10\n", "Site,Plant A\n", "Wear of pump 7\n"],
)
@pytest.mark.parametrize("below", ["", "h,mm\n"])
def test_header_of_two_columns_is_found_without_hints(tmp_path, above, below):
    summary = inspect(save(tmp_path, f"{above}hours,wear\n{below}1,0.5\n2,0.6\n3,0.8\n4,0.9\n"))
    assert (summary["rows"], list(facts(summary))) == (4, ["hours", "wear"])


@pytest.mark.parametrize("header", [",0,1", "time,100,200"])
def test_header_may_have_numbers_for_names(tmp_path, header):
    summary = inspect(save(tmp_path, header + "\n" + text([m, 0.5, 1.5] for m in MOMENTS)))
    assert (summary["rows"], list(facts(summary))[1:]) == (12, header.split(",")[1:])


@pytest.mark.parametrize(
    "heading", ["#datatype,double,string\ntime,x,y\n", ",x,y\nTimestamp,mm/s,°C\n"]
)
def test_names_are_told_from_annotations_and_units(tmp_path, heading):
    summary = inspect(save(tmp_path, heading + text([m, 0.5, 1.5] for m in MOMENTS)))
    assert list(facts(summary))[1:] == ["x", "y"]


def test_text_says_how_the_file_was_read(tmp_path):
    content = "Report\n" + text([HEADER, ["", "h", "mm/s", "kPa"], *ROWS], "\t")
    output = run(save(tmp_path, content.encode("utf-16"))).stdout
    assert "utf-16, separated by tab, names in line 2" in output
    assert "24 rows, 4 columns" in output
    assert "vibration [mm/s]" in output
    assert "Skipped 1 line above the table" in output


def test_ambiguity_is_one_message_and_the_flag_settles_it(tmp_path):
    path = save(tmp_path, "day,x\n01/02/2024,1\n01/03/2024,2\n")
    result = run(path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "--date-order" in result.stderr
    assert facts(inspect(path, "--date-order", "dmy"))["day"][3] == "2024-03-01T00:00:00Z"


@pytest.mark.parametrize(
    ("name", "rows", "columns", "last"),
    [
        ("exports/logger_toa5.dat", 396, 50, "2022-05-19T06:20:00Z"),
        ("exports/pump_loop.csv", 399, 11, "2020-03-09T10:21:29Z"),
        ("exports/wind_turbine.csv", 399, 5, "2018-01-03T18:20:00Z"),
        ("bearing.csv", 984, 5, "2004-02-19T06:22:39Z"),
        ("cmapss/test_FD001.txt.gz", 13096, 26, 100),
    ],
)
def test_real_exports(public_data, name, rows, columns, last):
    summary = inspect(public_data / name)
    assert (summary["rows"], len(summary["columns"])) == (rows, columns)
    assert summary["columns"][0]["max"] == last
    assert {column["kind"] for column in summary["columns"][1:]} == {"number"}
