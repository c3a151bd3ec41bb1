from unittest.mock import Mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.particle.cloud import Cloud
from edge_agent.prognosis.particle.weights import Weights, effective_share, systematic


@given(
    st.lists(st.floats(0, 1e6), min_size=1, max_size=60).filter(lambda w: sum(w) > 1e-9),
    st.integers(0, 99),
)
def test_each_particle_gets_its_share_of_copies_rounded_up_or_down(weights, seed):
    shares = np.array(weights) / sum(weights)
    picks = systematic(shares, np.random.default_rng(seed))
    assert len(picks) == len(shares)
    copies = np.bincount(picks, minlength=len(shares))
    assert (np.abs(copies - len(shares) * shares) < 1 + 1e-9).all()


def test_resampling_is_unbiased_over_all_values_of_its_one_draw():
    shares, draws = np.array([0.03, 0.5, 0.07, 0.39, 0.01]), (np.arange(1000) + 0.5) / 1000
    picks = np.concatenate([systematic(shares, Mock(random=lambda u=u: u)) for u in draws])
    np.testing.assert_allclose(np.bincount(picks) / len(picks), shares)


def test_likelihoods_too_small_for_a_float_keep_their_ratios():
    weights = Weights(Memory(b""), 2)
    shares = weights.multiply(np.array([-1e5, -1e5 - np.log(3)]))
    np.testing.assert_allclose(shares, [0.75, 0.25])
    assert np.isclose(effective_share(shares), 1.6 / 2)


def test_likelihood_far_sharper_than_the_cloud_gives_the_posterior_and_no_collapse():
    cloud = Cloud(Memory(b"1"), 1000)
    cloud.damage[:] = np.random.default_rng(0).normal(0, 1, 1000)

    def likelihood():
        return -0.5 * np.square((cloud.damage - 0.7) / 1e-4)

    shares = cloud.weigh(likelihood(), likelihood)
    mean = shares @ cloud.damage
    assert abs(mean - 0.7) < 3e-5
    assert 0.7e-4 < np.sqrt(shares @ np.square(cloud.damage - mean)) < 1.3e-4
    assert effective_share(shares) > 0.1
