"""A reading with its forecast, against the plain way of doing the same.

The plain way: 200 nets as skl2onnx exports them, joined in one graph; a numpy particle filter;
a Monte Carlo forecast. Both sides use 1000 particles, the paper's crack, and nets fitted to the
same pairs. Their forecasts are compared before their times.
"""

from typing import Any

import numpy as np
import onnx
from onnx import compose, helper

from benchmarks.crack import core_model, crack_pairs, crack_rows
from benchmarks.timing import side_by_side
from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import Columns
from training.data import simulation
from training.data.fleet import Fleet
from training.job import Job
from training.methods.onnx_graphs import IR_VERSION, OPSET, to_onnx
from training.methods.particle.ensemble import HIDDEN, NETS, fit_ensemble
from training.options import Options

PARTICLES = 1000


def joined(nets: list[Any]) -> Graph:
    parts = [
        compose.add_prefix(to_onnx(net), f"n{i}_", rename_inputs=False).graph
        for i, net in enumerate(nets)
    ]
    nodes = [node for part in parts for node in part.node]
    nodes.append(
        helper.make_node("Concat", [part.output[0].name for part in parts], ["all"], axis=1)
    )
    output = helper.make_tensor_value_info("all", onnx.TensorProto.FLOAT, None)
    constants = [item for part in parts for item in part.initializer]
    graph = helper.make_graph(nodes, "plain", parts[0].input, [output], constants)
    model = helper.make_model(
        graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION
    )
    return Graph(model.SerializeToString())


class Baseline:
    def __init__(self, pairs: dict[str, Floats]) -> None:
        self._centre, self._scale = pairs["reading"].mean(), pairs["reading"].std()
        job = Job(
            fleet=Fleet(columns=Columns(time="", readings=())), options=Options(), horizon=None
        )
        readings = (pairs["reading"][:, None] - self._centre) / self._scale
        fitted = fit_ensemble(
            job, pairs["state"] / 3.5 - 1, readings, np.arange(len(readings)), NETS, HIDDEN
        )
        self._nets, self._level = joined([*fitted.nets, fitted.noise_net]), fitted.noise_level

    def follow(self, rows: list[dict[str, float]]) -> list[float]:
        """The median RUL after each reading. Readings are one step apart."""
        random = np.random.default_rng(0)
        depth, hidden = np.zeros((2, PARTICLES))
        weights, medians = np.full(PARTICLES, 1 / PARTICLES), []
        for row in rows:
            if row["time"]:
                depth, hidden = self._step(depth, hidden, random)
            outputs = self._nets((depth[:, None] / 3.5 - 1).astype(np.float32))
            variance = outputs[:, :-1].var(axis=1) + np.exp(outputs[:, -1] + self._level)
            gap = (row["reading"] - self._centre) / self._scale - outputs[:, :-1].mean(axis=1)
            weights *= np.exp(-0.5 * gap**2 / variance) / np.sqrt(variance)
            weights /= weights.sum()
            picks = np.searchsorted(
                weights.cumsum(), (np.arange(PARTICLES) + random.random()) / PARTICLES
            )
            medians.append(self._median_life(depth[picks], hidden[picks], random))
            if 1 / (weights @ weights) < PARTICLES / 2:
                depth, hidden, weights = (
                    depth[picks],
                    hidden[picks],
                    np.full(PARTICLES, 1 / PARTICLES),
                )
        return medians

    def _median_life(self, depth: Floats, hidden: Floats, random: np.random.Generator) -> float:
        lives: list[int] = []
        for step in range(2000):
            running = depth < simulation.CRACK_THRESHOLD
            lives += [step] * int(len(depth) - running.sum()) if step else []
            if not running.any():
                break
            depth, hidden = self._step(depth[running], hidden[running], random)
        return float(np.median(lives or [0]))

    @staticmethod
    def _step(depth: Floats, hidden: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
        base = 0.05 + 0.1 * hidden
        growth = 3e-4 * base * base * base + random.normal(0.045, 0.116, len(depth))
        return depth + growth, hidden + random.normal(0, 0.01, len(depth))


def main() -> None:
    model, plain, rows = core_model(), Baseline(crack_pairs()), crack_rows(1)

    def ours() -> list[float]:
        tracker = model.track("part")
        return [tracker.update(row).rul or 0.0 for row in rows]

    gap = np.abs(np.subtract(ours(), plain.follow(rows))).mean() / len(rows)
    print(f"The two medians differ by {gap:.1%} of the life on average.")
    if gap > 0.02:
        raise SystemExit("They do not give the same answer, so their times cannot be compared.")
    times = side_by_side({"ours": lambda: len(ours()), "plain": lambda: len(plain.follow(rows))})
    print(f"CPU a reading: ours {times['ours'] * 1e6:.0f} us, plain {times['plain'] * 1e6:.0f} us.")
    print(f"Ours is {times['plain'] / times['ours']:.1f} times as fast.")


if __name__ == "__main__":
    main()
