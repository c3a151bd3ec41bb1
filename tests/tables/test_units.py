"""A suffix that changes a value is applied, or the mix is refused by name."""

import numpy as np
import pytest

from edge_agent.errors import UserError
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.summary import summarise
from tests.tables.samples import read, read_one, save, text


def column(cells, name="x"):
    return text([["time", name], *enumerate(cells.split("|"))])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("978|990|1.00 K|1.11 K", [978, 990, 1000, 1110]),
        ("5|7|9|20|1.2K", [5, 7, 9, 20, 1200]),
        ("1.5k|2k|2.5k", [1500, 2000, 2500]),
        ("900 K|990 K|1.01 Mil|2 Bil", [9e5, 9.9e5, 1.01e6, 2e9]),
        ("900 m|990 m|1.01|1.1", [0.9, 0.99, 1.01, 1.1]),
        ("0.4|0.45|50%|55%", [0.4, 0.45, 0.5, 0.55]),
        ("984 W|996 W|1.01 kW|1.2 MW", [984, 996, 1010, 1.2e6]),
        ("984W|990W|996W|1.01kW", [984, 990, 996, 1010]),
        ("900 µm/s|1,1 mm/s|1,25 mm/s", [900, 1100, 1250]),
        ("800 mV|1.2 V|2 V", [0.8, 1.2, 2]),
        ("-990 mbar|-1.01 bar", [-0.99, -1.01]),
        ("50 s|1.5 min|1 hour", [50, 90, 3600]),
        ("293 K|294 K|295 K", [293, 294, 295]),
        ("293|294 K|295 K", [293, 294, 295]),
        ("1.5 kW|1.6 kW|1.7", [1.5, 1.6, 1.7]),
        ("12 m|13 m|14", [12, 13, 14]),
    ],
)
def test_suffix_is_applied_or_is_the_columns_unit(tmp_path, cells, values):
    history, notes = read_one(tmp_path, column(cells))
    assert history.values[:, 0].tolist() == values
    assert '"x"' in notes


def test_bare_numbers_have_the_unit_of_the_header(tmp_path):
    history, _ = read_one(tmp_path, column("980|990|995|1.01 kW", "x (W)"))
    assert history.values[:, 0].tolist() == [980, 990, 995, 1010]


@pytest.mark.parametrize(
    "cells", ["2 mm|3 mm|4 in", "20 °C|21 °C|70 °F", "2 bar|30 psi", "990|1.01 kW|1.02 kW"]
)
def test_units_that_cannot_be_converted_are_named(tmp_path, cells):
    with pytest.raises(UserError, match=f'mixes units: it has "{cells.split("|")[0]}" at line 2'):
        read_one(tmp_path, column(cells))
    summary = summarise(tmp_path / "data.csv", ReadOptions())
    assert summary["columns"][1]["kind"] == "text" and "mixes units" in summary["notes"][0]


@pytest.mark.parametrize(
    "other", [column("1.5 kW|2 kW"), column("1.5|2", "x [kW]"), "time,x\nh,kW\n0,1.5\n1,2\n"]
)
def test_files_in_different_units_are_converted(tmp_path, other):
    paths = [save(tmp_path, column("900 W|950 W"), "a.csv"), save(tmp_path, other, "b.csv")]
    found = read(paths, None, "time", ["x"])
    assert [unit.values[:, 0].tolist() for unit in found.units] == [[900, 950], [1500, 2000]]


def test_files_in_unrelated_units_are_refused(tmp_path):
    for name, unit in ("a", "mm/s"), ("b", "in/s"):
        save(tmp_path, column("1|2", f"x [{unit}]"), f"{name}.csv")
    with pytest.raises(UserError, match=r"mm/s in .*a\.csv, in/s in .*b\.csv"):
        read(tmp_path, None, "time", ["x"])


def test_unit_in_a_column_of_its_own(tmp_path):
    rows = [[1, "x", 990, "W"], [1, "y", 5, "bar"], [2, "x", 1.01, "kW"], [2, "y", 6, "bar"]]
    content = text([["time", "tag", "value", "unit"], *rows])
    history, _ = read_one(tmp_path, content, columns=["x", "y"])
    np.testing.assert_array_equal(history.values, [[990, 5], [1010, 6]])
