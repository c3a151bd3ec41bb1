"""Fit a bagged ensemble from features to remaining life (Baraldi, Cadini et al. 2013, case 2)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.calendar import Calendar
from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.method import LEVELS, Floats, Indices, Specification
from training.job import Fitted, Job
from training.methods.calendar import fit_calendar
from training.methods.nets import bootstrap, fit_net, out_of_bag
from training.methods.onnx_graphs import GraphBuilder, exported_layers, fused_nets
from training.methods.regression.examples import Examples, feature_spec, make_examples
from training.methods.regression.noise import noise_table
from training.methods.relevance import relevant_channels

FEWEST_FAILURES = 3
NETS, DRAFT_NETS = 25, 8
Design = dict[str, Any]
"""Settings of an MLPRegressor."""
_LINEAR: Design = {"hidden_layer_sizes": (), "solver": "lbfgs", "max_iter": 200}
_SMALL: Design = _LINEAR | {"hidden_layer_sizes": (8,), "activation": "tanh", "max_iter": 150}
_LARGE: Design = {"hidden_layer_sizes": (32, 16), "batch_size": 256, "learning_rate_init": 1e-3}
_MANY_FEATURES = 16
_FINE_LEVELS = np.linspace(0.0025, 0.9975, 200)
_ROWS_FOR_SMALL = 2500
_STEPS_FOR_LARGE = 3000


@dataclass(frozen=True, eq=False)
class _Bag:
    nets: list[Any]
    held_out: Floats
    """Each row's prediction by the nets that had not seen its unit; NaN if all had."""
    variance: Floats


