"""Split a fleet into folds, by unit."""

import math
from dataclasses import dataclass

from edge_agent.errors import UserError
from edge_agent.text import counted
from training.data.fleet import Fleet, Unit
from training.evaluation.scores import FEWEST_FAILURES

_USUAL_FOLDS, _MOST_LEFT_OUT_SINGLY = 4, 6


@dataclass(frozen=True, eq=False)
class Fold:
    number: int
    """From 1."""
    held_out: list[Unit]
    rest: Fleet
    """The units to fit on."""


def make_folds(fleet: Fleet, count: int | None = None) -> list[Fold]:
    """Stratified folds: each gets its share of survivors, short lives and long lives."""
    ranked = sorted(fleet.units, key=lambda unit: (unit.failed, unit.life))
    usual = _USUAL_FOLDS if len(ranked) > _MOST_LEFT_OUT_SINGLY else len(ranked)
    count = min(count or usual, len(ranked))
    fold_of = {unit: rank % count for rank, unit in enumerate(ranked)}
    return [
        Fold(i + 1, ranked[i::count], fleet.only(u for u in fleet.units if fold_of[u] != i))
        for i in range(count)
    ]


def check_failures(fleet: Fleet, folds: int) -> None:
    """Refuse a backtest in which a fold would be fitted on fewer than two failures."""
    failures = len(fleet.failures)
    if failures < FEWEST_FAILURES:
        raise UserError(
            f"A backtest needs {FEWEST_FAILURES} units that failed, and the data has {failures} "
            f"among {counted(len(fleet.units), 'unit')}. Check --unit and --threshold. "
            "`edge-train fit` works with fewer."
        )
    if failures - math.ceil(failures / folds) < 2:
        raise UserError(
            f"With --folds {folds}, a fold would learn from one failure. Use --folds {failures}."
        )
