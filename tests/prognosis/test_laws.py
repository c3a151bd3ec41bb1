import numpy as np
import pytest
from scipy import stats

from edge_agent.prognosis.laws.catalogue import BUILT_IN, find_law
from edge_agent.prognosis.laws.crack import Crack
from edge_agent.prognosis.laws.exponential import Exponential
from edge_agent.prognosis.laws.gamma import Gamma
from edge_agent.prognosis.laws.learned import Learned
from edge_agent.prognosis.laws.norton import Norton
from edge_agent.prognosis.laws.paris import Paris
from edge_agent.prognosis.laws.wiener import Wiener
from edge_agent.prognosis.method import LEVELS, MEDIAN, P05, P95
from edge_agent.prognosis.particle.passage import Passage
from training.data import simulation
from training.methods.particle.passage import brownian_passage, passage_table


def damage_after(law, steps):
    random = np.random.default_rng(0)
    particles = law.start(20_000, random)
    for step in steps:
        law.advance(particles, step, random)
    return particles[0]


@pytest.mark.parametrize("steps", [[100.0], [0.5, 30, 69.5]])
@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (Wiener(drift=-0.1, volatility=0.2, initial=3), stats.norm(-7, 2)),
        (Gamma(drift=0.1, volatility=0.5), stats.gamma(4, scale=2.5)),
        (
            Exponential(rate=0.01, volatility=0.03, initial=3, floor=1),
            stats.lognorm(0.3, 1, 2 * np.e),
        ),
        (Crack(), stats.norm(4.5, 1.16)),
        (
            Learned(clock=np.array([-1e3, 1e3]), curve=np.array([50.0, -50]), volatility=2),
            stats.norm(-5, 1),
        ),
    ],
)
def test_damage_has_the_closed_form_distribution_whatever_the_steps(law, exact, steps):
    assert stats.kstest(damage_after(law, steps), exact.cdf).statistic < 0.012


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "part", "life"),
    [
        (Crack(), simulation.crack, 155),
        (Paris(), lambda random: simulation.paris(random, 10_000), 465),
        (Norton(), lambda random: simulation.creep(random, 10_000, alike=True), 2900),
    ],
)
def test_passage_table_gives_the_lives_of_the_papers_own_equations(law, part, life):
    lives = [list(part(np.random.default_rng(seed)))[-1]["time"] for seed in range(600)]
    passage = Passage(passage_table(law, law.threshold, True, life, 3 * life))
    new = np.full(len(LEVELS), law.threshold - law.initial)
    ours = passage.look_up(new, None)[[P05, MEDIAN, P95]]
    np.testing.assert_allclose(ours, np.quantile(lives, [0.05, 0.5, 0.95]), rtol=0.04)


def test_brownian_passage_is_inverse_gaussian():
    distance, drift, volatility = 3.0, 0.02, 0.15
    shape = (distance / volatility) ** 2
    exact = stats.invgauss(distance / drift / shape, scale=shape).ppf(LEVELS)
    ours = brownian_passage(np.array([distance]), drift, volatility, 1e6)[0]
    np.testing.assert_allclose(ours, exact, rtol=1e-6)


def test_drift_away_from_the_threshold_reaches_it_with_the_known_probability():
    lives = brownian_passage(np.array([1.0]), -0.01, 0.15, 1e9)[0]
    reach = np.exp(-2 * 0.01 / 0.15**2)
    np.testing.assert_array_equal(lives < 1e8, reach > LEVELS)


def test_creep_speeds_up_with_temperature_as_arrhenius_says():
    expected = np.exp(-290e3 / 8.314 * (1 / 1130 - 1 / 1100))
    assert Norton().load(np.array([1130.0, 3000.0])) == pytest.approx(expected)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("elapsed", [1e-9, 1e15, np.geomspace(1e-9, 1e15, 50)])
def test_extreme_steps_stay_finite(name, elapsed):
    law, random = find_law(name)(), np.random.default_rng(0)
    particles = law.start(50, random)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        law.advance(particles, elapsed, random)
    assert np.isfinite(particles).all()
