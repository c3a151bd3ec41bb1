"""Exports in the manner of historians and loggers give the history that went into them."""

import os
import subprocess
import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Columns
from edge_agent.tables.histories import column_names, read_assets
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.sources import rereadable
from edge_agent.tables.summary import summarise
from tests.tables.samples import CLEAN, assert_is_the_clean_fleet, read, read_one, save, text

TIMES = [datetime(2025, 1, 10, 6) + timedelta(hours=7 * i, minutes=i) for i in range(20)]
SECONDS = [moment.replace(tzinfo=UTC).timestamp() for moment in TIMES]
VIB = [round(1.5 + 0.13 * i, 2) for i in range(20)]
LOAD = [80 + i % 5 for i in range(20)]
ROWS = list(zip(TIMES, VIB, LOAD, strict=True))


def serial(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


def ticks(moment, since):
    return (moment - datetime(since, 1, 1)) // timedelta(microseconds=1) * 10


@pytest.mark.parametrize(
    ("names", "spell"),
    [
        ("time", lambda t: [f"{serial(t):.8f}"]),
        ("EventTime", lambda t: [int(t.replace(tzinfo=UTC).timestamp())]),
        ("Timestamp", lambda t: [ticks(t, 1)]),
        ("Timestamp", lambda t: [ticks(t, 1601)]),
        ("time", lambda t: [f"DTL#{t:%Y-%m-%d-%H:%M:%S}"]),
        ("Date,Time", lambda t: [int(serial(t)), f"{serial(t) % 1:.9f}"]),
        ("Date,Time", lambda t: [f"{t:%Y%m%d}", f"{t:%H:%M:%S}"]),
        ("Date,Time", lambda t: [f"{t:%Y%m%d}", int(f"{t:%H%M%S}")]),
        ("Date,Time", lambda t: [f"{t:%Y%m%d}.0", f"{serial(t) % 1:.9e}"]),
        ("Datum,Zeit", lambda t: [f"{t:%d.%m.%Y}", f"{t:%H.%M.%S}"]),
    ],
)
def test_dates_as_loggers_write_them(tmp_path, names, spell):
    content = text([[*names.split(","), "x"], *([*spell(t), vib] for t, vib, _ in ROWS)])
    for name in names.split(","):
        history, _ = read_one(tmp_path, content, name)
        assert history.timestamps.tolist() == SECONDS
        assert history.values[:, 0].tolist() == VIB


@pytest.mark.parametrize(
    ("name", "ages"),
    [
        ("time", [45000.1, 45007.3, 45013.9, 45020.25]),
        ("time", [45000.1234567, 45007.3456789, 45013.9876543, 45020.2468013]),
        ("runtime_ms", [7e8, 8e8, 9e8, 1e9]),
    ],
)
def test_meter_whose_size_could_be_a_date_stays_an_age(tmp_path, name, ages):
    history, notes = read_one(tmp_path, text([[name, "x"], *([a, 1] for a in ages)]), name)
    assert history.ages.tolist() == ages
    assert "--time-as date" in notes


def test_age_beside_a_date_is_not_taken_for_its_time_of_day(tmp_path):
    rows = [[f"{t:%Y-%m-%d}", 100_000 + 1700 * i, 1] for i, t in enumerate(TIMES)]
    history, _ = read_one(tmp_path, text([["date", "time", "x"], *rows]))
    assert history.ages.tolist() == [row[1] for row in rows]


def tagged(entries):
    return text([["time", "tag", "value"], *entries])


def fleet_tags(join):
    """Pump7 has all rows, and Pump8 only the first twelve, at twice the vibration."""
    return [
        [t, f"{unit}{join}{name}", value]
        for unit, rows, factor in [("Pump7", ROWS, 1), ("Pump8", ROWS[:12], 2)]
        for t, vib, load in rows
        for name, value in [("Vib", factor * vib), ("Load", load)]
    ]


def assert_is_two_pumps(found):
    first, second = found.units
    assert (first.name, second.name, found.columns) == ("Pump7", "Pump8", ("Vib", "Load"))
    assert (first.timestamps.tolist(), second.timestamps.tolist()) == (SECONDS, SECONDS[:12])
    np.testing.assert_array_equal(first.values, np.c_[VIB, LOAD])
    np.testing.assert_array_equal(second.values, np.c_[VIB, LOAD][:12] * [2, 1])


@pytest.mark.parametrize("join", [".", "/", "_", " "])
def test_tags_that_name_their_unit_make_a_fleet(tmp_path, join):
    entries = [*fleet_tags(join), [TIMES[-1] + timedelta(days=9), f"Fan3{join}Vib", 1]]
    found = read(save(tmp_path, tagged(entries)), None, "time", ["Vib", "Load"])
    assert_is_two_pumps(found)
    assert "2 units: Pump7, Pump8" in found.notes[0] and "Fan3" in found.notes[1]


def test_columns_that_name_their_unit_make_a_fleet_and_share_the_rest(tmp_path):
    rows = [[t, vib, 2 * vib if i < 12 else "", load] for i, (t, vib, load) in enumerate(ROWS)]
    path = save(tmp_path, text([["time", "Pump7.Vib [mm/s]", "Pump8.Vib [mm/s]", "Load"], *rows]))
    assert_is_two_pumps(read(path, None, "time", ["Vib", "Load"]))


def test_replay_picks_an_asset_from_such_tags(tmp_path):
    path = save(tmp_path, tagged(fleet_tags(".")))
    columns = Columns(unit="pump", time="time", readings=("Vib",), dated=True)
    (history,) = read_assets(
        path, columns, unit=None, asset="Pump8", read_options=ReadOptions()
    ).units
    assert history.values[:, 0].tolist() == [2 * vib for vib in VIB[:12]]


def test_files_with_one_path_each_stay_units(tmp_path):
    for name in "ab":
        save(tmp_path, tagged([t, "\\\\SERVER\\Vib", vib] for t, vib, _ in ROWS), f"{name}.csv")
    assert [unit.name for unit in read(tmp_path, None, "time", ["Vib"]).units] == ["a", "b"]


def test_end_of_an_ordinary_name_is_no_sensor(tmp_path):
    with pytest.raises(UserError, match='no column "temp"'):
        read_one(tmp_path, "time,oil_temp,air_temp\n1,2,3\n2,3,4\n", columns=["temp"])


def test_hour_meter_may_be_a_tag(tmp_path):
    entries = [
        [t, f"{unit}.{name}", value]
        for unit in ("P1", "P2")
        for i, (t, vib, _) in enumerate(ROWS)
        for name, value in [("Hours", 10 * i), ("Vib", vib)]
    ]
    found = read(save(tmp_path, tagged(entries)), None, "Hours", ["Vib"])
    assert [unit.ages.tolist() for unit in found.units] == [list(range(0, 200, 10))] * 2
    assert [unit.values[:, 0].tolist() for unit in found.units] == [VIB] * 2


def test_tags_stamped_a_moment_apart_are_one_row_and_other_tags_none(tmp_path):
    entries = [[TIMES[-1] + timedelta(days=30), "$RT_OFF$", 0]]
    for t, vib, load in ROWS:
        entries += [[t - timedelta(milliseconds=340), "Vib", vib], [t, "Load", load]]
    history, notes = read_one(tmp_path, tagged(entries), columns=["Vib", "Load"])
    assert history.timestamps.tolist() == SECONDS
    np.testing.assert_array_equal(history.values, np.c_[VIB, LOAD])
    assert "Joined 20 rows" in notes


@pytest.mark.parametrize("names", [["Vib", "Vib Quality"], ["Value", "Quality"]])
def test_quality_beside_a_column_judges_it(tmp_path, names):
    content = text([["time", *names], [1, 2.5, "Good"], [2, 0, "Bad"], [3, 2.7, "Good"]])
    history, notes = read_one(tmp_path, content, columns=names[:1])
    np.testing.assert_array_equal(history.values[:, 0], [2.5, np.nan, 2.7])
    assert "bad quality" in notes


def test_inspect_keeps_units_apart_but_not_a_second_copy_of_the_value(tmp_path):
    rows = [
        [t, unit, name, value, value]
        for t, vib, load in ROWS
        for unit in "ab"
        for name, value in [("Vib", vib), ("Load", load)]
    ]
    path = save(tmp_path, text([["DateTime", "Pump", "TagName", "Value", "vValue"], *rows]))
    summary = summarise(path, ReadOptions())
    assert summary["rows"] == 40
    assert [column["name"] for column in summary["columns"]] == ["DateTime", "Pump", "Vib", "Load"]


def test_pipe_can_be_read_twice(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()], daemon=True).start()
    data = rereadable(pipe)
    assert "vibration" in column_names(data, ReadOptions())
    assert_is_the_clean_fleet(read(data))


