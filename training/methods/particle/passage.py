"""Tabulate the life that is left at each distance from the threshold."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from edge_agent.prognosis.laws.exponential import Exponential
from edge_agent.prognosis.laws.law import SLOWEST_PACE, Law
from edge_agent.prognosis.laws.learned import Learned
from edge_agent.prognosis.laws.simulation import Simulation, Threshold
from edge_agent.prognosis.laws.wiener import Wiener
from edge_agent.prognosis.method import LEVELS, Floats, Specification

_PATHS = 4000


def typical_life(law: Law, threshold: float, rising: bool) -> float | None:
    """A new part's median life, or None if it does not get to the threshold."""
    run = Simulation(law, Threshold(threshold, rising), 1e15, np.random.default_rng(0))
    lives = run.passage_times(law.start(2001, run.random), first_step=1e-9, growth=0.02)
    median = float(np.median(lives))
    return median if 0 < median < run.limit else None


def passage_table(
    law: Law, threshold: float, rising: bool, life: float, horizon: float
) -> Specification:
    """`life` is a typical one. Lives far past the horizon are cut off."""
    limit = 100 * max(horizon, life)
    run = Simulation(law, Threshold(threshold, rising), limit, np.random.default_rng(0))
    distances = _grid(run, life)
    damage = run.threshold.damage(distances)
    if brownian := _as_brownian(law, damage, threshold, 1.0 if rising else -1.0):
        lives = brownian_passage(*brownian, limit)
    else:
        lives = np.maximum.accumulate(_simulated_rows(run, damage, life), axis=0)
    return Specification(
        "table",
        {"threshold": threshold, "rising": rising, "limit": limit},
        {"distances": np.append(0.0, distances), "lives": np.vstack([0 * LEVELS, lives])},
    )


def brownian_passage(distances: Floats, drift: float, volatility: float, limit: float) -> Floats:
    """Quantiles of the inverse Gaussian, shape (distances, levels), for a drift of either sign."""
    gap = np.maximum(distances, 1e-100)[:, None]
    volatility = max(volatility, 1e-6 * abs(drift) * limit**0.5 / 100, 1e-100)
    low, high = (np.full((len(gap), len(LEVELS)), np.log(limit) - span) for span in (60, 0))
    for _ in range(45):
        middle = (low + high) / 2
        time = np.exp(middle)
        spread = volatility * np.sqrt(time)
        mirrored = 2 * drift * gap / volatility**2 + log_ndtr((-gap - drift * time) / spread)
        reached = ndtr((drift * time - gap) / spread) + np.exp(np.minimum(mirrored, 0)) >= LEVELS
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.maximum.accumulate(np.exp(high), axis=1)


def _as_brownian(
    law: Law, damage: Floats, threshold: float, sign: float
) -> tuple[Floats, float, float] | None:
    """Distances, drift and volatility, for the laws that are Brownian on some scale."""
    if type(law) is Wiener:  # a gamma process has the same parameters, and is not Brownian
        return sign * (threshold - damage), sign * law.drift, law.volatility
    if isinstance(law, Learned):
        return law.age_at(np.array([threshold])) - law.age_at(damage), 1.0, law.volatility
    if isinstance(law, Exponential):
        side = np.sign(law.initial - law.floor)
        heights = np.log(np.maximum(side * (np.append(damage, threshold) - law.floor), 1e-100))
        toward = float(side * sign)
        return toward * (heights[-1] - heights[:-1]), toward * law.rate, law.volatility
    return None


def _grid(run: Simulation, life: float) -> Floats:
    """Distances that are dense near failure, and wherever a typical part spends its time."""
    law, distance = run.law, run.threshold.distance
    particles = law.start(401, run.random)
    farthest = float(distance(particles[0]).max())
    path = [farthest]
    for _ in range(24):
        path.append(float(np.median(distance(particles[0]))))
        law.advance(particles, life / 24, run.random)
    ratios = [*np.geomspace(1e-3, 0.2, 14), *np.linspace(0.25, 0.95, 8), 1.05, 1.2, 1.5, 2, 4, 16]
    if isinstance(law, Learned):
        path += distance(law.curve).tolist()
    distances = np.unique([*path, *(farthest * np.array(ratios))])
    return distances[distances > 1e-6 * farthest]


def _simulated_rows(run: Simulation, damage: Floats, life: float) -> Floats:
    """Simulate from each damage in turn, nearest first; each row sets the next one's time step."""
    rows, median = [], life / 1000
    for start in damage:
        particles = run.law.start(_PATHS, run.random)
        particles[0] = start
        particles, paces = _near_usual_pace(run.law, particles)
        # A law in whole steps is run in them, unless a life has too many.
        step = getattr(run.law, "step", 0.0)
        step = step if median / 150 <= step <= life / 20 else median / 60
        lives = paces * run.passage_times(particles, step, 0.005 if median < 10 * life else 0.1)
        rows.append(np.quantile(lives, LEVELS))
        median = max(float(np.median(lives)), life / 1000)
    return np.array(rows)


def _near_usual_pace(law: Law, particles: Floats) -> tuple[Floats, Floats | float]:
    """Copies of the particles whose pace is nearest 1, and their paces.

    A forecast divides the table's lives by each particle's pace. Were the new parts' spread of
    paces in the table as well, no number of readings could narrow the interval below it.
    """
    if not hasattr(law, "pace") or np.allclose(paces := law.pace(particles), 1):
        return particles, 1.0
    nearest = np.abs(paces - 1).argsort(kind="stable")[: len(paces) // 20]
    copies = np.resize(nearest, len(paces))
    return particles[:, copies], np.maximum(paces[copies], SLOWEST_PACE)
