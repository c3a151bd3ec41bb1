"""Our filter and forecast against NASA's ProgPy and Chopin's `particles`, on one core.

All follow the same cracks with 1000 particles. The peers get the true measurement equation in
closed form; ours runs the learned one in ONNX Runtime. Answers are compared before times.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.crack import core_model, crack_rows
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.particle.filter import ParticleMethod

CRACKS, ROUNDS, FORECASTS_A_LIFE = 5, 9, 4
Rows = list[dict[str, float]]
Answer = tuple[float, list[float]]
"""CPU seconds an answer, and the answers."""


class Peers:
    def __init__(self, python: str) -> None:
        script = Path(__file__).with_name("rivals.py")
        self.process = subprocess.Popen(
            [python, "-I", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def ask(self, name: str, rows: Rows, *more: object) -> Answer:
        assert self.process.stdin and self.process.stdout
        request = [name, [row["reading"] for row in rows], *more]
        print(json.dumps(request), file=self.process.stdin, flush=True)
        seconds, answers = json.loads(self.process.stdout.readline())
        return seconds / len(answers), answers


def our_steps(model: FittedModel, rows: Rows) -> Answer:
    """The mean depth at each age after 0. It is timed step by step, as the peers are."""
    estimator, nothing = ParticleMethod(model.spec).start(Memory(b"part")), np.zeros(0)
    seconds, depths = 0.0, []
    for row in rows[1:]:
        readings = np.array([row["reading"]])
        start = time.process_time()
        weights, _ = estimator.step(row["time"], readings, nothing)
        seconds += time.process_time() - start
        depths.append(float(weights @ estimator.states[0]))
    return seconds / len(depths), depths


def our_forecasts(model: FittedModel, rows: Rows) -> Answer:
    tracker, start = model.track("part"), time.process_time()
    medians = [tracker.update(row).rul or 0.0 for row in rows]
    return (time.process_time() - start) / len(rows), medians


def agree(name: str, gaps: list[float], limit: float, of: str) -> None:
    gap = float(np.abs(gaps).mean())
    print(f"  {name} and ours differ by {gap:.1%} of {of} on average.")
    if gap > limit:
        raise SystemExit("They do not give the same answer, so their times cannot be compared.")


def compare_steps(model: FittedModel, cracks: list[Rows], peers: Peers) -> None:
    rivals: dict[str, tuple[Any, ...]] = {
        "particles, state-space model": ("declared",),
        "particles, hand-written numpy": ("hand-written",),
        "ProgPy": ("progpy", []),
    }
    ours: list[float] = []
    theirs: dict[str, list[float]] = {name: [] for name in rivals}
    gaps: dict[str, list[float]] = {name: [] for name in rivals}
    for rows in cracks * ROUNDS:
        seconds, depths = our_steps(model, rows)
        ours.append(seconds)
        for name, (rival, *more) in rivals.items():
            seconds, others = peers.ask(rival, rows, *more)
            theirs[name].append(seconds)
            gaps[name] += (np.subtract(depths, others) / 7).tolist()
    print(f"The filter step alone: ours takes {median(ours) * 1e6:.0f} us.")
    for name, times in theirs.items():
        agree(name, gaps[name], 0.01, "the threshold")
        ratio = median(times) / median(ours)
        print(f"  It takes {median(times) * 1e6:.0f} us: ours is {ratio:.2f} times as fast.")


def compare_forecasts(model: FittedModel, cracks: list[Rows], peers: Peers) -> None:
    """ProgPy's time grows with the life that is left, so it forecasts evenly over each life."""
    ours, theirs, gaps = [], [], []
    for rows in cracks:
        ages = [int((i + 0.5) / FORECASTS_A_LIFE * len(rows)) for i in range(FORECASTS_A_LIFE)]
        seconds, others = peers.ask("progpy", rows, ages)
        theirs.append(seconds)
        answers = [our_forecasts(model, rows) for _ in range(ROUNDS)]
        ours.append(median(seconds for seconds, _ in answers))
        gaps += ((np.take(answers[0][1], ages) - others) / len(rows)).tolist()
    mine, other = float(np.mean(ours)), float(np.mean(theirs))
    print(f"A reading with its forecast: ours takes {mine * 1e6:.0f} us.")
    agree("ProgPy", gaps, 0.02, "the life")
    print(f"  It takes {other:.2f} s: ours is {other / mine:,.0f} times as fast.")


def main(python: str) -> None:
    model, cracks = core_model(), [crack_rows(seed) for seed in range(1, CRACKS + 1)]
    if hasattr(os, "sched_setaffinity"):  # the peers inherit it
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    peers = Peers(python)
    with peers.process:
        compare_steps(model, cracks, peers)
        compare_forecasts(model, cracks, peers)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit("Name the peers' Python. `make bench` makes it in .venv/peers.")
    main(sys.argv[1])