@pytest.mark.slow
def test_fit_takes_a_fleets_tags_from_a_pipe(tmp_path):
    command = "edge-train fit - --time time --readings Vib,Load --method calendar -o m.rul"
    done = subprocess.run(
        command.split(), input=tagged(fleet_tags(".")), cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Read 32 rows. Units: 2 failed" in done.stderr


def test_age_in_years_beside_a_date_can_be_declared(tmp_path):
    content = "date,time,x\n2025-01-01,0,1\n2025-04-02,0.25,2\n2025-07-02,0.5,3\n"
    assert read_one(tmp_path, content, time_as="age")[0].ages.tolist() == [0, 0.25, 0.5]


def test_tag_cannot_name_the_unit(tmp_path):
    entries = [[t, name, 7] for t in TIMES for name in ("serial", "Vib")]
    with pytest.raises(UserError, match='"serial" is a tag'):
        read(save(tmp_path, tagged(entries)), "serial", "time", ["Vib"])


def test_unit_whose_column_is_empty_is_left_out(tmp_path):
    content = text([["time", "P1.Vib", "P2.Vib"], *([t, vib, ""] for t, vib, _ in ROWS)])
    history, notes = read_one(tmp_path, content, columns=["Vib"])
    assert history.name == "P1" and '"P2" has no values' in notes
