"""Show long work on standard error: one moving line on a terminal, a line a stage in a log."""

import sys
import time

from training.progress import Progress

_LOG_EVERY = 10.0  # seconds


def terminal_progress() -> Progress:
    last_stage, last_time = "", 0.0

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last_stage, last_time
        if sys.stderr.isatty():
            bar = "#" * (20 * done // max(total, 1))
            sys.stderr.write("\r\x1b[K" + f"{stage} [{bar:<20}] {done}/{total}" * (done < total))
        elif stage != last_stage or time.monotonic() - last_time > _LOG_EVERY:
            sys.stderr.write(f"{stage}: {done}/{total}\n" if done else f"{stage}...\n")
            last_stage, last_time = stage, time.monotonic()
        sys.stderr.flush()

    return show
