from unittest.mock import Mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.particle.particle_set import (
    LogWeights,
    ParticleSet,
    ess_fraction,
    systematic,
)


@given(
    st.lists(st.floats(0, 1e6), min_size=1, max_size=60).filter(lambda w: sum(w) > 1e-9),
    st.integers(0, 99),
)
def test_each_particle_gets_its_expected_copies_rounded_up_or_down(masses, seed):
    weights = np.array(masses) / sum(masses)
    picks = systematic(weights, np.random.default_rng(seed))
    assert len(picks) == len(weights)
    copies = np.bincount(picks, minlength=len(weights))
    assert (np.abs(copies - len(weights) * weights) < 1 + 1e-9).all()


def test_resampling_is_unbiased_over_all_values_of_its_one_draw():
    weights, draws = np.array([0.03, 0.5, 0.07, 0.39, 0.01]), (np.arange(1000) + 0.5) / 1000
    picks = np.concatenate([systematic(weights, Mock(random=lambda u=u: u)) for u in draws])
    np.testing.assert_allclose(np.bincount(picks) / len(picks), weights)


def test_likelihoods_too_small_for_a_float_keep_their_ratios():
    logs = LogWeights(Memory(b""), 10)
    weights = logs.multiply(np.tile([-1e5, -1e5 - np.log(3)], 5))
    np.testing.assert_allclose(weights, [0.15, 0.05] * 5)
    assert np.isclose(ess_fraction(weights), 1.6 / 2)


def test_likelihood_far_sharper_than_the_prior_gives_the_posterior_and_no_collapse():
    particles = ParticleSet(Memory(b"1"), 1000)
    particles.damage[:] = np.random.default_rng(0).normal(0, 1, 1000)

    def likelihood():
        return -0.5 * np.square((particles.damage - 0.7) / 1e-4)

    weights = particles.weigh(likelihood(), likelihood)
    mean = weights @ particles.damage
    assert abs(mean - 0.7) < 3e-5
    assert 0.7e-4 < np.sqrt(weights @ np.square(particles.damage - mean)) < 1.3e-4
    assert ess_fraction(weights) > 0.1
