"""Preambles, several tables and layers give the right table, or a refusal that names the cause."""

import pytest

from edge_agent.errors import UserError
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.summary import summarise
from tests.tables.samples import read, read_one, save, text

NAMES = ["time", "x", "y"]
DATA = [[t, t + 0.5, 2 * t + 0.25] for t in range(10)]
LABVIEW = """LabVIEW Measurement\t
Writer_Version\t2
Reader_Version\t2
Separator\tTab
Decimal_Separator\t,
Multi_Headings\tNo
Operator\tlab
Date\t2025/03/13
Time\t06:00:00,25
***End_of_Header***\t
\t
Channels\t2\t\t
Samples\t10\t10\t
Date\t2025/03/13\t2025/03/13\t
Time\t06:00:00,25\t06:00:00,25\t
Y_Unit_Label\tNewtons\tm/s^2\t
X_Dimension\tTime\tTime\t
X0\t0,0000000000000000E+0\t0,0000000000000000E+0\t
Delta_X\t1,000000E-3\t1,000000E-3\t
***End_of_Header***\t\t\t
"""
PREAMBLES = {
    "labview": LABVIEW,
    "keys and values": "".join(f"Setting {i},{i}.5\n" for i in range(40)),
    "padded by a spreadsheet": "".join(f"Setting {i},{i}.5,\n" for i in range(40)),
    "as wide as the table": "".join(f"Setting {i},{i},{i}\n" for i in range(40)),
    "words as wide as the table": "".join(f"Key {i},on {i},by {i}\n" for i in range(40)),
    "sections": "[Device]\n" + "".join(f"key{i}={i}; a, b\n" for i in range(40)) + "[Data]\n",
    "prose": "Measured on the rig, by the day shift, as usual.\n" * 30,
    "very long": "".join(f"Setting {i}: {i},5\n" for i in range(1500)),
    "comments": "".join(f"# remark {i}, and more\n" for i in range(900)),
    "channels": "Channel,Range,Gain,Unit\n" + "".join(f"CH{i},10,1,V\n" for i in range(30)) + "\n",
    "one row of results": "Results\n,Specimen,Load,Strain\n,,(N),(%)\n1,A,100.5,2.5\n\n",
    "a small table": "run,result\n1,0.5\n2,0.7\n\n",
}


def shape(path, **options):
    summary = summarise(path, ReadOptions(**options))
    return summary["rows"], [column["name"] for column in summary["columns"]]


@pytest.mark.slow
@pytest.mark.parametrize("separator", [",", "\t", ";", " "])
@pytest.mark.parametrize("kind", PREAMBLES)
def test_table_is_found_below_a_preamble(tmp_path, kind, separator):
    history, notes = read_one(tmp_path, PREAMBLES[kind] + text([NAMES, *DATA], separator))
    assert history.values[:, 0].tolist() == [row[1] for row in DATA]
    assert shape(tmp_path / "data.csv") == (10, NAMES)
    assert "above the table" in notes or "not read: line " in notes


def test_labview_file_without_a_time_column(tmp_path):
    rows = [["", f"1,{t}00000", f"2,{t}00000"] for t in range(10)]
    path = save(tmp_path, LABVIEW + text([["X_Value", "Force", "Shake", "Comment"], *rows], "\t"))
    summary = summarise(path, ReadOptions())
    assert (summary["rows"], summary["files"][0]["header_row"]) == (10, 21)
    assert summary["columns"][1]["max"] == 1.9


def test_header_row_may_be_far_down(tmp_path):
    content = "x,1\n" * 30_000 + text([NAMES, *DATA])
    assert shape(save(tmp_path, content), header_row=30_001) == (10, NAMES)


def test_joined_files_repeat_their_preamble_with_other_values(tmp_path):
    parts = [f"Logger 7\nRate,{n},{n}\n" + text([NAMES, *DATA[n : n + 5]]) for n in (0, 5)]
    assert shape(save(tmp_path, "".join(parts))) == (10, NAMES)


def influx(field, rows, *extra):
    head = [["#datatype", "string", "long", "dateTime:RFC3339", "double", "string"]]
    head += [["", "result", "table", "_time", "_value", "_field"]]
    body = [["", "", len(extra), f"2025-03-13T{t:02}:00:00Z", t + 0.5, field] for t in range(rows)]
    return text([[*row, *extra] for row in head] + [[*row, *"a" * len(extra)] for row in body])


