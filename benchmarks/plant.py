"""`fit` on a year of minute data from twelve pumps, under a 2 GB cap on memory.

    python -m benchmarks.plant [OPTIONS OF FIT]

It is timed against a year with a tenth of the rows. Time is CPU time, and memory is the peak
resident size.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

CAP = 2 * 10**9
FIT = "--unit pump --time time --readings dp --conditions flow --threshold 1.5 --jobs 1"


def write(path: Path, step: int) -> int:
    """Filters that clog in about 1500 running hours, with a row every `step` minutes."""
    random, minutes = np.random.default_rng(0), np.arange(0, 365 * 1440, step)
    stamps = np.datetime_as_string(np.datetime64("2025-01-06T00:00") + minutes).tolist()
    runs = minutes % (7 * 1440) < 5 * 1440
    with path.open("w") as file:
        file.write("pump,time,dp,flow\n")
        for pump in range(12):
            flow = random.uniform(85, 115, 365)[minutes // 1440] * runs
            ends = np.cumsum(1500 * random.lognormal(0, 0.2, 12)) - 2000
            lives = np.interp(np.cumsum(flow / 100) * step / 60, ends, np.arange(12))
            dp = flow / 100 * (0.3 + 1.25 * (lives % 1) ** 2) + random.normal(0, 0.015, len(flow))
            rows = zip(stamps, dp.tolist(), flow.tolist(), strict=True)
            file.writelines(f"P{pump},{when},{a:.3f},{b:.1f}\n" for when, a, b in rows)
    return 12 * len(minutes)


def measure(step: int, options: list[str]) -> tuple[int, float, float]:
    """Rows, seconds and megabytes of memory."""
    with tempfile.TemporaryDirectory() as folder:
        rows = write(Path(folder, "year.csv"), step)
        command = [sys.executable, "-m", "training", "fit", "year.csv", *FIT.split(), *options]
        fit = subprocess.Popen(
            [*command, "--running", "flow > 20", "-o", "year.rul"],
            cwd=folder,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        )
        _, status, used = os.wait4(fit.pid, 0)
        if status:
            raise SystemExit(f"The fit of {rows:,} rows failed.")
        return rows, used.ru_utime + used.ru_stime, used.ru_maxrss / 1000


if __name__ == "__main__":
    (rows, seconds, memory), small = (measure(step, sys.argv[1:]) for step in (1, 10))
    print(
        f"{rows:,} rows: {seconds:.0f} s and {memory:.0f} MB; "
        f"{seconds / small[1]:.1f} times the time of a tenth of the rows"
    )
