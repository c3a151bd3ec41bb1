"""A sheet with one column a unit."""

import json

import pytest
from click.testing import CliRunner

import training
from edge_agent.cli.main import main as agent
from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Columns
from edge_agent.tables.histories import read_assets, read_histories
from edge_agent.tables.options import ReadOptions

SHEET = {
    "hours": [0, 10, 20, 30, 40],
    "M1": [95, 94, 92, 91, 89],
    "M2": [95, 93, 91, 89, None],
    "M3": [96, 95, 93, 92, 90],
}


def read(data, unit=None, columns=("shine",)):
    return read_histories(
        data, unit=unit, time="hours", columns=columns, read_options=ReadOptions()
    )


def test_each_column_is_a_unit_until_its_last_value():
    found = read(SHEET)
    assert [(h.name, len(h.ages)) for h in found.units] == [("M1", 5), ("M2", 4), ("M3", 5)]
    assert found.units[1].values[:, 0].tolist() == SHEET["M2"][:4]
    assert found.columns == ("shine",) and "one unit's" in found.notes[0]


@pytest.mark.parametrize(
    ("columns", "reading"),
    [
        ({"vibration1": [1, 2, 3], "vibration2": [1, 2, 4]}, "vibration"),
        ({"vib": [1, 2, 3], "flow": [1, 2, 4]}, "pressure"),
        ({"s1": [1, 2, 3], "s2": [700, 701, 702]}, "pressure"),
    ],
)
def test_sensors_are_not_taken_for_units_unless_the_user_says_so(columns, reading):
    data = {"hours": [0, 1, 2], **columns}
    with pytest.raises(UserError, match="has no column"):
        read(data, columns=[reading])
    assert [history.name for history in read(data, "*", [reading]).units] == sorted(columns)


def test_condition_holds_for_every_unit():
    found = read(SHEET | {"wind": [3, 4, 5, 6, 7]}, "*", ["shine", "wind"])
    assert [history.values[1].tolist() for history in found.units] == [[94, 4], [93, 4], [95, 4]]


def test_fit_needs_no_readings_and_replay_takes_the_same_sheet(tmp_path):
    rows = [SHEET, *zip(*SHEET.values(), strict=True)]
    sheet, model = tmp_path / "sheet.csv", tmp_path / "m.rul"
    sheet.write_text(
        "\n".join(",".join(str(cell).replace("None", "") for cell in row) for row in rows)
    )
    training.fit(sheet, model, time="hours", threshold=90, method="calendar")
    lines = CliRunner().invoke(agent, ["replay", str(model), str(sheet)]).stdout.splitlines()
    assert (
        sorted(json.loads(line)["asset"] for line in lines) == ["M1"] * 5 + ["M2"] * 4 + ["M3"] * 5
    )


def test_model_without_readings_takes_a_lone_column_as_its_time():
    columns = Columns(time="time", readings=(), unit="pump", dated=None)
    data = {"pump": ["a", "a"], "hours": [5, 9]}
    found = read_assets(data, columns, unit=None, asset=None, read_options=ReadOptions())
    assert found.units[0].ages.tolist() == [5, 9]
