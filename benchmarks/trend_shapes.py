"""How `trend` does on simulated kinds of wear, and on signals that have none.

    python benchmarks/trend_shapes.py [PARTS]

A wearing part goes from 0 to a threshold of 1 in 80 to 240 readings, under noise of 0.005 to
0.04. It is judged from 30% of the way through its wear phase.
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import training
from edge_agent import Forecast
from edge_agent.prognosis.method import Floats

Random = np.random.Generator
Wear = Callable[[Floats, Random], Floats]


def correlated(count: int, correlation: float, random: Random) -> Floats:
    white = random.normal(0, np.sqrt(1 - correlation**2), count + 500)
    return np.array(lfilter([1], [1, -correlation], white)[500:])


def exponential(time: Floats, random: Random) -> Floats:
    bend = random.uniform(2, 5)
    return np.array(np.expm1(bend * time) / np.expm1(bend))


def walk(time: Floats, random: Random) -> Floats:
    steps = random.normal(0, random.uniform(0.05, 0.25) * np.sqrt(np.diff(time, prepend=0)))
    return np.array(time + steps.cumsum())


# Whether a healthy phase comes first, and the level against time since wear began.
WEAR: dict[str, tuple[bool, Wear]] = {
    "straight": (False, lambda time, _: time),
    "straight, with a random walk": (False, walk),
    "in random jumps": (False, lambda t, r: r.gamma(20 * np.diff(t, prepend=0), 0.05).cumsum()),
    "exponential": (False, exponential),
    "healthy, then straight": (True, lambda time, _: time),
    "healthy, then exponential": (True, exponential),
    "healthy, then quadratic": (True, lambda time, _: time**2),
    "faster than exponential": (False, lambda t, _: t / (5 - 4 * np.minimum(t, 1))),
    "slowing down": (False, lambda time, _: time**0.6),
}
NO_WEAR: dict[str, Callable[[int, Random], Floats]] = {
    "white": lambda count, random: random.normal(size=count),
    "correlated": lambda count, random: correlated(count, 0.95, random),
    "heavy-tailed": lambda count, random: random.standard_t(3, count),
    "daily cycle": lambda n, r: 1.4 * np.sin(np.arange(n) * np.pi / 12) + r.normal(0, 0.3, n),
}


def follow(values: Floats) -> list[Forecast]:
    tracker = training.fit(time="age", readings="level", threshold=1).track("part")
    return [tracker.update({"age": age, "level": value}) for age, value in enumerate(values)]


def score(healthy: bool, wear: Wear, random: Random) -> list[list[float]]:
    """For each reading: the true remaining life, and its forecast's 5%, 50% and 95% points."""
    count = int(random.integers(80, 240))
    onset = healthy * random.uniform(0.4, 0.8) * count
    levels = wear(np.maximum(np.arange(5 * count) - onset, 0) / (count - onset), random)
    end = int(np.argmax(levels >= 1))
    life = float(np.interp(1, levels[end - 1 : end + 1], [end - 1, end]))
    noise = random.normal(0, 0.005 * 8 ** random.random(), end)
    forecasts = follow(levels[:end] + noise)[round(onset + 0.3 * (life - onset)) :]
    rows = [[life - each.time, each.rul_p05, each.rul, each.rul_p95] for each in forecasts]
    return [[np.nan if value is None else value for value in row] for row in rows]


def main(parts: int = 30) -> None:
    random = np.random.default_rng(2013)
    print(f"{'wear':<30}{'learning':>9}{'error':>7}{'sooner':>8}{'later':>7}")
    for name, (healthy, wear) in WEAR.items():
        rows = np.array([row for _ in range(parts) for row in score(healthy, wear, random)])
        learning = np.isnan(rows[:, 2])
        truth, low, median, high = rows[~learning].T
        print(
            f"{name:<30}{learning.mean():>9.0%}{np.median(np.abs(median / truth - 1)):>7.0%}"
            f"{np.mean(truth < low):>8.0%}{np.mean(truth > high):>7.0%}"
        )
    print(f"\n{'no wear':<30}{'readings':>9}{'forecasts':>10}{'alarms':>7}")
    for name, noise in NO_WEAR.items():
        seen = [each for _ in range(parts // 3) for each in follow(0.05 * noise(1000, random))]
        forecasts, alarms = (
            sum(e.rul is not None for e in seen),
            sum(e.alarm != "none" for e in seen),
        )
        print(f"{name:<30}{len(seen):>9}{forecasts:>10}{alarms:>7}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
