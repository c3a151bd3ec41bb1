"""How the table reader's time and memory grow with ten times the rows.

    python -m benchmarks.tables [ROWS]

Each file is read in a fresh process. Time is CPU time; memory is the peak above that of the
process before it read.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path
from statistics import mean

from edge_agent.tables.histories import read_histories
from edge_agent.tables.options import ReadOptions

SENSORS = ("a", "b", "c", "d")


def _values(row: int) -> list[str]:
    return [f"{(row * step) % 9973 / 77:.5f}" for step in (3, 5, 7, 11)]


def _date(row: int) -> datetime:
    return datetime(2020, 1, 1) + timedelta(minutes=row // 10)


def plain(rows: int) -> Iterator[str]:
    yield "unit,time,a,b,c,d"
    for row in range(rows):
        yield ",".join([f"pump{row % 10}", str(row // 10), *_values(row)])


def european(rows: int) -> Iterator[str]:
    yield "unit;time;a;b;c;d"
    for row in range(rows):
        values = ["Bad"] * 4 if row % 997 == 5 else [v.replace(".", ",") for v in _values(row)]
        yield ";".join([f"pump{row % 10}", f"{_date(row):%d.%m.%Y %H:%M}", *values])


def tagged(rows: int) -> Iterator[str]:
    yield "unit,time,tag,value"
    for row in range(rows // 4):
        for tag, value in zip(SENSORS, _values(row), strict=True):
            yield f"pump{row % 10},{_date(row)},{tag},{value}"


def _read(path: Path) -> tuple[float, float]:
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read_histories(path, unit="unit", time="time", columns=SENSORS, read_options=ReadOptions())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, (peak - before) / 1024


def measure(lines: Callable[[int], Iterator[str]], rows: int) -> tuple[float, float, float]:
    """Seconds, megabytes of memory, and megabytes of file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        with path.open("w") as file:
            file.writelines(f"{line}\n" for line in lines(rows))
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            return (*fresh.submit(_read, path).result(), path.stat().st_size / 2**20)


if __name__ == "__main__":
    most = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    for kind in plain, european, tagged:
        # Short runs feel a busy machine most, so several stand around the long one.
        runs = [measure(kind, most // part) for part in (10, 10, 10, 1, 10, 10, 10)]
        large = runs.pop(3)
        small = [mean(figures) for figures in zip(*runs, strict=True)]
        print(
            f"{kind.__name__:9} {most:,} rows, {large[2]:.0f} MB: {large[0]:.1f} s and "
            f"{large[1]:.0f} MB, {large[0] / small[0]:.1f} and {large[1] / max(small[1], 1):.1f} "
            "times what a tenth of the rows took"
        )
