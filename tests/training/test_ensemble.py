from functools import partial

import numpy as np
import pytest

from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.reading import Columns
from tests.training import fleets
from training.data.fleet import Fleet
from training.fitting import fit_model
from training.job import Job
from training.methods.particle import measurement
from training.methods.particle.ensemble import fit_ensemble
from training.methods.particle.export import export_ensemble
from training.methods.particle.residuals import channel_weights, error_structure
from training.options import Options

STATES = np.linspace(-0.9, 0.9, 37)
LAW = {"drift": 0.1, "volatility": 0.1, "initial_std": 3.0, "nets": 12}


def truth(states):
    """A straight sensor whose noise grows, and one that rises and falls."""
    return np.column_stack([states, np.cos(2.5 * states)]), np.column_stack(
        [0.1 * np.exp(states), 0.15 + 0 * states]
    )


def fitted(count, nets):
    random = np.random.default_rng(0)
    states = random.uniform(-1, 1, count)
    job = Job(
        fleet=Fleet(columns=Columns(time="t", readings=("a", "b"))),
        options=Options(jobs=1),
        horizon=None,
    )
    return fit_ensemble(job, states, random.normal(*truth(states)), np.arange(count), nets, 6)


@pytest.fixture(scope="module")
def ensemble():
    return fitted(1000, 16)


def run(graph, states):
    means, log_stds = np.split(Graph(graph)(states[None].astype(np.float32)), 2)
    return means.T, np.exp(log_stds.T)


@pytest.mark.slow
def test_mean_and_state_dependent_noise_of_several_sensors_are_learned(ensemble):
    mean, _, noise = ensemble.predict(STATES)
    np.testing.assert_allclose(mean, truth(STATES)[0], atol=0.06)
    np.testing.assert_allclose(np.sqrt(noise), truth(STATES)[1], rtol=0.25)


@pytest.mark.slow
def test_fifty_pairs_give_more_spread_and_an_honest_interval(ensemble):
    states = np.random.default_rng(1).uniform(-1, 1, 3000)
    mean, spread, noise = fitted(50, 40).predict(states)
    held = np.abs(np.random.default_rng(2).normal(*truth(states)) - mean) < np.sqrt(spread + noise)
    assert 0.6 < held.mean() < 0.8
    assert spread.mean() > 5 * ensemble.predict(states)[1].mean()


@pytest.mark.parametrize(
    ("tolerance", "form", "within"), [(0.02, "distilled", 0.02), (0.0, "exact", 1e-4)]
)
def test_graph_agrees_with_scikit_learn(ensemble, tolerance, form, within):
    export = export_ensemble(ensemble, tolerance)
    each = np.array([net.predict(STATES[:, None]) for net in ensemble.nets])
    std = np.sqrt(
        each.var(axis=0)
        + np.exp(ensemble.noise_net.predict(STATES[:, None]) + ensemble.noise_level)
    )
    ours_mean, ours_std = run(export.graph, STATES)
    assert export.form == form
    assert export.error <= within
    assert np.abs((ours_mean - each.mean(axis=0)) / std).max() <= within
    np.testing.assert_allclose(ours_std, std, rtol=within)


def test_variance_grows_outside_the_training_range(ensemble):
    graph = export_ensemble(ensemble).graph
    for side in -1, 1:
        _, stds = run(graph, side * np.array([1.0, 1.2, 2.0, 4.0, 1e30]))
        assert (np.diff(stds, axis=0) > 0).all()
        assert np.isfinite(stds).all()


def lab_model(**options):
    random = np.random.default_rng(0)
    depth, load = random.uniform(0, 10, 600), random.choice([1.0, 5.0], 600)
    pairs = {
        "depth": depth,
        "load": load,
        "hump": np.sin(depth / 3.2) + random.normal(0, 0.02, 600),
    }
    pairs["line"] = 1e6 + depth + 50 * load * ("conditions" in options) + random.normal(0, 1, 600)
    pairs["line"][::7] = np.nan
    return fit_model(
        pairs=pairs, state="depth", time="t", readings=["hump", "line"], threshold=10,
        degradation="wiener", param=LAW | {"initial": 5.0}, jobs=1, **options,
    )  # fmt: skip


@pytest.mark.slow
def test_second_sensor_settles_which_side_of_a_hump_the_state_is_on():
    model, reading = lab_model(), {"t": 0, "hump": np.sin(8 / 3.2)}
    alone = model.track("part").update(reading)
    both = model.track("part").update(reading | {"line": 1e6 + 8})
    assert alone.state_p05 < 3 < 7 < alone.state_p95
    assert 7.6 < both.state_p05 < 8 < both.state_p95 < 8.4


@pytest.mark.slow
def test_conditions_that_move_a_reading_do_not_move_the_state():
    model = lab_model(conditions="load")
    for load in 1.0, 5.0:
        forecast = model.track("part").update({"t": 0, "line": 1e6 + 6 + 50 * load, "load": load})
        assert (forecast.status, forecast.state) == ("ok", pytest.approx(5.9, abs=0.4))


@pytest.mark.slow
def test_inaccurate_distillation_falls_back_and_says_so(monkeypatch):
    monkeypatch.setattr(measurement, "export_ensemble", partial(export_ensemble, tolerance=0.0))
    model = lab_model()
    assert model.record["ensemble"]["graph"] == "exact"
    assert "exact graph" in model.verdict
    assert model.track("part").update({"t": 0, "line": 1e6 + 5}).state == pytest.approx(5, abs=0.4)


@pytest.mark.slow
def test_histories_without_a_state_borrow_it_from_the_pairs():
    random = np.random.default_rng(0)
    units = [fleets.drifting(random, noise=0.1, steps=130) for _ in range(8)]
    depth = random.uniform(0, 13, 300)
    model = fit_model(
        fleets.table([{"t": u["t"], "z": 100 - 3 * u["z"]} for u in units]),
        pairs={"x": depth, "z": 100 - 3 * depth + random.normal(0, 0.3, 300)},
        unit="unit", time="t", readings="z", state="x", threshold=10, degradation="wiener",
        param={"nets": 8}, jobs=1,
    )  # fmt: skip
    assert model.track("part").update({"t": 40, "z": 88.0}).rul == pytest.approx(60, rel=0.12)


def test_offsets_and_correlation_of_residuals_are_recovered():
    random, ages = np.random.default_rng(0), np.arange(300.0)
    series = [
        (ages, np.column_stack([
            random.normal(size=300),
            fleets.correlated(random, 300, np.exp(-1 / 5)),
            0.8 * (-1) ** unit + 0.6 * random.normal(size=300),
        ]))
        for unit in range(20)
    ]  # fmt: skip
    white, slow, offset = error_structure(series, 300)
    assert (white.offset_share, white.correlation_time) == (0, 0)
    assert slow.offset_share <= 0.1
    assert slow.correlation_time == pytest.approx(5, rel=0.35)
    assert offset.offset_share == pytest.approx(0.64, abs=0.1)


def test_copies_of_a_sensor_count_as_one():
    first, second = np.random.default_rng(0).normal(size=(2, 5000))
    weights = channel_weights(np.column_stack([first, first, -first, second]))
    np.testing.assert_allclose(weights, [1 / 3, 1 / 3, 1 / 3, 1], rtol=0.1)
