"""The choices that `fit` and `backtest` take, under the names of their flags."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

METHODS = ("auto", "particle", "surrogate", "regression", "trend", "calendar")
MEASUREMENTS = ("learned", "direct", "logit")
CREDIBILITIES = ("none", "interval", "likelihood", "rmse")
SURROGATES = ("mlp", "double-exponential")


@dataclass(frozen=True, kw_only=True)
class Options:
    unit: str | None = None
    time: str | None = None
    readings: tuple[str, ...] = ()
    state: str | None = None
    pairs: Any = None
    """A file, or anything else that the table reader takes."""
    conditions: tuple[str, ...] = ()
    threshold: float | None = None
    survivors: tuple[str, ...] = ()
    horizon: float | None = None
    method: str = "auto"
    degradation: str | None = None
    measurement: str | None = None
    param: Mapping[str, float] = field(default_factory=dict)
    credibility: str = "none"
    surrogate: str | None = None
    particles: int = 1000
    seed: int = 0
    time_unit: str | None = None
    jobs: int | None = None
    """None: every core."""
    dask: str | None = None
    """A Dask scheduler's address. Its workers then do what `jobs` would spread over cores."""
