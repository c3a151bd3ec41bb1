"""The particle filter against the exact answer, where there is one.

With the `wiener` law and a `direct` measurement, a Kalman filter gives the state exactly, and the
time from each state to the threshold is inverse Gaussian.
"""

from functools import partial

import numpy as np
from scipy import optimize, stats

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.model import FittedModel
from training.fitting import fit_model
from training.studies.study import Figure, Report, Setting

_LAW = {"drift": 0.02, "volatility": 0.08, "initial": 1.0, "initial_std": 0.3, "noise_std": 0.25}
_THRESHOLD = 8.0


def run(setting: Setting) -> Report:
    model = fit_model(
        time="time", readings="reading", degradation="wiener", threshold=_THRESHOLD, param=_LAW
    )
    parts = 3 if setting.quick else 30
    errors = np.array([_score_part(model, seed) for seed in setting.seeds(parts)])
    names = ("p05", "median", "p95")
    figures = [
        Figure.of(f"{name}: mean relative error", None, errors[:, i])
        for i, name in enumerate(names)
    ]
    note = f"{parts} parts, 1000 particles, steps of 0.5 to 15, every reading until the part fails."
    return Report("The Kalman filter and the inverse Gaussian", figures, (note,))


def _score_part(model: FittedModel, seed: int) -> Floats:
    drift, volatility, mean, initial_std, noise = _LAW.values()
    random, tracker = np.random.default_rng(seed), model.track(str(seed))
    age, state, variance = 0.0, random.normal(mean, initial_std), initial_std**2
    errors: list[Floats] = []
    while True:
        step = random.uniform(0.5, 15)
        age, state = age + step, state + random.normal(drift * step, volatility * step**0.5)
        if state >= _THRESHOLD:
            means: Floats = np.mean(errors, axis=0)
            return means
        reading = random.normal(state, noise)
        mean, variance = mean + drift * step, variance + volatility**2 * step
        gain = variance / (variance + noise**2)
        mean, variance = mean + gain * (reading - mean), (1 - gain) * variance
        forecast = tracker.update({"time": age, "reading": reading})
        ours = np.array([forecast.rul_p05, forecast.rul, forecast.rul_p95])
        errors.append(np.abs(ours / _exact(mean, variance**0.5) - 1))


def _exact(mean: float, std: float) -> Floats:
    """The 5%, 50% and 95% points of the remaining life, given a state short of the threshold."""
    levels = (np.arange(400) + 0.5) / 400 * stats.norm.cdf(_THRESHOLD, mean, std)
    distances = _THRESHOLD - stats.norm.ppf(levels, mean, std)
    shapes = (distances / _LAW["volatility"]) ** 2
    lives = stats.invgauss(distances / _LAW["drift"] / shapes, scale=shapes)

    def excess(level: float, time: float) -> float:
        return float(lives.cdf(time).mean() - level)

    return np.array(
        [optimize.brentq(partial(excess, p), 1e-9, 1e4, rtol=1e-4) for p in (0.05, 0.5, 0.95)]
    )
