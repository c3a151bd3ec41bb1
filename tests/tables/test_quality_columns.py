"""A value that the export calls bad is missing, however it says so."""

import numpy as np
import pytest

from edge_agent.tables.options import ReadOptions
from edge_agent.tables.summary import summarise
from tests.tables.samples import read_one, text

WITH_GAP = [1.5, 2.5, np.nan, 4.5, 5.5]
WAYS = [
    ("Quality", 192, 500),
    ("Quality", 192, 0),
    ("Quality", "192.0", "24.0"),
    ("Quality", 192, -2147483132),
    ("Quality", 0, 2147483648),
    ("Quality", "Good", "Uncertain"),
    ("Quality", "TRUE", "FALSE"),
    ("Quality", "The operation succeeded. StatusGood (0x0)", "StatusBadTimeout (0x800A0000)"),
    ("dataintegrity", 192, 0),
    ("StatusCode", "0x00000000", "0x808C0000"),
    ("Status", "Good", "BadNoCommunication"),
    ("IsGood", 1, 0),
    ("valid", "true", "false"),
    ("Questionable", "False", "True"),
]


def rows(good, bad):
    return [[t, 0 if t == 3 else t + 0.5, bad if t == 3 else good] for t in range(1, 6)]


@pytest.mark.parametrize(("name", "good", "bad"), WAYS)
def test_one_tag_a_row(tmp_path, name, good, bad):
    content = text([["tag", "time", "value", name], *(["x", *row] for row in rows(good, bad))])
    history, notes = read_one(tmp_path, content)
    np.testing.assert_array_equal(history.values[:, 0], WITH_GAP)
    assert "1 value of bad quality" in notes and "not understood" not in notes
    assert summarise(tmp_path / "data.csv", ReadOptions())["columns"][1]["missing"] == 1


@pytest.mark.parametrize("form", ["{}", "x_{}", "x.{}", "{} (x)"])
@pytest.mark.parametrize(("name", "good", "bad"), WAYS)
def test_column_beside_the_values(tmp_path, form, name, good, bad):
    content = text([["time", "x [mm]", form.format(name)], *rows(good, bad)])
    np.testing.assert_array_equal(read_one(tmp_path, content)[0].values[:, 0], WITH_GAP)


def test_each_of_several_plain_quality_columns_follows_its_value(tmp_path):
    content = text(
        [["time", "x", "Quality", "y", "Quality"], *([*r, 7, 192] for r in rows(192, 0))]
    )
    history, _ = read_one(tmp_path, content, columns=["x", "y"])
    np.testing.assert_array_equal(history.values, np.c_[WITH_GAP, [7] * 5])


@pytest.mark.parametrize(("good", "odd"), [(0, 1), (192, 9999), ("Good", "Zzz"), (0, 0)])
def test_code_that_is_not_understood_keeps_its_value_and_gets_a_note(tmp_path, good, odd):
    history, notes = read_one(tmp_path, text([["time", "x", "Quality"], *rows(good, odd)]))
    assert history.values[2, 0] == 0
    assert "not understood" in notes and str(odd) in notes


@pytest.mark.parametrize(("name", "good", "bad"), [("status", "ok", "failed"), ("fault", 0, 1)])
def test_state_of_the_machine_is_no_quality(tmp_path, name, good, bad):
    history, notes = read_one(tmp_path, text([["time", "x", name], *rows(good, bad)]))
    assert (history.values[2, 0], notes) == (0, "")


def test_measured_quality_is_no_code(tmp_path):
    content = text([["time", "air", "air quality"], *([t, 1.5, 4 * t] for t in range(80))])
    assert np.isfinite(read_one(tmp_path, content, columns=["air"])[0].values).all()


def test_ignitions_history_table(tmp_path):
    header = ["tagid", "intvalue", "floatvalue", "dataintegrity", "t_stamp"]
    body = ([7, "NULL", x, code, 1741845600000 + 60_000 * t] for t, x, code in rows(192, 0))
    options = {"tag_column": "tagid", "value_column": "floatvalue"}
    history, _ = read_one(tmp_path, text([header, *body]), "t_stamp", ["7"], **options)
    np.testing.assert_array_equal(history.values[:, 0], WITH_GAP)
