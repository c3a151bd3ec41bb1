"""What a study is given and what it returns. A study is a function `run(setting) -> Report`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.model import FittedModel
from training.job import Item, Result, parallel
from training.progress import Progress, silent


@dataclass(frozen=True, kw_only=True)
class Setting:
    quick: bool = False
    """Fewer runs: a look within a minute, not a measurement."""
    seed: int = 0
    data: Path | None = None
    """The folder of a public data set, for a study that needs one."""
    jobs: int | None = None
    progress: Progress = silent

    def seeds(self, runs: int) -> range:
        return range(1000 * self.seed, 1000 * self.seed + runs)

    def map(
        self, stage: str, work: Callable[[Item], Result], items: Iterable[Item]
    ) -> list[Result]:
        return parallel(stage, work, items, self.jobs, self.progress)


def follow(model: FittedModel, asset: str, readings: Iterable[Any], *keys: str) -> Floats:
    """A new tracker's forecasts, shape (keys of the payload, readings). NaN where withheld."""
    forecasts = map(model.track(asset).update, readings)
    return np.array([[getattr(each, key) for key in keys] for each in forecasts], float).T


@dataclass(frozen=True)
class Figure:
    name: str
    paper: float | None
    """None where the paper gives none."""
    ours: float
    spread: float | None
    """The standard deviation over runs; None from a single run."""

    @classmethod
    def of(cls, name: str, paper: float | None, runs: Sequence[float] | np.ndarray) -> "Figure":
        spread = float(np.std(runs, ddof=1)) if len(runs) > 1 else None
        return cls(name, paper, float(np.mean(runs)), spread)


@dataclass(frozen=True)
class Report:
    source: str
    """Authors, year and table."""
    figures: Sequence[Figure]
    notes: Sequence[str] = ()
    """How many runs there were, and where the set-up differs from the paper's."""
