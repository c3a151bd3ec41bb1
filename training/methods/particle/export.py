"""The measurement ensemble as the ONNX graph that the gateway runs.

Each net is exported by skl2onnx, and the exports are fused into stacked matrices: the exact
graph. Its thousand hidden units are nearly redundant, so a few of them, with a new output layer,
give the same answer many times faster: the distilled graph. Both are checked against scikit-learn.
"""

from dataclasses import dataclass

import numpy as np

from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.method import Floats
from training.methods.onnx_graphs import GraphBuilder, Layers, exported_layers, fused_nets
from training.methods.particle.ensemble import Ensemble

TOLERANCE = 0.02
"""The distilled graph's largest error in a mean or a standard deviation, in the latter's units."""
_SIZES = (4, 6, 8, 12, 16, 24, 32, 48, 64)
# A fixed grid of sharper units fits the standard deviation, which the nets' own units do not span.
_GRID_SLOPES = np.repeat([4.0, 10.0], 41)
_GRID_BIASES = -_GRID_SLOPES * np.tile(np.linspace(-1, 1, 41), 2)


@dataclass(frozen=True)
class Export:
    graph: bytes
    form: str
    hidden_units: int
    error: float


def export_ensemble(ensemble: Ensemble, tolerance: float = TOLERANCE) -> Export:
    nets = [exported_layers(net) for net in ensemble.nets]
    noise = exported_layers(ensemble.noise_net)
    states = np.linspace(-1, 1, 401)
    targets = _targets(ensemble, states)
    slopes, biases = (np.concatenate([net[0][i].ravel() for net in [noise, *nets]]) for i in (0, 1))
    own_units = len(slopes)
    slopes, biases = np.append(slopes, _GRID_SLOPES), np.append(biases, _GRID_BIASES)
    hidden = np.tanh(np.outer(states, slopes) + biases)
    ranking = _most_useful(hidden, targets)

    unseen = np.random.default_rng(0).uniform(-1, 1, 1000)
    expected = _targets(ensemble, unseen)
    for size in _SIZES:
        units = ranking[:size]
        graph = _distilled(slopes[units], biases[units], states, targets)
        if (error := _error(graph, unseen, expected)) <= tolerance:
            return Export(graph, "distilled", len(units), error)
    graph = _exact(nets, noise, ensemble.noise_level, targets)
    return Export(graph, "exact", own_units, _error(graph, unseen, expected))


def _targets(ensemble: Ensemble, states: Floats) -> Floats:
    """What the graph should give, shape (2 * channels, states)."""
    mean, spread, noise = ensemble.predict(states)
    return np.vstack([mean.T, 0.5 * np.log(spread + noise).T])


def _most_useful(hidden: Floats, targets: Floats) -> list[int]:
    """Forward selection: each hidden unit explains most of what those before it leave."""
    means, log_stds = np.split(targets, 2)
    left = np.vstack([means / np.exp(log_stds.min(axis=1, keepdims=True)), log_stds]).T
    hidden = hidden - hidden.mean(axis=0)
    # A unit that is nearly a sum of the others would need weights too large for single precision.
    floor = 1e-8 * len(hidden)
    chosen: list[int] = []
    for _ in range(min(_SIZES[-1], hidden.shape[1])):
        gains = np.square(left.T @ hidden).sum(axis=0) / (np.square(hidden).sum(axis=0) + floor)
        gains[chosen] = -1.0
        chosen.append(int(gains.argmax()))
        direction = hidden[:, chosen[-1]] / (np.linalg.norm(hidden[:, chosen[-1]]) + 1e-300)
        hidden = hidden - np.outer(direction, direction @ hidden)
    return chosen


def _error(graph: bytes, states: Floats, expected: Floats) -> float:
    means, log_stds = np.split(Graph(graph)(states[None].astype(np.float32)) - expected, 2)
    stds = np.exp(np.split(expected, 2)[1])
    return float(max(np.abs(means / stds).max(), np.abs(log_stds).max()))


def _distilled(slopes: Floats, biases: Floats, states: Floats, targets: Floats) -> bytes:
    design = np.column_stack([np.tanh(np.outer(states, slopes) + biases), np.ones(len(states))])
    # Dropping the weakest directions keeps the weights small enough for single precision.
    layer = np.linalg.lstsq(design, targets.T, rcond=1e-6)[0].T
    graph = GraphBuilder([1, None])
    inputs = graph.op("Clip", graph.input, -1.0, 1.0)
    hidden = graph.op("Tanh", graph.op("Gemm", slopes[:, None], inputs, biases[:, None]))
    return _extrapolating(graph, graph.op("Gemm", layer[:, :-1], hidden, layer[:, -1:]), targets)


def _exact(nets: list[Layers], noise_net: Layers, noise_level: Floats, targets: Floats) -> bytes:
    graph = GraphBuilder([1, None])
    inputs = graph.op("Clip", graph.input, -1.0, 1.0)
    mean, spread = graph.mean_and_variance(fused_nets(graph, inputs, nets, "Tanh"), keepdims=0)
    logs = graph.op("Squeeze", fused_nets(graph, inputs, [noise_net], "Tanh"), [0])
    noise = graph.op("Exp", graph.op("Add", logs, noise_level[:, None]))
    log_std = graph.op("Mul", graph.op("Log", graph.op("Add", spread, noise)), 0.5)
    return _extrapolating(graph, graph.op("Concat", mean, log_std, axis=0), targets)


def _extrapolating(graph: GraphBuilder, inside: str, targets: Floats) -> bytes:
    """Extend the outputs beyond the training range, where nets saturate and spread too little.

    There the mean goes on along its last slope, and the standard deviation grows e-fold with
    each half of the range, for up to two ranges.
    """
    channels, quarter = len(targets) // 2, targets.shape[1] // 4
    below = (targets[:channels, 0] - targets[:channels, quarter]) / 0.5
    above = (targets[:channels, -1] - targets[:channels, -1 - quarter]) / 0.5
    growth = np.vstack([np.column_stack([below, above]), np.ones((channels, 2))])
    excess = graph.op("Gemm", [[-1.0], [1.0]], graph.input, -1.0)
    return graph.finish(graph.op("Gemm", growth, graph.op("Clip", excess, 0.0, 4.0), inside))
