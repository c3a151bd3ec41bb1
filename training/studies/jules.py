"""Jules et al. 2023, Table I: two surrogate curves on NASA's turbofans, set FD003."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.tables.options import ReadOptions
from training.data.fleet import Fleet
from training.data.loading import load_fleet
from training.fitting import fit_fleet
from training.options import Options
from training.studies.study import Figure, Report, Setting, follow

_FILE = "train_FD003.txt"
_ENGINES, _TO_TRAIN = 100, 80
_COLUMNS = Options(
    unit="c1",
    time="c2",
    conditions=("c3", "c4", "c5"),
    readings=tuple(f"c{column}" for column in range(6, 27)),
)
_WHERE = (
    'Download the "Turbofan Engine Degradation Simulation Data Set" (C-MAPSS; Saxena and Goebel, '
    "2008) from NASA's Prognostics Data Repository, unpack it, and name the folder with --data."
)
_MEASURES = [
    f"{measure}, {part}"
    for measure in ("CRE", "CIC", "90% coverage")
    for part in ("whole life", "last quarter")
]
_PAPER = {
    "mlp": (1120, 325, 3956, 1133, None, None),
    "double-exponential": (866, 335, 3054, 388, None, None),
}


def run(setting: Setting) -> Report:
    fleet = _engines(setting.data)
    runs, particles = (1, 200) if setting.quick else (5, 1000)
    tasks = [
        Options(surrogate=name, particles=particles, seed=setting.seed * runs + index, jobs=1)
        for name, index in product(_PAPER, range(runs))
    ]
    results = np.reshape(setting.map("Runs", partial(_one_run, fleet), tasks), (2, runs, -1))
    figures = [
        Figure.of(f"{name}: {measure}", paper, ours)
        for (name, papers), table in zip(_PAPER.items(), results, strict=True)
        for measure, paper, ours in zip(_MEASURES, papers, table.T, strict=True)
    ]
    notes = (
        f"Runs: {runs}, with {particles} particles. Each learns its own indicator from engines "
        "1 to 80, and is tested on engines 81 to 100.",
        "CRE sums the median's relative error: lower is better. CIC sums true life over the 90% "
        "interval's width, where the interval holds it: higher is better.",
        "The paper does not say which cycles it sums over. Here it is every cycle with a true "
        "remaining life above 0, and the last quarter starts at 75% of each engine's life.",
    )
    return Report("Jules, Cancelliere, Mattrand and Bourinet 2023, Table I", figures, notes)


def measures(ages: Floats, life: float, forecasts: Floats) -> Floats:
    """Equations 15 and 16 for one engine, and how many intervals held, and how many there were.

    `forecasts` holds the 5% point, median and 95% point at each age. Shape (4, 2): a column for
    the whole life, and one for its last quarter.
    """
    truth, (low, median, high) = life - ages, forecasts.T
    held = (low <= truth) & (truth <= high)
    sharpness = np.divide(truth, high - low, out=np.zeros_like(truth), where=held & (high > low))
    terms = np.array([np.abs(median - truth) / truth, sharpness, held, np.ones_like(truth)])
    return np.column_stack([terms.sum(axis=1), terms[:, ages >= 0.75 * life].sum(axis=1)])


def _one_run(fleet: Fleet, options: Options) -> Floats:
    model = fit_fleet(fleet.only(fleet.units[:_TO_TRAIN]), options)
    totals = np.zeros((4, 2))
    for engine in fleet.units[_TO_TRAIN:]:
        table = follow(model, engine.name, engine.as_readings()[:-1], "rul_p05", "rul", "rul_p95")
        totals += measures(engine.ages[:-1], engine.life, table.T)
    return np.concatenate([totals[0], totals[1], totals[2] / totals[3]])


def _engines(folder: Path | None) -> Fleet:
    if folder is None:
        raise UserError(f"This study needs {_FILE}. {_WHERE}")
    paths = [path for path in (folder / _FILE, folder / f"{_FILE}.gz") if path.is_file()]
    if not paths:
        raise UserError(f"{folder} holds no {_FILE}, plain or gzipped. {_WHERE}")
    fleet = load_fleet(paths[0], _COLUMNS, ReadOptions())
    if [unit.name for unit in fleet.units] != [str(n + 1) for n in range(_ENGINES)]:
        raise UserError(f"{paths[0]} does not hold engines 1 to {_ENGINES}, in order. {_WHERE}")
    return fleet
