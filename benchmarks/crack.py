"""The model and the readings that the comparisons share: the paper's crack, 1000 particles."""

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.model import FittedModel
from training.data import simulation
from training.fitting import fit_model
from training.studies.ensemble import draw_pairs


def crack_pairs() -> dict[str, Floats]:
    return draw_pairs(1000, np.random.default_rng(0))


def core_model() -> FittedModel:
    """The known law, with a measurement ensemble of 200 nets."""
    return fit_model(
        pairs=crack_pairs(), time="time", readings="reading", state="state", degradation="crack"
    )


def crack_rows(seed: int) -> list[dict[str, float]]:
    """One reading a step, from age 0 to the last before the failure, as JSON would give them."""
    rows = list(simulation.crack(np.random.default_rng(seed)))[:-1]
    return [{key: float(row[key]) for key in ("time", "reading")} for row in rows]