def fit_regression(job: Job) -> Fitted:
    fleet = job.fleet
    if len(fleet.failures) < FEWEST_FAILURES or job.horizon is None:
        raise UserError(
            f"--method regression needs {FEWEST_FAILURES} failed units, and the data has "
            f"{len(fleet.failures)}. With a --threshold, --method particle works from one unit "
            "and --method trend from none."
        )
    units = [unit.alive() for unit in fleet.units]
    if not (channels := sorted(relevant_channels(units))):
        raise UserError(
            "No reading changes with wear in the same way from unit to unit, so a regression has "
            "nothing to learn from. Try other --readings, or use --method calendar."
        )
    spec = feature_spec(fleet, units, channels)
    # A tracker gives a part of unknown age a virtual one, unless it has nothing to go by.
    has_ages = fleet.wear is not None and (fleet.wear.curve or fleet.wear.first_age == "unknown")
    dated = bool(fleet.columns.dated and not has_ages)
    examples = make_examples(spec, units, job.random("watches"), dated=dated)
    rows = examples.features
    centre, low, high = rows.mean(axis=0), rows.min(axis=0), rows.max(axis=0)
    scale = np.where(high > low, rows.std(axis=0), 1.0)
    inputs, unit_of_life = (rows - centre) / scale, min(fleet.typical_life, job.horizon)
    cap = job.horizon / unit_of_life

    def targets(lives: Floats) -> Floats:
        return np.minimum((lives[examples.owners] - examples.ages) / unit_of_life, cap)

    def bagged(stage: str, design: Design, lives: Floats, count: int) -> _Bag:
        return _bag(job, stage, design, inputs, targets(lives), examples.owners, count)

    lives = _lives(job, examples, inputs[:, : len(channels)])
    failed = np.array([unit.failed for unit in units])
    scored = failed[examples.owners] & examples.whole
    design: Design = _LARGE | {"alpha": 0.5}
    if inputs.shape[1] <= _MANY_FEATURES or len(units) < 20:
        designs = [_LINEAR | {"alpha": alpha} for alpha in (30.0, 0.1)]
        designs += [_SMALL | {"alpha": alpha} for alpha in (1.0, 0.03)]
        pilots = DRAFT_NETS // 2 if job.draft else DRAFT_NETS
        trials = [bagged("Choice of net", d, lives, pilots).held_out for d in designs]
        errors = [np.nanmean(np.abs(trial - targets(lives))[scored]) for trial in trials]
        design = next(d for d, e in zip(designs, errors, strict=True) if e <= 1.02 * min(errors))
    bag = bagged("Regression ensemble", design, lives, DRAFT_NETS if job.draft else NETS)

    scored = examples.whole & np.isfinite(bag.held_out)
    noise = noise_table(
        bag.held_out[scored], bag.variance[scored], targets(lives)[scored], cap, len(units)
    )
    graph = _export(bag.nets, inputs.shape[1])
    sample = inputs[:: 1 + len(inputs) // 500]
    expected = np.mean([net.predict(sample) for net in bag.nets], axis=0)
    error = float(np.abs(Graph(graph)(sample.T.astype(np.float32))[0, 0] - expected).max())
    margin = (high - low) / 10
    arrays = {"inputs": np.array([centre, scale, low - margin, high + margin]), "noise": noise}
    hidden = list(design["hidden_layer_sizes"])
    record = {"nets": len(bag.nets), "hidden_units": hidden, "graph_error": error}
    settings, graphs, parts = {"life_unit": unit_of_life}, {"ensemble": graph}, {"features": spec}
    method = Specification("regression", settings, arrays, graphs, parts)
    return Fitted(method, {"regression": record})


def _lives(job: Job, examples: Examples, levels: Floats) -> Floats:
    """Each unit's life. For one still running, what its age and its last readings suggest.

    The share of life that given readings mean is the same for short lives as for long ones, so it
    can be learned from the failures alone. The calendar, which counts survivors, is the prior.
    """
    units = job.fleet.units
    lives, failed = np.array([u.life for u in units]), np.array([u.failed for u in units])
    if failed.all():
        return lives
    rows = examples.whole & failed[examples.owners]
    used = examples.ages[rows] / lives[examples.owners[rows]]
    owners = np.unique(examples.owners[rows], return_inverse=True)[1]
    design = _SMALL | {"alpha": 0.1}
    bag = _bag(job, "Units still running", design, levels[rows], used, owners, DRAFT_NETS)
    known = np.isfinite(bag.held_out)
    calendar, nothing = Calendar(fit_calendar(job).spec), np.zeros(0)
    for index in np.flatnonzero(~failed):
        last = levels[np.flatnonzero(examples.whole & (examples.owners == index))[-1:]]
        seen = np.mean([net.predict(last) for net in bag.nets])
        left = calendar.update(lives[index], nothing, nothing).life
        assert left is not None
        left = np.interp(_FINE_LEVELS, LEVELS, np.minimum(left, 3 * job.fleet.typical_life))
        # How often the failures, at each share of life, read as this unit does.
        near = _kernel((lives[index] / (lives[index] + left))[:, None] - used[known])
        weights = near @ _kernel(bag.held_out[known] - seen) / near.sum(axis=1)
        lives[index] += weights @ left / weights.sum()
    return lives


def _kernel(gaps: Floats) -> Floats:
    return np.exp(-0.5 * np.square(gaps / 0.02)) + 1e-12


def _bag(
    job: Job, stage: str, design: Design, rows: Floats, targets: Floats, owners: Indices, count: int
) -> _Bag:
    draws = bootstrap(owners, count, job.random("regression"))
    nets = job.map(stage, partial(_fit_member, design, rows, targets, owners), enumerate(draws))
    each = np.array([net.predict(rows) for net in nets])
    return _Bag(nets, out_of_bag(each[..., None], draws[:, owners] == 0)[:, 0], each.var(axis=0))


def _fit_member(
    design: Design, inputs: Floats, targets: Floats, owners: Indices, task: tuple[int, Any]
) -> Any:
    seed, draw = task
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(draw[owners]))
    if "batch_size" in design:
        design = design | {
            "batch_size": min(design["batch_size"], len(rows)),
            "max_iter": min(max(_STEPS_FOR_LARGE * design["batch_size"] // len(rows), 3), 300),
            "n_iter_no_change": 300,
        }
        inputs, targets = inputs.astype(np.float32), targets.astype(np.float32)
    else:
        rows, design = rows[:_ROWS_FOR_SMALL], design | {"tol": 1e-7}
    weights = draw[owners[rows]].astype(inputs.dtype)
    return fit_net(inputs[rows], targets[rows], weights, random_state=seed, **design)


def _export(nets: list[Any], features: int) -> bytes:
    """Features, shape (features, rows), to the members' mean and variance, shape (2, 1, rows)."""
    graph = GraphBuilder([features, None])
    layers = [exported_layers(net) for net in nets]
    each = fused_nets(graph, graph.input, layers, nets[0].activation.title())
    return graph.finish(graph.op("Concat", *graph.mean_and_variance(each), axis=0))
