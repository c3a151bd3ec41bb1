"""Baraldi, Compare, Sauco and Zio (2013): the measurement ensemble, alone and in the filter."""

from functools import partial
from typing import Any

import numpy as np

from edge_agent.prognosis.graph import Graph
from edge_agent.prognosis.laws.crack import Crack
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.particle.filter import ParticleMethod
from edge_agent.prognosis.particle.particle_set import systematic
from edge_agent.prognosis.particle.sensors import Residuals
from training.data import simulation
from training.fitting import fit_model
from training.studies.study import Figure, Report, Setting

_SOURCE = "Baraldi, Compare, Sauco and Zio (2013)"
_SIZES = (1000, 50)
_AHEAD = (100, 120)
_NOTHING = np.zeros(0)


def draw_pairs(count: int, random: np.random.Generator) -> dict[str, Floats]:
    """Depths taken at random moments from simulated lives, each with a reading."""
    depths = [simulation.crack_depths(random, 1000) for _ in range(count)]
    state = np.array(
        [d[random.integers(np.argmax(d >= simulation.CRACK_THRESHOLD) + 1)] for d in depths]
    )
    return {"state": state, "reading": simulation.crack_readings(state, random)}


def learned_spec(pairs: int, seed: int, nets: int = 200) -> Specification:
    table = draw_pairs(pairs, np.random.default_rng([seed, pairs]))
    options: dict[str, Any] = {"readings": "reading", "state": "state", "degradation": "crack"}
    return fit_model(pairs=table, param={"nets": nets}, seed=seed, jobs=1, **options).spec


def table_one(setting: Setting) -> Report:
    runs, nets = ({1000: 2, 50: 2}, 25) if setting.quick else ({1000: 25, 50: 50}, 200)
    paper = {1000: (0.0040, 0.6758, 0.0005, 0.4886), 50: (0.0793, 0.5488, 0.0243, 0.4095)}
    names = ("squared bias", "68% coverage", "model variance", "noise variance")
    figures = []
    for size in _SIZES:
        seeds = setting.seeds(runs[size])
        scores = np.array(setting.map(f"{size} pairs", partial(_score_ensemble, size, nets), seeds))
        figures += [
            Figure.of(f"{size} pairs: {names[i]}", paper[size][i], scores[:, i]) for i in (0, 1)
        ]
        figures.append(Figure.of(f"{size} pairs: variance", sum(paper[size][2:]), scores[:, 2]))
    notes = (
        f"{runs[1000]} draws of 1000 pairs and {runs[50]} of 50; {nets} nets; 1000 test pairs "
        "each. The figures are those of the ONNX graph that the gateway runs.",
        "Table 2's cells are scrambled in print; its variance here is the sum of its two parts. "
        "The true noise variance on these pairs is about 0.52.",
    )
    return Report(f"{_SOURCE}, Tables 1 and 2", figures, notes)


def _score_ensemble(size: int, nets: int, seed: int) -> tuple[float, float, float]:
    sensor = learned_spec(size, seed, nets).parts["sensor"]
    test = draw_pairs(1000, np.random.default_rng([seed, 1]))
    low, high = sensor.settings["trained_range"]
    inputs = (2 * test["state"] - low - high) / (high - low)
    mean, log_std = Graph(sensor.graphs["likelihood"])(inputs[None].astype(np.float32))
    centre, scale = (sensor.parts["regimes"].arrays[key].item() for key in ("usual", "spread"))
    expected, std = centre + scale * mean, scale * np.exp(log_std)
    return (
        float(np.square(test["state"] + 0.25 - expected).mean()),
        float((np.abs(test["reading"] - expected) <= std).mean()),
        float(np.square(std).mean()),
    )


class _TrueSensor:
    """Equations 15 and 16, to take the ensemble's place."""

    def residuals(self, damage: Floats, readings: Floats, conditions: Floats) -> Residuals:
        stds = simulation.crack_noise(damage)[None]
        return Residuals((readings[0] - damage - 0.25) / stds, np.log(stds))

    def search_range(self, readings: Floats, conditions: Floats) -> tuple[float, float]:
        return readings[0] - 4, readings[0] + 4


