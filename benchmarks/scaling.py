"""How `fit` grows with ten times the rows: more units, or more rows a unit."""

import time
import tracemalloc

import numpy as np

import training
from edge_agent.prognosis.method import Floats


def fleet(units: int, rows: int) -> dict[str, Floats]:
    random = np.random.default_rng(0)
    used = np.tile(np.linspace(0, 1, rows), units)
    lives = np.repeat(1000 * random.lognormal(0, 0.2, units), rows)
    wear = 3 * used + 7.5 * used**3 + random.normal(0, 0.1, len(used))
    return {"unit": np.repeat(np.arange(float(units)), rows), "hours": used * lives, "wear": wear}


def cost(units: int, rows: int) -> tuple[float, float]:
    """CPU seconds, and the peak of the memory that the fit allocates."""
    table = fleet(units, rows)

    def fit() -> None:
        training.fit(table, unit="unit", time="hours", readings="wear", threshold=10, jobs=1)

    start = time.process_time()
    fit()
    seconds = time.process_time() - start
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    cost(3, 20)  # imports
    base = cost(10, 400)
    print(f"10 units of 400 rows: {base[0]:.1f} s, {base[1] / 1e6:.0f} MB")
    for units, rows in (100, 400), (10, 4000):
        seconds, peak = cost(units, rows)
        print(f"{units} of {rows}: time x{seconds / base[0]:.1f}, memory x{peak / base[1]:.1f}")


if __name__ == "__main__":
    main()
