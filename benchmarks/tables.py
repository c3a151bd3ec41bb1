"""The table reader's time and memory on large exports, under a 2 GB cap on memory.

    python -m benchmarks.tables [MEGABYTES] [LAYOUT...]

Each file is read in a fresh process, and so is one a tenth of its size. Time is CPU time, and
memory is the process's peak resident size.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from itertools import count, islice
from multiprocessing import get_context
from pathlib import Path

from edge_agent.tables.histories import read_histories
from edge_agent.tables.options import ReadOptions

CAP = 2 * 10**9
SENSORS = ("a", "b", "c", "d")
START = datetime(2020, 1, 1)


def _values(row: int) -> list[str]:
    return [f"{(row * step) % 9973 / 77:.2f}" for step in (3, 5, 7, 11)]


def wide() -> Iterator[str]:
    """Ten pumps, a row a minute."""
    yield "unit,time,a,b,c,d"
    for row in count():
        yield ",".join([f"p{row % 10}", str(START + timedelta(minutes=row // 10)), *_values(row)])


def tagged() -> Iterator[str]:
    """One tag a row, each with a time of its own and a quality."""
    yield "unit,time,tag,value,quality"
    for row in count():
        for index, (tag, value) in enumerate(zip(SENSORS, _values(row), strict=True)):
            when = START + timedelta(minutes=row // 10, seconds=index)
            yield f"p{row % 10},{when},{tag},{value},{24 if row % 997 == 5 else 192}"


def write(path: Path, layout: Callable[[], Iterator[str]], megabytes: float) -> int:
    """Returns the number of rows."""
    lines, rows = layout(), -1
    with path.open("w") as file:
        while file.tell() < megabytes * 1e6:
            file.writelines(f"{line}\n" for line in islice(lines, 1000))
            rows += 1000
    return rows


def _read(path: Path) -> tuple[float, float]:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    start = time.process_time()
    read_histories(path, unit="unit", time="time", columns=SENSORS, read_options=ReadOptions())
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def measure(layout: Callable[[], Iterator[str]], megabytes: float) -> tuple[int, float, float]:
    """Rows, seconds and megabytes of memory."""
    with tempfile.TemporaryDirectory() as folder:
        rows = write(path := Path(folder, "data.csv"), layout, megabytes)
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            return (rows, *fresh.submit(_read, path).result())


if __name__ == "__main__":
    size = float(sys.argv[1]) if sys.argv[1:] else 300
    layouts = {"wide": wide, "tagged": tagged}
    for name in sys.argv[2:] or layouts:
        (rows, seconds, memory), small = (measure(layouts[name], size / part) for part in (1, 10))
        print(
            f"{name:7} {size:.0f} MB, {rows:,} rows: {seconds:.1f} s and {memory:.0f} MB; "
            f"{seconds / small[1]:.1f} times the time of a tenth of the rows"
        )
