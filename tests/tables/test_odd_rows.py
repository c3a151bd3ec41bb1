"""One odd row changes neither a column's type nor its unit of time."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.tables.samples import read_one, text

TIMES = [datetime(2025, 3, 13, 6, 1, tzinfo=UTC) + timedelta(hours=7 * i) for i in range(16)]
SECONDS = [time.timestamp() for time in TIMES]
DAYS = [datetime(2025, 3, 1 + i, tzinfo=UTC) for i in range(16)]


def with_odd(cells, odd, at):
    return [odd if index == at else cell for index, cell in enumerate(cells)]


@pytest.mark.parametrize("at", [0, 7, 15])
@pytest.mark.parametrize("odd", [188, 0, -1, 4294967295, "n/a", "oops"])
@pytest.mark.parametrize(
    ("name", "cells", "seconds"),
    [
        ("unixtime", [int(s) for s in SECONDS], SECONDS),
        ("time", [int(1000 * s) for s in SECONDS], SECONDS),
        ("time", [f"{s / 86400 + 25569:.8f}" for s in SECONDS], SECONDS),
        ("time", [f"{time:%Y-%m-%d %H:%M}" for time in TIMES], SECONDS),
        ("date", [f"{day:%Y%m%d}" for day in DAYS], [day.timestamp() for day in DAYS]),
    ],
    ids=["unix", "milliseconds", "serial", "text", "digits"],
)
def test_row_without_a_real_date_is_skipped(tmp_path, name, cells, seconds, odd, at):
    content = text([[name, "x"], *([cell, 1.5] for cell in with_odd(cells, odd, at))])
    history, notes = read_one(tmp_path, content, name)
    assert history.timestamps.tolist() == np.delete(seconds, at).tolist()
    assert "Skipped 1 " in notes


def test_row_in_milliseconds_among_seconds_is_converted(tmp_path):
    cells = with_odd(map(int, SECONDS), int(SECONDS[5] * 1000), 5)
    history, notes = read_one(tmp_path, text([["time", "x"], *([cell, 1] for cell in cells)]))
    assert history.timestamps.tolist() == SECONDS
    assert "mixes units of Unix time" in notes


def test_unix_time_among_ages_is_skipped(tmp_path):
    cells = with_odd(range(16), 1741845600, 5)
    history, _ = read_one(tmp_path, text([["time", "x"], *([cell, 1] for cell in cells)]))
    assert history.ages.tolist() == [age for age in range(16) if age != 5]


def test_meter_that_counts_up_into_the_range_of_dates_stays_an_age(tmp_path):
    ages = [step * 10**8 for step in range(20)]
    history, _ = read_one(tmp_path, text([["time", "x"], *([age, 1] for age in ages)]))
    assert history.ages.tolist() == ages


@pytest.mark.parametrize("clock", ["%H:%M:%S", "%H%M%S"])
def test_date_and_time_stay_a_pair(tmp_path, clock):
    rows = with_odd([[f"{t:%Y-%m-%d}", f"{t:{clock}}", 1] for t in TIMES], [0, "99:99:99", 1], 4)
    history, _ = read_one(tmp_path, text([["date", "time", "x"], *rows]), "date")
    assert history.timestamps.tolist() == np.delete(SECONDS, 4).tolist()


@pytest.mark.parametrize(("odd", "value"), [("1", 1), ("maybe", np.nan)])
def test_switch_stays_a_switch(tmp_path, odd, value):
    content = text([["time", "x"], *enumerate(["true", "false", odd, "true"])])
    np.testing.assert_array_equal(read_one(tmp_path, content)[0].values[:, 0], [1, 0, value, 1])


def test_one_decimal_comma_does_not_turn_the_rest_into_thousands(tmp_path):
    cells = ["1.234", "1.345", "1,5", "1.567", "1.678"]
    history, _ = read_one(tmp_path, text([["time", "x"], *enumerate(cells)], ";"))
    assert history.values[:, 0].tolist() == [1.234, 1.345, 1.5, 1.567, 1.678]
