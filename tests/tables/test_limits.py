"""Input past a limit is refused by name, and large input reports its progress on request."""

import gzip
import io
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from edge_agent.errors import UserError
from edge_agent.tables import histories, limits, progress
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.summary import summarise
from tests.tables.samples import CLEAN, read, save


def inspect(folder, content):
    return summarise(save(folder, content), ReadOptions())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "1.25," * 1_000_000, "line 1 is too long; the limit is 2,000,000 bytes"),
        (lambda: gzip.compress(b"a,b\r1,2\r" + b"0" * 3_000_000, 1), "line 3 is too long"),
        (lambda: "x" * 200_000, "a cell at line 1 is too long"),
        (lambda: "a b\n1 2\n3 4\n5 " + "1" * 200_000 + "x\n", "a cell at line 4 is too long"),
        (lambda: "1," * 30_000, "more than 20,000 columns"),
        (lambda: gzip.compress(b"1\n" * 1_000_000, 1) * 31, "more than 30,000,000 rows"),
    ],
)
def test_text_past_a_limit(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        inspect(tmp_path, content())


def test_size_counts_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000_000)
    with pytest.raises(UserError, match="more than 1 MB"):
        inspect(tmp_path, gzip.compress(b"1,2\n" * 300_000))
    with pytest.raises(UserError, match="more than 1 MB"):
        inspect(tmp_path, workbook("</sheetData>", " " * 1_000_000 + "</sheetData>"))
    pq.write_table(pa.table({"x": [0] * 200_000}), parquet := io.BytesIO())
    with pytest.raises(UserError, match="more than 1 MB"):
        inspect(tmp_path, parquet.getvalue())


def workbook(old, new):
    book = openpyxl.Workbook()
    for row in ["time", "x"], [1, 2]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(out := io.BytesIO(), "w", 8) as changed:
        for name in source.namelist():
            changed.writestr(name, source.read(name).replace(old.encode(), new.encode()))
    return out.getvalue()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<row r="2"', '<row r="2000000000"', "more than 1,048,576 rows"),
        (">time<", f">{'x' * 200_000}<", "a cell at row 1 is too long"),
    ],
    ids=["rows", "cell"],
)
def test_workbook_past_a_limit(tmp_path, old, new, message):
    with pytest.raises(UserError, match=message):
        inspect(tmp_path, workbook(old, new))


def test_cell_at_the_limit_is_read(tmp_path):
    content = f"time,x,note\n1,2,a\n2,3,{'1' * 131_071}x\n"
    assert inspect(tmp_path, content)["rows"] == 2


def test_lack_of_memory_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(histories, "collect_rows", lambda *_: bytearray(1 << 60))
    with pytest.raises(UserError, match="too large for the memory"):
        read(save(tmp_path, CLEAN))


def test_progress_is_reported_only_on_request_and_for_a_large_file(tmp_path, monkeypatch, capsys):
    path, lines = save(tmp_path, CLEAN), []
    with progress.reporting_progress(lines.append):
        read(path)
        assert not lines
        monkeypatch.setattr(progress, "LARGE_FILE", 100)
        read(path)
    read(path)
    assert len(lines) == 1 and "100%" in lines[0]
    assert capsys.readouterr() == ("", "")
