"""What cannot be read, or could be read in two ways, gets a message with the cause and the fix."""

import gzip
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.errors import UserError
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.summary import summarise
from tests.tables.samples import CLEAN, HEADER, ROWS, read, read_one, save, text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,x\n", "header but no rows"),
        ("time,xx\n1,2\n", 'no column "x". Did you mean "xx"\\? Its columns: time, xx'),
        ("1,2\n3,4\n", "no header: name columns by position"),
        ("time,x,x\n1,2,3\n", '2 columns named "x".*c2 or c3'),
        ("time,x\n1,low\n2,high\n", '"x" must hold numbers, but has "low" at line 2'),
        ("time,x\nsoon,1\nlater,2\n", '"time" must hold ages or dates, but has "soon" at line 2'),
        ("time,x\n,1\n,2\n", "no row with a time"),
        ("time,x\n-1,1\n0,2\n", '"-1" at line 2 is not an age'),
        ("time;x\n1;1,234\n2;2,345\n", '"1,234" at line 2.*--decimal'),
        ("time;x\n750;1\n1.000;2\n", '"1.000" at line 3.*--decimal'),
        ("time,x\n1,0,5\n2,0,7\n", "line 2 has 3 cells where the table has 2 columns"),
        ("time x y\n1 2 3\n2 3\n3 4 5\n4 5 6\n", "line 3 has 2 cells"),
        ('time,x,note\n1,2,"a\n2,3,b\n3,4,c\n', "cell at line 2 does not end"),
        ("time,tag,a,b\n1,x,2,3\n2,x,3,4\n", "--value-column with one of: a, b"),
        ("time,tag,value\n1,xx,2\n2,xx,3\n", 'no column "x". Did you mean "xx"'),
        ("hours,tag,value\n1,x,2\n2,x,3\n", 'no column "time".*hours'),
        (gzip.compress(CLEAN.encode())[:-20], "damaged or cut short"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (b"PAR1\x15 and no more", "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted Excel file. Save the table as CSV"),
        ('{"time": 1}', "is JSON"),
        (bytes(range(256)) * 9, "is not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_message_names_the_cause(tmp_path, content, message):
    with pytest.raises(UserError, match=message) as caught:
        read_one(tmp_path, content)
    assert "data.csv" in str(caught.value)


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_decimal_option_settles_a_comma(tmp_path, decimal, value):
    assert read_one(tmp_path, "time;x\n1;1,234\n", decimal=decimal)[0].values[0, 0] == value


def test_options_settle_separator_header_and_tags(tmp_path):
    content = "a:b:c:d\ntime:k:p:q\n1:7:2:3\n2:7:4:5\n"
    options = {"separator": ":", "header_row": 2, "tag_column": "k", "value_column": "q"}
    assert read_one(tmp_path, content, columns=["7"], **options)[0].values.tolist() == [[3], [5]]


@pytest.mark.parametrize("rows", [ROWS, sorted(ROWS, key=lambda row: row[1])])
def test_several_units_without_the_unit_option(tmp_path, rows):
    with pytest.raises(UserError, match=r'each "unit"\. Name that column with --unit'):
        read(save(tmp_path, text([HEADER, *rows])), unit=None)


def test_two_lives_under_one_name(tmp_path):
    path = save(tmp_path, text([HEADER, *(["a", *row[1:]] for row in ROWS[:16])]))
    with pytest.raises(UserError, match=r'line 10: the time of "a" starts again'):
        read(path)


def test_missing_file_suggests_its_neighbour(tmp_path):
    save(tmp_path, CLEAN, "wear.csv")
    with pytest.raises(UserError, match=r'Did you mean "wear\.csv"'):
        read(tmp_path / "waer.csv")


def test_folder_without_data(tmp_path):
    with pytest.raises(UserError, match="no file with data"):
        read(tmp_path)


def test_file_in_a_folder_that_lacks_one_column_is_not_passed_over(tmp_path):
    save(tmp_path, CLEAN, "a.csv")
    save(tmp_path, CLEAN.replace("pressure", "p"), "b.csv")
    with pytest.raises(UserError, match=r'b\.csv has no column "pressure"'):
        read(tmp_path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"hours": [1, 2], "x": [1]}, "one length"),
        ({"hours": [1], "x": 1}, "not a column"),
        ({}, "no rows"),
        ([], "No data"),
        (7, "Give a path"),
    ],
)
def test_bad_data_in_memory(data, message):
    with pytest.raises(UserError, match=message):
        read(data, None, columns=["x"])


@pytest.mark.parametrize(
    "option",
    [
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"separator": ";;"},
        {"decimal": "'"},
        {"date_order": "myd"},
        {"time_as": "both"},
        {"time_zone": "Europe/Berlinn"},
        {"time_zone": "../etc"},
        {"header_row": -1},
    ],
)
def test_bad_option_is_named(option):
    with pytest.raises(UserError, match=f"--{next(iter(option)).replace('_', '-')}"):
        ReadOptions(**option)


def test_wrong_encoding_option(tmp_path):
    with pytest.raises(UserError, match="not utf-8 throughout"):
        read(save(tmp_path, CLEAN.encode("cp1252")), encoding="utf-8")


def test_parquet_without_the_extra_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UserError, match=r"\[tables\] extra"):
        read(save(tmp_path, b"PAR1\x15"))


PIECES = [
    *[",", ";", "\t", " ", "\n", "\n", "\r", '"', "#", "\0", "-", ":", "é", "²", "٣"],
    *["time", "x", "tag", "value", "date", "Total", "Bad", "1", "2", "0.5", "1,234", "1e999"],
    *["01/02/2024", "2024-10-27 02:30", "12:30", "20240301", "45000", "CET", "+25:00", "mm"],
]


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.sampled_from(["", "time,x\n", "date;time;x\n", "time,tag,value\n1,x,2\n"]),
    st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode) | st.binary(),
)
def test_any_content_is_read_or_refused_with_a_message(tmp_path, header, content):
    path = save(tmp_path, header.encode() + content)
    with suppress(UserError):
        assert summarise(path, ReadOptions())["rows"] > 0
    with suppress(UserError):
        ages = read(path, None, "time", ["x"]).units[0].ages
        assert ages[0] >= 0
        assert (ages[1:] > ages[:-1]).all()
