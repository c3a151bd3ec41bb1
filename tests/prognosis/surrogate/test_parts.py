"""Each piece of the mathematics against another way of working it out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, special, stats

from edge_agent.bundle.onnx_check import check_graph
from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.history import Bins
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import MEDIAN, P05, P95, Specification
from edge_agent.prognosis.surrogate.curves import FAMILIES
from edge_agent.prognosis.surrogate.filter import SurrogateMethod
from edge_agent.prognosis.surrogate.indicator import fill
from edge_agent.prognosis.surrogate.prior import Prior
from training.methods.onnx_graphs import GraphBuilder
from training.methods.surrogate.indicator import export
from training.methods.surrogate.population import Record, fit_population
from training.methods.surrogate.triplets import Net, loss, nearer_to_new

pytestmark = pytest.mark.filterwarnings("error")

USED = np.linspace(0, 1, 21)[:, None]


def random_net(random):
    return Net(*(random.normal(0, 0.5, shape) for shape in [(4, 3), (4, 5), 5, (5, 3), 3]))


def test_the_triplet_loss_is_the_mean_soft_margin_and_its_gradient_is_right():
    random = np.random.default_rng(0)
    net, runs = random_net(random), random.normal(size=(3, 2, 4))
    order = np.triu(np.ones((3, 3)), 1)
    value, gradient = loss(net, runs, order)
    a, b, c = (net.distance(run).mean() for run in runs)
    assert value == pytest.approx(np.log1p(np.exp([a - b, a - c, b - c])).mean())
    for name, weights in net._asdict().items():

        def varied(flat, name=name, shape=weights.shape):
            return loss(net._replace(**{name: flat.reshape(shape)}), runs, order)[0]

        expected = optimize.approx_fprime(weights.ravel(), varied)
        assert getattr(gradient, name).ravel() == pytest.approx(expected, abs=1e-5)


def test_a_running_unit_is_never_taken_to_be_more_worn_than_another():
    left, failed = np.array([0.9, 0.5, 0.2, 0.1]), np.array([True, False, False, True])
    pairs = np.argwhere(nearer_to_new(left, failed, np.array([0, 1, 1, 2])))
    assert pairs.tolist() == [[0, 3], [1, 2], [1, 3], [2, 3]]


def test_the_exported_graph_gives_what_numpy_does():
    random = np.random.default_rng(0)
    nets, rows = [random_net(random) for _ in range(3)], random.normal(size=(7, 4))
    check_graph(graph := export(nets, 0.25))
    expected = np.mean([net.distance(rows) for net in nets], axis=0) - 0.25
    assert Graph(graph)(rows.astype(np.float32))[:, 0] == pytest.approx(expected, abs=1e-5)


def test_a_missing_sensor_gets_its_conditional_mean_and_variance():
    rows, precision = np.array([[2.0, np.nan]]), np.linalg.inv([[1, 0.6], [0.6, 1]])
    assert fill(rows, np.array([False, True]), precision)[0, 0] == pytest.approx(1 - 0.6**2)
    assert rows[0, 1] == pytest.approx(1.2)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
@given(data=st.data())
def test_every_shape_rises_from_0_to_1(family, data):
    parameters = data.draw(arrays(float, (len(family.guess), 1), elements=st.floats(-8, 8)))
    shape = family.shape(parameters, USED)[:, 0]
    assert (shape[0], shape[-1]) == pytest.approx((0, 1), abs=1e-4)
    assert np.diff(shape).min() > -1e-9


def test_the_double_exponential_is_the_papers():
    curve = np.array([[0.0], [1], [np.arcsinh(-2)], [np.arcsinh(5)], [0]])
    a, c = 0.5 / np.expm1(-2), 0.5 / np.expm1(5)
    expected = a * np.exp(-2 * USED) + c * np.exp(5 * USED) - a - c
    assert FAMILIES["double-exponential"](curve, USED) == pytest.approx(expected)


def straight_prior():
    """Lines from 0 to a level of 1 +- 0.1, over a log-logistic life."""
    settings = {"median_life": 100, "log_life_scale": 0.2, "freedom": 1e6}
    arrays = {
        "usual": np.array([0.0, 1, 0, 0, 0]),
        "with_life": np.zeros(5),
        "deviations": np.array([[0.0], [0.1], [0], [0], [0]]),
    }
    return Specification("prior", settings, arrays)


@pytest.mark.parametrize("age", [0, 120, 1e6])
def test_lives_are_drawn_given_survival(age):
    prior, life = Prior(straight_prior()), stats.fisk(1 / 0.2, scale=100)
    lives = prior.lives(prior.draw(4000, age, np.random.default_rng(0)))
    survival = (1 + (age / 100) ** 5) / (1 + (lives / 100) ** 5)
    assert stats.kstest(survival, "uniform").pvalue > 0.01
    assert age or np.median(lives) == pytest.approx(life.median(), rel=0.02)


@pytest.mark.parametrize("ages", [range(1, 61), [55, 60]], ids=["every hour", "after a long gap"])
def test_the_filter_finds_the_posterior_that_quadrature_does(ages):
    graph = GraphBuilder([None, 1])
    regimes = {"centres": np.zeros((1, 0)), "condition_scale": np.zeros(0)}
    regimes |= {"usual": np.zeros((1, 1)), "slopes": np.zeros((1, 0, 1)), "spread": np.ones((1, 1))}
    indicator = Specification(
        "indicator",
        arrays={"limits": np.array([[-9], [9]]), "precision": np.eye(1), "sensitivity": np.ones(1)},
        graphs={"nets": graph.finish(graph.op("Identity", graph.input))},
        parts={"regimes": Specification("regimes", {"channels": [0]}, regimes)},
    )
    noise, ages = 0.05 if len(ages) > 2 else 0.005, np.array(ages, float)
    settings = {"surrogate": "double-exponential", "particles": 3000, "noise": noise}
    settings |= {"wander": 0, "wander_time": 1, "failed_above": 9, "threshold": 0, "direction": 0}
    spec = Specification(
        "surrogate", settings, parts={"indicator": indicator, "prior": straight_prior()}
    )
    estimator = SurrogateMethod(spec).start(Memory(b"seed"))
    values = ages / 70 + np.random.default_rng(0).normal(0, noise / 2, len(ages))
    for age, value in zip(ages, values, strict=True):
        estimate = estimator.update(age, np.array([value]), np.zeros(0))

    lives, ends = np.linspace(60, 150, 901), np.linspace(0.5, 1.6, 1101)[:, None]
    slopes = ends / lives
    logs = (slopes * (ages @ values) - slopes**2 * (ages @ ages) / 2) / noise**2
    logs += stats.norm.logpdf(ends, 1, 0.1) + stats.fisk.logpdf(lives, 5, scale=100)
    expected = np.interp([0.05, 0.5, 0.95], special.softmax(logs).sum(axis=0).cumsum(), lives) - 60
    assert estimate.life[[P05, MEDIAN, P95]] == pytest.approx(expected, abs=1.2)


def test_the_population_fit_tells_differences_between_units_from_noise():
    random, records = np.random.default_rng(0), []
    ages, ones = np.linspace(0, 100, 25), np.ones(25)
    for end in 1 + 0.2 * stats.norm.ppf((np.arange(60) + 0.5) / 60):
        values = end * np.expm1(ages / 25) / np.expm1(4) + random.normal(0, 0.1, 25)
        records.append(Record(Bins(ages, values, 0.1 * ones, ones, ages, ages), 100, 0.0))
    family = FAMILIES["double-exponential"]
    fleet = fit_population(records, family, 0.1)
    assert np.sqrt(fleet.covariance[1, 1]) == pytest.approx(0.2, abs=0.03)
    assert np.sqrt(fleet.covariance[0, 0]) < 0.035  # every unit starts at 0
    assert fleet.wander < 0.02
    expected = np.expm1(4 * USED) / np.expm1(4)
    assert family(fleet.usual[:, None], USED) == pytest.approx(expected, abs=0.03)
