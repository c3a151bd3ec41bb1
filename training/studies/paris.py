"""Zio and Peloni (2011): the Paris law, with and without credibility weights.

The paper shows one crack and no table. This measures over many, with and without outliers.
"""

from functools import partial

import numpy as np

from edge_agent.prognosis.method import Floats
from training.data import simulation
from training.fitting import fit_model
from training.options import CREDIBILITIES
from training.studies.study import Figure, Report, Setting, follow

_EVERY = 20  # cycles from one inspection to the next, as in the paper
_OUTLIERS = 0.1
_RUNS = 5


def run(setting: Setting) -> Report:
    cracks = 10 if setting.quick else 200
    work = partial(_score_weighting, cracks * _RUNS, setting.seed)
    results = setting.map("Weightings", work, CREDIBILITIES)
    figures = []
    for case, label in enumerate(("clean", "outliers")):
        for weighting, scores in zip(CREDIBILITIES, results, strict=True):
            runs = scores[case].reshape(_RUNS, cracks, -1).mean(axis=1)
            for index, name in enumerate(("90% coverage", "jump", "error")):
                figures.append(Figure.of(f"{label}, {weighting}: {name}", None, runs[:, index]))
    notes = (
        f"{_RUNS} runs of {cracks} cracks, inspected every {_EVERY} cycles.",
        "Jump: the mean change, in cycles, of the predicted failure time from one inspection to "
        "the next. Error: its mean distance from the truth.",
        f"Outliers: {_OUTLIERS:.0%} of readings get five times the usual noise on top.",
    )
    return Report("Zio and Peloni (2011), Figures 7 to 10", figures, notes)


def _score_weighting(cracks: int, seed: int, weighting: str) -> Floats:
    """Shape (clean and outliers, cracks, scores)."""
    model = fit_model(
        time="time", readings="reading", degradation="paris", credibility=weighting, seed=seed
    )
    scores = np.zeros((2, cracks, 3))
    for crack in range(cracks):
        random = np.random.default_rng([seed, crack])
        *rows, last = list(simulation.paris(random, _EVERY))[1:]
        ages, clean = (np.array([row[key] for row in rows]) for key in ("time", "reading"))
        outlier = (random.random(len(rows)) < _OUTLIERS) * random.normal(
            0, 5 * 0.22**0.5, len(rows)
        )
        spoilt = 100 / (1 + (100 / clean - 1) * np.exp(-outlier))
        for case, readings in enumerate((clean, spoilt)):
            fed = [{"time": t, "reading": z} for t, z in zip(ages, readings, strict=True)]
            forecasts = follow(model, str(crack), fed, "rul_p05", "rul", "rul_p95")
            low, median, high = ages + forecasts - last["time"]  # errors in the time of failure
            held = (low <= 0) & (high >= 0)
            scores[case, crack] = held.mean(), np.abs(np.diff(median)).mean(), np.abs(median).mean()
    return scores
