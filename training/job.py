"""What every method's fitting function is given: `fit_x(job) -> Fitted`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed

from edge_agent.prognosis.method import Recipe
from training.fleet import Fleet
from training.options import Options

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""Told a stage's name, how many of its steps are done, and how many there are."""


def silent(stage: str, done: int, total: int) -> None:
    """Report no progress."""


def parallel(
    stage: str,
    work: Callable[[Item], Result],
    items: Iterable[Item],
    jobs: int | None,
    progress: Progress,
) -> list[Result]:
    todo = list(items)
    progress(stage, 0, len(todo))
    results: list[Result] = []
    for result in Parallel(jobs or -1, return_as="generator")(delayed(work)(item) for item in todo):
        results.append(result)
        progress(stage, len(results), len(todo))
    return results


@dataclass(frozen=True, kw_only=True)
class Job:
    fleet: Fleet
    options: Options
    horizon: float | None
    """None only when there are no units and the user gave none."""
    draft: bool = False
    """The model will only be judged on held-out units: small ensembles will do."""
    progress: Progress = silent

    def random(self, purpose: str) -> np.random.Generator:
        """A stream that depends only on the seed and on `purpose`."""
        return np.random.default_rng([self.options.seed, *purpose.encode()])

    def map(
        self, stage: str, work: Callable[[Item], Result], items: Iterable[Item]
    ) -> list[Result]:
        """Apply `work` to each item on `--jobs` cores, showing progress."""
        return parallel(stage, work, items, self.options.jobs, self.progress)


@dataclass(frozen=True)
class Fitted:
    recipe: Recipe
    record: Mapping[str, Any] = field(default_factory=dict)
    """Facts about the fit that the model file keeps for people, as plain JSON values."""
    notes: tuple[str, ...] = ()
    """Sentences that `fit` tells the user."""
    typical_life: float | None = None
    """From a method that knows it without data."""
