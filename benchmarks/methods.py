"""Each method's time a reading, as a ratio to the core filter's, and its saved size."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.crack import core_model
from benchmarks.timing import side_by_side
from edge_agent.prognosis.model import FittedModel
from training.data import simulation
from training.fitting import fit_model

CRACK: dict[str, dict[str, Any]] = {
    "wiener": {"degradation": "wiener", "threshold": 7},
    "exponential": {"degradation": "exponential", "threshold": 7},
    "gamma": {"degradation": "gamma", "threshold": 7},
    "learned": {"degradation": "learned", "threshold": 7, "state": "state"},
    "regression": {"method": "regression"},
    "trend": {"method": "trend", "threshold": 7},
    "surrogate, mlp": {"surrogate": "mlp"},
    "surrogate, double-exponential": {"surrogate": "double-exponential"},
    "calendar": {"method": "calendar"},
    "auto": {"threshold": 7, "state": "state"},
}
WITHOUT_DATA: dict[str, tuple[str, dict[str, Any]]] = {
    "paris, logit": ("paris", {"degradation": "paris"}),
    "paris, credibility": ("paris", {"degradation": "paris", "credibility": "likelihood"}),
    "norton": ("creep", {"degradation": "norton", "conditions": "temperature,speed"}),
}


def follow(model: FittedModel, rows: list[dict[str, float]]) -> int:
    tracker = model.track("part")
    return len([tracker.update(row) for row in rows])


def main() -> None:
    columns: dict[str, Any] = {"time": "time", "readings": "reading"}
    fleet = simulation.simulate(simulation.crack, 8, 0)
    models = {"core filter": (core_model(), "crack")}
    for name, options in CRACK.items():
        models[name] = fit_model(fleet, unit="unit", **columns, **options), "crack"
    few, auto = simulation.simulate(simulation.crack, 5, 0), CRACK["auto"]
    models["auto, few failures"] = fit_model(few, unit="unit", **columns, **auto), "crack"
    for name, (part, options) in WITHOUT_DATA.items():
        models[name] = fit_model(**columns, **options), part
    rows = {name: list(part(np.random.default_rng(1))) for name, part in simulation.PARTS.items()}
    times = side_by_side(
        {name: partial(follow, model, rows[part]) for name, (model, part) in models.items()}
    )

    print(f"{'method':<30} {'us':>6} {'ratio':>6} {'saved KB':>9}")
    for name, (model, _) in models.items():
        ratio, size = times[name] / times["core filter"], len(model.track("part").save()) / 1000
        print(f"{name:<30} {times[name] * 1e6:>6.0f} {ratio:>6.1f} {size:>9.1f}")


if __name__ == "__main__":
    main()
