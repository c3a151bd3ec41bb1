"""The same fleet, saved in the ways that people and programs save it, reads the same."""

import bz2
import csv
import gzip
import lzma
import random
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.errors import UserError
from edge_agent.tables.histories import column_names, read_columns
from edge_agent.tables.options import ReadOptions
from tests.tables.samples import (
    CLEAN,
    HEADER,
    ROWS,
    assert_is_the_clean_fleet,
    read,
    read_one,
    save,
    text,
)

COLUMNS = {name: [row[index] for row in ROWS] for index, name in enumerate(HEADER)}
TAGGED = [[*row[:2], tag, row[2 + i]] for row in ROWS for i, tag in enumerate(HEADER[2:])]
SHUFFLED = random.Random(1).sample(ROWS, len(ROWS))


def respelled(spell, separator=",", rows=ROWS):
    return text([HEADER, *([row[0], *map(spell, row[1:])] for row in rows)], separator)


def european(number, thousands):
    return f"{number:,}".translate({ord(","): thousands, ord("."): ","})


SAME = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "padded with NUL": CLEAN + "\0" * 300 + "\x1a",
    "semicolons": text([HEADER, *ROWS], ";"),
    "tabs": text([HEADER, *ROWS], "\t"),
    "pipes": text([HEADER, *ROWS], "|"),
    "spaces and quotes": text([HEADER, *ROWS], " "),
    "aligned": "".join("".join(f"{cell:>12}" for cell in row) + "\n" for row in [HEADER, *ROWS]),
    "markdown": "".join(
        f"| {' | '.join(map(str, row))} |\n" for row in [HEADER, ["---"] * 4, *ROWS]
    ),
    "all quoted": text([HEADER, *ROWS], quoting=csv.QUOTE_ALL),
    "each line in one cell": text([line] for line in CLEAN.splitlines()),
    "space after comma": CLEAN.replace(",", ", "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": text([HEADER, *([*row, ""] for row in ROWS)]),
    "sep line": "sep=;\n" + text([HEADER, *ROWS], ";"),
    "decimal comma": respelled(lambda x: str(x).replace(".", ","), ";"),
    "decimal comma in quotes": respelled(lambda x: str(x).replace(".", ",")),
    "decimal comma and tabs": respelled(lambda x: str(x).replace(".", ","), "\t"),
    "three decimals with a comma": respelled(lambda x: f"{x:.3f}".replace(".", ","), ";"),
    "thousands commas": respelled(lambda x: f"{x:,}"),
    "thousands points": respelled(lambda x: european(x, "."), ";"),
    "thousands spaces": respelled(lambda x: european(x, "\xa0"), ";"),
    "thousands apostrophes": respelled(lambda x: f"{x:,}".replace(",", "'"), ";"),
    "exponents": respelled(lambda x: f"{x:.6E}"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "brackets for minus": respelled(lambda x: f"({-x})" if x < 0 else x),
    "units after numbers": text([HEADER, *([*r[:2], f"{r[2]} mm/s", r[3]] for r in ROWS)]),
    "title": "Pump report, March 2024\n\n" + CLEAN,
    "title saved by Excel": "Pump report,,,\n,,,\nExported,2024-03-01,,\nRate,10,,\n" + CLEAN,
    "comments": "# made by logger 2\n# site: a, b, c, d\n" + CLEAN,
    "details in another separator": "Site: A, B\nRate: 1,5\n\n" + text([HEADER, *ROWS], ";"),
    "group names": text([["Part", "", "Sensors", ""], HEADER, *ROWS]),
    "units row": text([HEADER, ["-", "h", "mm/s", "kPa"], *ROWS]),
    "units and descriptions": text([HEADER, ["Name", "Run", "Shake", "Head"], ["", "[h]"], *ROWS]),
    "empty rows": text([HEADER, [], *ROWS[:5], [""] * 4, ["  "], *ROWS[5:], [""] * 4]),
    "totals": text([HEADER, *ROWS, ["Total", 21000, 45.8, 9444], ["Average", 875, 1.9, 393]]),
    "footer": CLEAN + "\n(24 rows affected)\nEnd of report\n",
    "files joined": text([HEADER, *ROWS[:9]]) + "\ufeff" + text([HEADER, *ROWS[9:]]),
    "upper case names": text([[f"{name.upper()} " for name in HEADER], *ROWS]),
    "columns reversed": text([row[::-1] for row in [HEADER, *ROWS]]),
    "remarks": text([[*HEADER, "note"], *([*row, 'seal, 2"\nleaks'] for row in ROWS)]),
    "frame index": text([["", *HEADER], *([i, *row] for i, row in enumerate(ROWS))]),
    "row names of R": text([HEADER, *([i, *row] for i, row in enumerate(ROWS))], "\t"),
    "merged unit cells": text([HEADER, *([r[0] * (not r[1]), *r[1:]] for r in ROWS)]),
    "newest first": text([HEADER, *ROWS[::-1]]),
    "shuffled": text([HEADER, *SHUFFLED]),
    "exported twice": text([HEADER, *ROWS, *ROWS]),
    "one sensor a row": text(
        [HEADER, *(part for r in ROWS for part in ([*r[:3], ""], [*r[:2], "", r[3]]))]
    ),
    "one tag a row": text([["unit", "hours", "TagName", "Value"], *TAGGED]),
    "tags under other names": text([["unit", "hours", "Kanal", "Zahl"], *TAGGED[::-1]], ";"),
    "tags with quality": text(
        [["unit", "hours", "tag", "value", "quality"], *([*row, 192] for row in TAGGED)]
    ),
    "tags repeated": text([["unit", "hours", "tag", "value"], *TAGGED, *TAGGED[:7]]),
}
SILENT = ["clean", "utf-16", "semicolons", "gzip", "decimal comma", "empty rows", "one tag a row"]


@pytest.mark.parametrize("way", SAME)
def test_file_equals_the_clean_one(tmp_path, way):
    found = read(save(tmp_path, SAME[way]))
    assert_is_the_clean_fleet(found)
    assert not found.dated
    assert way not in SILENT or not found.notes


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("cp1252", "--encoding"),
        ("title", 'Skipped 1 line above the table, beginning "Pump report'),
        ("units row", "Skipped 1 line between the names and the data"),
        ("totals", 'Skipped the "Total" row at line 26'),
        ("footer", "Skipped 2 lines of text without data: line 27, line 28"),
        ("files joined", "header again: line 11"),
        ("shuffled", "Sorted the rows of 3 units"),
        ("exported twice", "Merged 24 rows"),
        ("thousands points", '"1.000" at line 6'),
    ],
)
def test_nothing_is_dropped_or_guessed_silently(tmp_path, way, note):
    assert note in " ".join(read(save(tmp_path, SAME[way])).notes)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_columns_go_by_position_with_or_without_a_header(tmp_path, separator):
    for rows in ROWS, [HEADER, *ROWS]:
        found = read(save(tmp_path, text(rows, separator)), "c1", "c2", ["c3", "c4"])
        assert_is_the_clean_fleet(found)
        assert (found.unit, found.time, found.columns) == ("c1", "c2", ("c3", "c4"))