@pytest.mark.parametrize("rows", [1, 16])
@pytest.mark.parametrize("extras", [[(), ("zone",)], [("zone",), ()], [(), ()]])
def test_influxdb_tables_of_several_widths_are_one(tmp_path, extras, rows):
    content = influx("vib", rows, *extras[0]) + "\n" + influx("temp", rows, *extras[1])
    history, _ = read_one(tmp_path, content, "_time", ["vib", "temp"])
    assert history.values.tolist() == [[t + 0.5] * 2 for t in range(rows)]
    if rows > 1:
        found, names = shape(tmp_path / "data.csv")
        assert (found, names[-2:]) == (rows, ["vib", "temp"])


@pytest.mark.parametrize("gap", ["", "\n", "\nAfter the upgrade\n"])
def test_columns_are_matched_by_name_when_the_header_changes(tmp_path, gap):
    later = [["time", "z", "y", "x"], *([t, 9, y, x] for t, x, y in DATA[5:])]
    for second in later, [[row[0], *row[2:]] for row in later]:
        history, _ = read_one(tmp_path, text([NAMES, *DATA[:5]]) + gap + text(second), columns="xy")
        assert history.values.tolist() == [row[1:] for row in DATA]


def test_stacked_tables_in_different_units_are_converted(tmp_path):
    first = text([["time", "x"], ["h", "W"], *([t, 900] for t in range(5))])
    second = text([["time", "x", "y"], ["h", "kW", "V"], *([t, 1.5, 1] for t in range(5, 10))])
    assert read_one(tmp_path, first + second)[0].values[:, 0].tolist() == [900] * 5 + [1500] * 5


@pytest.mark.parametrize("other", [["cycle", "load"], ["cycle", "load", "speed"]])
def test_unrelated_tables_need_a_choice(tmp_path, other):
    second = [other, *(row[: len(other)] for row in DATA)]
    path = save(tmp_path, text([NAMES, *DATA, [], *second]))
    for reader in shape, lambda path: read(path, None, "time", ["x"]):
        with pytest.raises(UserError, match=r"several tables: line 1 \(time.*line 13 .*header-row"):
            reader(path)
    assert shape(path, header_row=1) == (10, NAMES)
    assert shape(path, header_row=13) == (10, other)


def test_much_the_largest_table_is_read_and_the_others_are_named(tmp_path):
    small = [["run", "result"], *([run, 0.5] for run in range(4))]
    content = text([*small, [], NAMES, *([t, 1.5, 2.5] for t in range(50))])
    assert "line 1 (run, result)" in read_one(tmp_path, content)[1]
    with pytest.raises(UserError, match=r'no column "result".*line 1 \(run, result\)'):
        read_one(tmp_path, content, columns=["result"])


def test_statistics_below_the_table_are_skipped(tmp_path):
    footer = [[], ["Statistic", "x", "y"], ["Lowest", 0, 0], ["Highest", 9, 18], ["Spread", 9, 18]]
    assert shape(save(tmp_path, text([NAMES, *DATA, *footer]))) == (10, NAMES)


def test_remark_among_the_rows_opens_no_table(tmp_path):
    content = text([NAMES, *DATA[:5], [], ["Seal changed", "by the night shift"], *DATA[5:]])
    assert shape(save(tmp_path, content)) == (10, NAMES)


@pytest.mark.parametrize("indent", [1, 0])
def test_layered_export_is_read_one_layer_at_a_time(tmp_path, indent):
    step, sample = [""] * indent, [""] * 2 * indent
    rows = [["Cycle", "Capacity"], [*step, "Step", "Type", "Energy"]]
    rows += [[*sample, "Record", "Clock", "Voltage", "Current"]]
    for cycle in range(6):
        rows += [[cycle, 2 - cycle / 10], [*step, 1, "Charge", 7.5]]
        rows += [[*sample, 3 * cycle + i, f"00:0{i}:00", 3.7, 1.5] for i in range(3)]
    path = save(tmp_path, text(rows))
    with pytest.raises(UserError, match=r"layered.*line 1 \(Cycle.*line 3 \(Record"):
        shape(path)
    assert shape(path, header_row=1) == (6, ["Cycle", "Capacity"])
    assert shape(path, header_row=3) == (18, ["Record", "Clock", "Voltage", "Current"])


def test_logs_row_with_a_word_for_its_date_opens_no_table(tmp_path):
    rows = [[f"P{day % 3}", f"2025-03-{day:02}", "Seal changed"] for day in range(1, 25)]
    rows[12] = ["P9", "planned", "Overhaul"]
    assert shape(save(tmp_path, text([["pump", "date", "work"], *rows])))[0] == 24
