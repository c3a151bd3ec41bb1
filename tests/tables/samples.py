"""A small clean fleet, and ways to save and read it."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np

from edge_agent.tables.histories import read_histories
from edge_agent.tables.options import ReadOptions

HEADER = ["unit", "hours", "vibration", "pressure"]
ROWS = [
    [unit, 250 * step, round(0.5 + 0.37 * step + offset, 2), round(1480.25 - 310.5 * step, 2)]
    for unit, offset in [("pump2", 0.0), ("pump10", 0.11), ("Pümpe 3", 0.23)]
    for step in range(8)
]
START = datetime(2024, 3, 11, 22, 30, 15)
MOMENTS = [START + timedelta(hours=7 * step, seconds=step) for step in range(12)]


def text(rows, separator=",", ending="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=ending, **options).writerows(rows)
    return out.getvalue()


CLEAN = text([HEADER, *ROWS])


def save(folder, content, name="data.csv"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(data, unit="unit", time="hours", columns=("vibration", "pressure"), **read_options):
    return read_histories(
        data, unit=unit, time=time, columns=columns, read_options=ReadOptions(**read_options)
    )


def read_one(folder, content, time="time", columns=("x",), **read_options):
    """The history of a file with one unit, and the notes as one text."""
    found = read(save(folder, content), None, time, columns, **read_options)
    (history,) = found.units
    return history, " ".join(found.notes)


def assert_is_the_clean_fleet(found):
    assert [history.name for history in found.units] == ["Pümpe 3", "pump2", "pump10"]
    for history in found.units:
        expected = np.array([row[1:] for row in ROWS if row[0] == history.name])
        np.testing.assert_array_equal(history.ages, expected[:, 0])
        np.testing.assert_array_equal(history.values, expected[:, 1:])