def test_words_of_a_name_may_be_joined_in_another_way(tmp_path):
    assert read(save(tmp_path, "hours,Wear Um\n1,2\n"), None, columns=["wear_um"]).columns == (
        "Wear Um",
    )


def test_model_keeps_the_files_spelling_of_a_name(tmp_path):
    found = read(save(tmp_path, CLEAN), "UNIT", "Hours", ["VIBRATION", "c4"])
    assert (found.unit, found.time, found.columns) == ("unit", "hours", ("vibration", "c4"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Température °C", "Lagergröße", "Kühler"]),
        ("cp1252", ["T (°C)", "x µm", "pump"]),
        ("cp1250", ["Łożysko", "Ciśnienie", "Sprężarka"]),
        ("cp1251", ["Вибрация", "Давление", "Компрессор"]),
        ("cp1253", ["Δόνηση", "Πίεση", "Αντλία"]),
        ("cp932", ["振動", "圧力", "ポンプ"]),
        ("gbk", ["振动", "压力", "水泵"]),
        ("cp949", ["진동", "압력", "펌프"]),
        ("big5", ["振動", "壓力", "幫浦"]),
    ],
)
def test_code_page_is_found_with_and_without_the_names(tmp_path, encoding, names):
    rows = [["unit", "hours", *names[:2]], *([names[2], *row[1:]] for row in ROWS[:8])]
    path = save(tmp_path, text(rows).encode(encoding))
    assert read(path, columns=names[:2]).units[0].name == names[2]
    assert column_names(path, ReadOptions())[2:] == names[:2]


