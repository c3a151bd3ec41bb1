"""What every method's fitting function is given: `fit_x(job) -> Fitted`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, parallel_config

from edge_agent.prognosis.method import Specification
from training import cluster
from training.data.fleet import Fleet
from training.options import Options
from training.progress import Progress, silent

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores(jobs: int | None) -> int:
    """How many cores `--jobs` allows."""
    return int(cpu_count() if jobs in (None, -1) else jobs)


def parallel(
    stage: str,
    work: Callable[[Item], Result],
    items: Iterable[Item],
    jobs: int | None,
    progress: Progress,
    dask: str | None = None,
) -> list[Result]:
    """Apply `work` to each item, on `jobs` cores or else on the `cluster.connected` at `dask`."""
    tasks = [partial(work, item) for item in items]
    progress(stage, 0, len(tasks))
    results: list[Result] = []
    for result in cluster.run(tasks) if dask else _run_here(tasks, cores(jobs)):
        results.append(result)
        progress(stage, len(results), len(tasks))
    return results


def _run_here(tasks: Sequence[Callable[[], Result]], processes: int) -> Iterator[Result]:
    # Within another task joblib would choose threads, which share one core for this work.
    # Each process gets one thread for its sums, or their order would depend on the machine.
    with parallel_config("loky", inner_max_num_threads=1):
        yield from Parallel(processes, return_as="generator")(delayed(task)() for task in tasks)


@dataclass(frozen=True, kw_only=True)
class Job:
    fleet: Fleet
    options: Options
    horizon: float | None
    """None only when there are no units and the user gave none."""
    draft: bool = False
    """The model will only be scored on held-out units, so it may use smaller ensembles."""
    progress: Progress = silent

    def random(self, purpose: str) -> np.random.Generator:
        """A stream that depends only on the seed and on `purpose`."""
        return np.random.default_rng([self.options.seed, *purpose.encode()])

    def map(
        self, stage: str, work: Callable[[Item], Result], items: Iterable[Item]
    ) -> list[Result]:
        """Apply `work` to each item on `--jobs` cores or on `--dask`, showing progress."""
        # A draft is itself one task of many.
        jobs, dask = (1, None) if self.draft else (self.options.jobs, self.options.dask)
        return parallel(stage, work, items, jobs, self.progress, dask)


@dataclass(frozen=True)
class Fitted:
    spec: Specification
    record: Mapping[str, Any] = field(default_factory=dict)
    """Facts about the fit that the model file keeps for people, as plain JSON values."""
    notes: tuple[str, ...] = ()
    """Sentences that `fit` tells the user."""
    typical_life: float | None = None
    """Set by a method that knows it without data."""


Fitter = Callable[[Job], Fitted]
