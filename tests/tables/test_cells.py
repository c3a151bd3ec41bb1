"""One cell, read without its column, as live inputs need."""

import subprocess
import sys
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from edge_agent.tables.cells.times import parse_time

TEN = datetime(2018, 12, 14, 10, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "cell",
    [
        *[
            "2018/12/14 10:00:00",
            "2018-12-14T11:00:00+01:00",
            "14.12.2018 10:00",
            "14-Dec-18 10:00",
        ],
        *["12/14/2018 10:00 AM", "2018-12-14 11:00 CET", "20181214100000", f"{TEN:.0f}"],
        *[TEN, TEN * 1e3, int(TEN) * 10**6, int(TEN) * 10**9],
    ],
)
def test_time_in_any_form(cell):
    assert parse_time(cell) == TEN


@pytest.mark.parametrize(
    "cell", ["01/02/2024", "10:00", "soon", "", 188, 45000, float("nan"), "2024-01-15 06:00 CST"]
)
def test_no_time_or_one_of_several(cell):
    assert parse_time(cell) is None


def test_caller_may_give_the_zone_and_the_order():
    assert parse_time("2018-12-14 11:00", ZoneInfo("Europe/Berlin")) == TEN
    assert parse_time("01/02/2024", date_order="mdy") == parse_time("2024-01-02")


def test_grammar_loads_without_numpy():
    modules = ", ".join(f"edge_agent.tables.cells.{name}" for name in ("times", "kinds"))
    code = f"import sys, {modules}; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
