"""Learn the health indicator, and find each training unit's history of it.

Each of a few nets is trained without some of the units. The gateway gets their mean. A training
unit's history comes from the net that never saw it, so it is as noisy as a new part's will be.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.surrogate.indicator import fill
from training.data.fleet import Unit
from training.job import Job
from training.methods.onnx_graphs import GraphBuilder
from training.methods.surrogate.triplets import Net, Samples, train

_NETS, _STEPS = 5, 600
_DRAFT_NETS, _DRAFT_STEPS = 3, 250
_STAGE = "Health indicator"


@dataclass(frozen=True)
class Learned:
    spec: Specification
    histories: list[Floats]
    """For each unit, a value a row."""
    shares: Floats
    """Each sensor's share in the indicator's variance."""


def learn_indicator(job: Job, units: Sequence[Unit], regimes: Specification) -> Learned:
    """The units' readings are as `regimes` standardises them."""
    rows = np.vstack([unit.readings for unit in units])
    limits = _limits(rows)
    rows, precision = _completed(np.clip(rows, *limits))
    owner = np.repeat(np.arange(len(units)), [len(unit.ages) for unit in units])
    left = np.concatenate([unit.life - unit.ages for unit in units]) / job.fleet.typical_life
    failed = np.array([unit.failed for unit in units])
    samples = Samples(rows, owner, left, failed[owner])

    count, steps = (_DRAFT_NETS, _DRAFT_STEPS) if job.draft else (_NETS, _STEPS)
    count = min(count, int(failed.sum()))
    # Assigned to folds in order of life, so that every net sees short and long ones.
    fold = np.lexsort(np.array([[unit.life for unit in units], failed])).argsort() % count
    held_out, nets, zeros = np.zeros(len(rows)), [], []
    for index in range(count):
        job.progress(_STAGE, index, count)
        seen = fold[owner] != index
        net = train(samples.only(seen), steps, job.random(f"indicator {index}"))
        new, rise = _start_and_rise(net, samples.only(seen))
        nets.append(net.scaled(1 / rise))
        zeros.append(new / rise)
        held_out[~seen] = nets[-1].distance(rows[~seen]) - zeros[-1]
    job.progress(_STAGE, count, count)

    together = np.mean([net.distance(rows) for net in nets], axis=0)
    with_each = rows.T @ (together - together.mean()) / len(rows)
    sensitivity = precision @ with_each
    shares = np.maximum(sensitivity * with_each, 0) + 1e-12
    spec = Specification(
        "indicator",
        arrays={"limits": limits, "precision": precision, "sensitivity": sensitivity},
        graphs={"nets": export(nets, float(np.mean(zeros)))},
        parts={"regimes": regimes},
    )
    histories = np.split(held_out, np.flatnonzero(np.diff(owner)) + 1)
    return Learned(spec, histories, shares / shares.sum())


def export(nets: Sequence[Net], zero: float) -> bytes:
    """The nets' mean distance less `zero`, as stacked matrices: (rows, sensors) -> (rows, 1)."""
    direct, inner, inner_bias, outer, bias = (np.stack(parts) for parts in zip(*nets, strict=True))
    graph = GraphBuilder([None, direct.shape[1]])
    op, rows = graph.op, graph.input
    hidden = op("Tanh", op("Add", op("MatMul", rows, inner), inner_bias[:, None]))
    latent = op("Add", op("MatMul", rows, direct), op("MatMul", hidden, outer))
    latent = op("Add", latent, bias[:, None])
    distances = op("Sqrt", op("ReduceSum", op("Mul", latent, latent), [2]))
    return graph.finish(op("Sub", op("ReduceMean", distances, axes=[0], keepdims=0), [zero]))


def _limits(rows: Floats) -> Floats:
    """Wide bounds for each sensor, so that a fault code cannot swamp the others."""
    limits = np.zeros((2, rows.shape[1]))
    for index, column in enumerate(rows.T):
        if len(known := column[np.isfinite(column)]):
            low, high = np.quantile(known, [0.01, 0.99])
            limits[:, index] = low - (high - low), high + (high - low)
    return limits


def _completed(rows: Floats) -> tuple[Floats, Floats]:
    """Fill the gaps as the gateway will. Also return the sensors' inverse covariance."""
    missing = np.isnan(rows)
    rows = np.where(missing, 0.0, rows)
    patterns, kinds = np.unique(missing, axis=0, return_inverse=True)
    groups = np.split(kinds.argsort(), np.bincount(kinds).cumsum()[:-1])
    for _ in range(4 if missing.any() else 1):
        covariance = rows.T @ rows / len(rows) + 0.01 * np.eye(rows.shape[1])
        precision = np.linalg.inv(covariance).astype(np.float64)
        for pattern, group in zip(patterns, groups, strict=True):
            if pattern.any():
                part = rows[group]
                fill(part, pattern, precision)
                rows[group] = part
    return rows, precision


def _start_and_rise(net: Net, samples: Samples) -> tuple[float, float]:
    """The usual distance at the start of the records, and how much greater it is at failure."""
    distances, starts = net.distance(samples.rows), np.flatnonzero(np.diff(samples.unit)) + 1
    histories = np.split(distances, starts)
    failures = compress(histories, samples.failed[np.append(0, starts)])
    new = float(np.median([np.median(values[: len(values) // 20 + 1]) for values in histories]))
    worn = float(np.median([np.median(values[-(len(values) // 80 + 1) :]) for values in failures]))
    # Sensors unrelated to wear give no rise. Their noise must not be scaled up to look like one.
    return new, max(worn - new, float(distances.std()), 1e-6)
