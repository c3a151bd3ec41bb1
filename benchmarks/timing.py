"""Time rivals in turn, so that a change in the machine's load falls on all of them alike."""

import time
from collections.abc import Callable, Mapping
from statistics import median


def side_by_side(rivals: Mapping[str, Callable[[], int]], rounds: int = 7) -> dict[str, float]:
    """Each rival does some work and returns how many items it did. Gives CPU seconds an item."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, work in rivals.items():
            start = time.process_time()
            items = work()
            times[name].append((time.process_time() - start) / items)
    return {name: median(each) for name, each in times.items()}
