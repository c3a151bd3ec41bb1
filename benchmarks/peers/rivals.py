"""The paper's crack in NASA's ProgPy and in `particles`. Runs in the peers' own environment.

Each line of standard input names a rival and gives it readings, one step apart from age 0.
The answer is a line with the CPU seconds of the work, and what the rival concluded.
"""

import json
import math
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import particles
from filterpy.monte_carlo import systematic_resample
from particles import distributions, state_space_models
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.state_estimators import ParticleFilter

COUNT, THRESHOLD = 1000, 7.0
DRIFT, VOLATILITY, WANDER, OFFSET = 0.045, 0.116, 0.01, 0.25
RANDOM = np.random.default_rng(0)

Answer = tuple[float, list[float]]


def growth(hidden: Any) -> Any:
    base = 0.05 + 0.1 * hidden
    return DRIFT + 3e-4 * base * base * base


def noise(depth: Any) -> Any:
    return np.maximum(0.5 + depth * (0.1 - depth / 120), 0.1)


class ProgPyCrack(PrognosticsModel):
    """Vectorised, which is the fast path of ProgPy's filter."""

    is_vectorized = True
    inputs, states, outputs, events = (), ("depth", "hidden"), ("reading",), ("failure",)
    default_parameters = {  # noqa: RUF012
        "x0": {"depth": 0.0, "hidden": 0.0},
        "process_noise": {"depth": VOLATILITY, "hidden": WANDER},
    }

    def next_state(self, x: Any, u: Any, dt: float) -> Any:
        x["depth"] = x["depth"] + growth(x["hidden"]) * dt
        return x

    def output(self, x: Any) -> Any:
        return self.OutputContainer({"reading": x["depth"] + OFFSET})

    def threshold_met(self, x: Any) -> dict[str, bool]:
        return {"failure": x["depth"] >= THRESHOLD}


def progpy(readings: list[float], forecast_at: list[int]) -> Answer:
    """The median RUL at the ages `forecast_at`, timing only those; without any, the depths."""
    model = ProgPyCrack()
    estimator = ParticleFilter(
        model, model.initialize(), num_particles=COUNT, resample_fcn=systematic_resample, t0=0, dt=1
    )
    predictor, idle = MonteCarlo(model), model.InputContainer({})
    seconds, answers = 0.0, []
    for age, reading in enumerate(readings[1:], 1):
        # Its filter takes one noise for all particles, so it gets that of the present depth.
        depth = float(np.mean(estimator.particles["depth"]))
        estimator.parameters["measurement_noise"] = {"reading": float(noise(depth))}
        start = time.process_time()
        estimator.estimate(age, idle, {"reading": reading})
        if age in forecast_at:
            prediction = predictor.predict(
                estimator.x, lambda t, x=None: idle, t0=age, dt=1, save_freq=1e9
            )
            seconds += time.process_time() - start
            answers.append(float(np.median(prediction.time_of_event.key("failure"))) - age)
        elif not forecast_at:
            seconds += time.process_time() - start
            answers.append(float(np.mean(estimator.particles["depth"])))
    return seconds, answers


class DeclaredCrack(state_space_models.StateSpaceModel):
    """The way that the tutorial of `particles` teaches."""

    def PX0(self) -> Any:
        return distributions.IndepProd(distributions.Dirac(0.0), distributions.Dirac(0.0))

    def PX(self, t: int, xp: Any) -> Any:
        return distributions.IndepProd(
            distributions.Normal(xp[:, 0] + growth(xp[:, 1]), VOLATILITY),
            distributions.Normal(xp[:, 1], WANDER),
        )

    def PY(self, t: int, xp: Any, x: Any) -> Any:
        return distributions.Normal(x[:, 0] + OFFSET, noise(x[:, 0]))


class HandWrittenCrack(particles.FeynmanKac):
    """Its fastest documented way: plain numpy, with none of its distribution objects."""

    def __init__(self, readings: list[float]) -> None:
        super().__init__(len(readings))
        self._readings = readings

    def M0(self, count: int) -> Any:
        return np.zeros((count, 2))

    def M(self, t: int, xp: Any) -> Any:
        x = RANDOM.standard_normal(xp.shape)
        x[:, 0] *= VOLATILITY
        x[:, 1] *= WANDER
        x[:, 0] += growth(xp[:, 1])
        x += xp
        return x

    def logG(self, t: int, xp: Any, x: Any) -> Any:
        std = noise(x[:, 0])
        gaps = (self._readings[t] - OFFSET - x[:, 0]) / std
        return -0.5 * gaps * gaps - np.log(std)


def smc(model: Any) -> Answer:
    """The mean depth at each age after 0."""
    algorithm = particles.SMC(fk=model, N=COUNT, resampling="systematic", collect="off")
    next(algorithm)
    seconds, depths = 0.0, []
    for _ in range(model.T - 1):
        start = time.process_time()
        next(algorithm)
        seconds += time.process_time() - start
        depths.append(math.fsum(algorithm.W * algorithm.X[:, 0]))
    return seconds, depths


RIVALS: dict[str, Callable[..., Answer]] = {
    "progpy": progpy,
    "declared": lambda readings: smc(state_space_models.Bootstrap(DeclaredCrack(), readings)),
    "hand-written": lambda readings: smc(HandWrittenCrack(readings)),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(RIVALS[name](*arguments)), flush=True)
