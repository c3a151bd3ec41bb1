"""Baraldi, Cadini, Mangili and Zio (2013): one creeping blade, three kinds of knowledge."""

from functools import partial
from typing import Any

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.model import FittedModel
from training.data import simulation
from training.fitting import fit_model
from training.studies.study import Figure, Report, Setting, follow

_HISTORIES = 13
_SCORED_EVERY = 5  # readings: 150 days
# Each case: whether blades are alike, the first reading judged, the paper's rMAE and coverage.
_CASES = {
    "1, known law": (False, 5, 0.150, 0.663),
    "2, fleet": (False, 5, 0.172, 0.613),
    "3, own history": (False, 31, 0.170, 0.682),
    "1b, law of this blade": (True, 5, 0.135, 0.669),
    "2b, fleet like this blade": (True, 5, 0.145, 0.623),
}


def run(setting: Setting) -> Report:
    runs, blades = (2, 8) if setting.quick else (10, 50)
    tasks = [(case, seed) for case in _CASES for seed in setting.seeds(runs)]
    scores = np.reshape(
        setting.map("Blades", partial(_score_case, blades), tasks), (len(_CASES), runs, 2)
    )
    figures = [
        Figure.of(f"case {case}: {name}", paper[2 + index], own[:, index])
        for (case, paper), own in zip(_CASES.items(), scores, strict=True)
        for index, name in enumerate(("rMAE", "68% coverage"))
    ]
    notes = (
        f"{runs} runs of {blades} blades, read every 30 days and judged every 150; case 3 from the "
        f"31st reading. Each run of case 2 has a new fleet of {_HISTORIES}.",
        "Table III's units do not work as printed: stress is in MPa and strain in percent here.",
    )
    return Report("Baraldi, Cadini, Mangili and Zio (2013), Tables VI and VII", figures, notes)


def _model(case: str, alike: bool, seed: int) -> FittedModel:
    shared: dict[str, Any] = {"time": "time", "readings": "reading", "seed": seed, "jobs": 1}
    if case.startswith("1"):
        return fit_model(
            degradation="norton", param={"rate_spread": 0.0} if alike else {}, **shared
        )
    if case.startswith("2"):
        fleet = simulation.simulate(partial(simulation.creep, alike=alike), _HISTORIES, seed)
        return fit_model(fleet, unit="unit", method="regression", **shared)
    return fit_model(threshold=simulation.CREEP_THRESHOLD, method="trend", **shared)


def _score_case(blades: int, task: tuple[str, int]) -> Floats:
    case, seed = task
    alike, first, _, _ = _CASES[case]
    model, scores = _model(case, alike, seed), []
    for blade in range(blades):
        *rows, last = simulation.creep(np.random.default_rng([seed, blade, 1]), alike=alike)
        table = follow(model, str(blade), rows, "time", "rul_p16", "rul_mean", "rul_p84")
        # A forecast that is withheld counts as a remaining life of 0.
        ages, low, mean, high = np.nan_to_num(table[:, first - 1 :: _SCORED_EVERY])
        truth = last["time"] - ages
        scores.append([np.abs(mean / truth - 1).mean(), ((low < truth) & (truth < high)).mean()])
    means: Floats = np.mean(scores, axis=0)
    return means