def test_encoding_option_overrules_the_guess(tmp_path):
    path = save(tmp_path, "hours,čas\n1,2\n".encode("cp1250"))
    assert column_names(path, ReadOptions(encoding="cp1250")) == ["hours", "čas"]


@pytest.mark.slow
def test_accent_far_down_the_file_decides_the_encoding(tmp_path):
    rows = [HEADER, *(["a", i, 0.5, 1.5] for i in range(80_000)), ["Kühler", 0, 1, 1]]
    assert read(save(tmp_path, text(rows).encode("cp1252"))).units[0].name == "Kühler"


@pytest.mark.parametrize(
    "word", ["", "Bad", "Bad Input", "I/O Timeout", "#N/A", "NAN", "-INF", "null", "---", "Kaputt"]
)
def test_word_for_a_bad_value_is_missing_and_reported(tmp_path, word):
    history, notes = read_one(tmp_path, f"time,x\n1,{word}\n2,0.5\n3,0.7\n4,0.9\n")
    np.testing.assert_array_equal(history.values[:, 0], [np.nan, 0.5, 0.7, 0.9])
    assert '"x" lacks 1 value' in notes
    assert word in notes
    assert "line 2" in notes


def test_fault_code_is_pointed_out_and_missing_on_request(tmp_path):
    content = "time,x\n1,0.5\n2,-9999\n3,0.7\n"
    assert "--missing=-9999" in read_one(tmp_path, content)[1]
    assert np.isnan(read_one(tmp_path, content, missing=["-9999"])[0].values[1, 0])


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad_NoCommunication"), (192, 24)])
def test_tag_of_bad_quality_is_missing(tmp_path, good, bad):
    rows = [["time", "tag", "value", "quality"]]
    rows += [
        [t, tag, 0 if t == 2 else t, bad if t == 2 else good] for t in (1, 2, 3) for tag in "xy"
    ]
    history, notes = read_one(tmp_path, text(rows))
    np.testing.assert_array_equal(history.values[:, 0], [1, np.nan, 3])
    assert "2 values of bad quality" in notes


def test_columns_called_name_and_value_are_not_pivoted_when_asked_for(tmp_path):
    path = save(tmp_path, text([["name", "hours", "value", "pressure"], *ROWS]))
    assert_is_the_clean_fleet(read(path, "name", columns=["value", "pressure"]))


def test_switch_is_one_or_zero(tmp_path):
    history, _ = read_one(tmp_path, "time,x\n1,TRUE\n2,false\n3,On\n")
    assert history.values[:, 0].tolist() == [1, 0, 1]


def test_unit_numbers_lose_a_needless_point_and_keep_leading_zeros(tmp_path):
    for cells, names in (
        (["7.0", "8.0"], ["7", "8"]),
        (["007", "7"], ["007", "7"]),
        (["1.1", "1.10"],) * 2,
    ):
        path = save(tmp_path, text([HEADER, *([cell, 1, 2, 3] for cell in cells)]))
        assert sorted(history.name for history in read(path).units) == names


def test_values_that_differ_at_one_time_are_averaged(tmp_path):
    history, notes = read_one(tmp_path, "time,x\n1,1\n2,2\n2,4\n3,5\n")
    assert history.values[:, 0].tolist() == [1, 3, 5]
    assert "mean" in notes
    assert "line 4" in notes


def test_line_cut_short_or_run_together_is_reported(tmp_path):
    lines = [f"{i},{i}.5,1" for i in range(100)]
    lines[50], lines[99] = "50,5,51,51.5,1", "99"
    history, notes = read_one(tmp_path, "\n".join(["time,x,y", *lines]))
    assert len(history.ages) == 99
    assert np.isnan(history.values[-1, 0])
    assert "line 52" in notes
    assert "line 101" in notes


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook_gives_the_sheet_with_the_columns(tmp_path):
    rows = [["Report"], [], [None, *HEADER], *([None, *row] for row in ROWS)]
    found = read(
        workbook(tmp_path / "a.xlsx", About=[["by", "on"], ["us", 3]], Empty=[], Data=rows)
    )
    assert_is_the_clean_fleet(found)
    assert "Other sheets were not read: About" in " ".join(found.notes)


