"""Simulated machines: six sensors, two ways to fail, and a load that swamps the wear."""

import numpy as np

from training.fitting import fit_model

SENSORS = [f"s{index}" for index in range(6)]
_MODES = np.array([[1, 0.8, -0.6, 0.5, 0, 0], [-0.9, 0.8, 0.6, 0.5, 0, 0]])  # s4 and s5 say nothing


def machine(seed, *, informative=True):
    """The columns of one life, which ends at its last row."""
    random = np.random.default_rng(seed)
    life = int(80 * random.lognormal(0, 0.3))
    ages, bend = np.arange(1.0, life + 1), random.uniform(2.5, 4)
    wear = np.expm1(bend * ages / life) / np.expm1(bend)
    load = random.uniform(0, 1, life)
    values = informative * np.outer(wear, _MODES[seed % 2]) + 3 * load[:, None]
    values += random.normal(0, 0.03, 6) + random.normal(0, 0.05, (life, 6))
    columns = {"unit": np.full(life, seed), "hours": ages, "load": load, "wear": wear}
    return columns | dict(zip(SENSORS, values.T, strict=True))


def fit(machines, **options):
    data = {name: np.concatenate([each[name] for each in machines]) for name in machines[0]}
    usual = {"readings": SENSORS, "conditions": "load", "particles": 300, "method": "surrogate"}
    return fit_model(data, unit="unit", time="hours", **usual | options)


def rows_of(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def follow(model, columns):
    tracker = model.track("part")
    return [tracker.update(row) for row in rows_of(columns)]


def part_of(columns, rows):
    return {name: values[rows] for name, values in columns.items()}