def filter_tables(setting: Setting) -> Report:
    draws, cracks, nets = (2, 60, 25) if setting.quick else (10, 300, 200)
    seeds = setting.seeds(draws)
    # Axes: draw; true sensor, 1000 pairs, 50 pairs; age predicted; coverage, width, MSE, score.
    scores = np.array(setting.map("Filters", partial(_score_filters, cracks, nets), seeds))
    paper = np.array([
        [[0.66, 1.0812, 0.3125], [0.65, 1.3058, 0.3421]],
        [[0.62, 1.0862, 0.3167], [0.70, 1.3226, 0.3464]],
        [[0.59, 0.9605, 0.3245], [0.60, 1.2088, 0.3641]],
    ])  # fmt: skip
    figures = []
    for at, age in enumerate(_AHEAD):
        for index, name in enumerate(("coverage", "width", "MSE")):
            true, printed = scores[:, 0, at, index], paper[0, at, index]
            figures.append(Figure.of(f"t={age} {name}: analytical", printed, true))
            for model, size in enumerate(_SIZES, 1):
                ours, theirs = scores[:, model, at, index], paper[model, at, index]
                label = f"t={age} {name}: {size} pairs"
                ratio = Figure.of(f"{label} / analytical", theirs / printed, ours / true)
                figures.append(ratio if index else Figure.of(label, theirs, ours))
    ratios = scores[:, 1, 0, 3] / scores[:, 0, 0, 3]
    figures.append(Figure.of("RUL score: 1000 pairs / analytical", 10.65 / 10.30, ratios))
    notes = (
        f"{draws} draws of the pairs, {cracks} cracks each, read at t = 10, 20, ... 80.",
        "Compare the ratios. The printed widths cannot come from the stated noise: the process "
        "alone gives a 68% band of 1.47 over 40 steps.",
    )
    return Report(f"{_SOURCE}, Tables 4 and 5", figures, notes)


def _score_filters(cracks: int, nets: int, seed: int) -> Floats:
    specs = [learned_spec(size, seed, nets) for size in _SIZES]
    methods = [ParticleMethod(spec) for spec in (specs[0], *specs)]
    methods[0].sensor = _TrueSensor()
    scores = np.zeros((cracks, len(methods), len(_AHEAD), 4))
    for crack in range(cracks):
        random = np.random.default_rng([seed, crack, 2])
        depths = simulation.crack_depths(random, 1000)
        readings = simulation.crack_readings(depths, random)
        for model, method in enumerate(methods):
            scores[crack, model] = _score_filter(
                method, depths, readings, f"{seed}/{crack}".encode()
            )
    means: Floats = scores.mean(axis=0)
    return means


def _score_filter(method: ParticleMethod, depths: Floats, readings: Floats, seed: bytes) -> Floats:
    estimator, random = method.start(Memory(seed)), np.random.default_rng(list(seed))
    for age in range(10, 81, 10):
        estimate = estimator.update(age, readings[age : age + 1], _NOTHING)
    weights, _ = estimator.step(80, np.array([np.nan]), _NOTHING)
    truth = max(int(np.argmax(depths >= simulation.CRACK_THRESHOLD)) - 80, 0)
    late = (0.0 if estimate.life is None else float(np.median(estimate.life))) - truth
    # The score is exponential in the error; capped, so that one slow crack cannot dominate.
    score = np.expm1(min(-late / 10 if late < 0 else late / 13, 5))
    particles, scores = estimator.states[:, systematic(weights, random)], []
    for age in _AHEAD:
        Crack().advance(particles, 20.0, random)
        low, high = np.quantile(particles[0], [0.16, 0.84])
        error = particles[0].mean() - depths[age]
        scores.append([low <= depths[age] <= high, high - low, error**2, score])
    return np.array(scores)