def test_several_sheets_of_data_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", A=[HEADER, *ROWS[:8]], B=[HEADER, *ROWS[8:]])
    with pytest.raises(UserError, match=r"A, B\. Pass --sheet"):
        read(path)
    assert len(read(path, sheet="b").units) == 2
    assert_is_the_clean_fleet(read(path, sheet="*"))


def test_workbook_may_mix_numbers_with_text_that_has_decimal_commas(tmp_path):
    path = workbook(tmp_path / "a.xlsx", A=[["time", "x"], [1, 1.234], [2, "1,5"], [3, "2,25"]])
    assert read(path, None, "time", ["x"]).units[0].values[:, 0].tolist() == [1.234, 1.5, 2.25]


def test_parquet_with_narrow_floats_and_categories(tmp_path):
    frame = pd.DataFrame(COLUMNS).astype({"vibration": "float32", "unit": "category"})
    frame.to_parquet(tmp_path / "a.parquet")
    assert_is_the_clean_fleet(read(tmp_path / "a.parquet"))


@pytest.mark.parametrize(
    "data",
    [
        COLUMNS,
        {name: np.array(values) for name, values in COLUMNS.items()},
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).set_index(["unit", "hours"]),
        pa.table(COLUMNS),
    ],
    ids=["lists", "arrays", "frame", "nullable", "indexed", "arrow"],
)
def test_columns_in_memory(data):
    assert_is_the_clean_fleet(read(data))


def test_missing_values_in_memory(tmp_path):
    columns = {"hours": [1, 2, 3], "x": [0.5, None, 2]}
    pq.write_table(pa.table(columns), tmp_path / "a.pq")
    for data in columns, pd.DataFrame(columns).convert_dtypes(), tmp_path / "a.pq":
        values = read(data, None, columns=["x"]).units[0].values[:, 0]
        np.testing.assert_array_equal(values, [0.5, np.nan, 2])


def test_folder_has_one_unit_a_file_and_says_what_it_skipped(tmp_path):
    for name in {row[0] for row in ROWS}:
        rows = [HEADER[1:], *(row[1:] for row in ROWS if row[0] == name)]
        save(tmp_path, gzip.compress(text(rows).encode()), f"{name}.CSV.gz")
    for name, content in (
        ("README.txt", "Our pumps.\nAsk us."),
        ("a.png", "x"),
        (".hidden.csv", "x"),
    ):
        save(tmp_path, content, name)
    found = read(tmp_path, unit=None)
    assert_is_the_clean_fleet(found)
    assert "README.txt, a.png." in found.notes[0]


def test_units_rows_may_lie_in_several_files(tmp_path):
    paths = [save(tmp_path, text([HEADER, *ROWS[i::2]]), f"{i}.csv") for i in (0, 1)]
    assert_is_the_clean_fleet(read(paths))


def test_files_of_one_name_in_two_folders_are_two_units(tmp_path):
    for folder in "ab":
        save(tmp_path, "hours,x\n1,2\n", f"{folder}/log.csv")
    assert [unit.name for unit in read(tmp_path, None, columns=["x"]).units] == ["a/log", "b/log"]


def test_pairs_keep_their_order_and_repeats(tmp_path):
    values, notes = read_columns(
        save(tmp_path, "a;b\n2;1,5\n2;1,5\n1;Bad\n"), ["B", "a"], ReadOptions()
    )
    np.testing.assert_array_equal(values, [[1.5, 2], [1.5, 2], [np.nan, 1]])
    assert len(notes) == 1


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_every_float_comes_back_exactly(tmp_path, numbers, marks, encoding):
    separator, decimal = marks
    cells = [repr(number).replace(".", decimal) for number in [*numbers, 0.5]]
    content = text([["time", "x"], *enumerate(cells)], separator).encode(encoding)
    assert read_one(tmp_path, content)[0].values[:, 0].tolist() == [*numbers, 0.5]


@given(st.permutations([*ROWS, *ROWS[:5]]))
def test_order_of_rows_changes_nothing(tmp_path, rows):
    assert_is_the_clean_fleet(read(save(tmp_path, text([HEADER, *rows]))))
