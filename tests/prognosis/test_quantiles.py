import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from edge_agent.prognosis.laws.noise import normals
from edge_agent.prognosis.method import LEVELS, NORMAL, P05, P95, Specification
from edge_agent.prognosis.particle.passage import Passage
from edge_agent.prognosis.quantiles import quantiles, ranking

numbers = st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=300)


@given(numbers)
def test_ranking_sorts_any_finite_values(values):
    values = np.array(values)
    order = ranking(values)
    assert sorted(order) == list(range(len(values)))
    np.testing.assert_allclose(values[order], np.sort(values), rtol=1e-12, atol=1e-300)


def test_quantiles_are_numpys_weighted_ones():
    random = np.random.default_rng(0)
    values, weights = random.normal(size=1000), random.exponential(size=1000)
    weights[::3] = 0
    expected = np.quantile(values, LEVELS, weights=weights, method="inverted_cdf")
    np.testing.assert_array_equal(quantiles(values, weights), expected)


def test_normal_quantiles_are_scipys():
    np.testing.assert_allclose(NORMAL, stats.norm.ppf(LEVELS), atol=1e-12)


def test_normal_particle_set_with_normal_lives_gives_their_normal_sum():
    distances = np.array([0.0, 200.0])
    settings = {"threshold": 0, "rising": False, "limit": 1000}
    for angle in np.linspace(0, np.pi / 2, 13):
        lives = distances[:, None] + np.sin(angle) * NORMAL
        passage = Passage(
            Specification("passage", settings, {"distances": distances, "lives": lives})
        )
        life = passage.look_up(100 + np.cos(angle) * NORMAL)
        np.testing.assert_allclose(life[P05 : P95 + 1], 100 + NORMAL[P05 : P95 + 1], atol=0.04)


def test_noise_from_the_ring_adds_up_to_independent_brownian_paths():
    random, steps = np.random.default_rng(0), 20_000
    ends = sum(normals(1000, random) for _ in range(steps)) / steps**0.5
    assert stats.kstest(ends, "norm").pvalue > 0.01
    assert abs(np.corrcoef(ends[1:], ends[:-1])[0, 1]) < 0.1
