"""The keywords of `training.fit` and `training.backtest`: the flags of `edge-train fit`."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypedDict

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.tables.options import ReadOptions
from training.options import Options

Names = str | Iterable[str] | None


class Keywords(TypedDict, total=False):
    """For editors and type checkers. None stands for the default."""

    unit: str | None
    time: str | None
    readings: Names
    state: str | None
    pairs: Any
    conditions: Names
    threshold: float | None
    survivors: str | Iterable[str | int] | None
    horizon: float | None
    method: str | None
    degradation: str | None
    measurement: str | None
    param: Mapping[str, float] | None
    credibility: str | None
    surrogate: str | None
    particles: int | None
    seed: int | None
    time_unit: str | None
    jobs: int | None
    dask: str | None

    encoding: str | None
    separator: str | None
    decimal: str | None
    date_order: str | None
    time_zone: str | None
    time_as: str | None
    header_row: int | None
    sheet: str | None
    missing: str | float | list[str] | tuple[str, ...] | None
    tag_column: str | None
    value_column: str | None


def split_keywords(**keywords: Any) -> tuple[Options, ReadOptions]:
    """The keywords of `training.fit`, as the options of the fit and those of the table reader."""
    ours, theirs = ({field.name for field in fields(kind)} for kind in (Options, ReadOptions))
    for name in keywords.keys() - ours - theirs:
        raise UserError(
            f'There is no option "{name}".{did_you_mean(name, ours | theirs)} '
            f"The options: {', '.join(sorted(ours))}."
        )
    given = {name: plain(value) for name, value in keywords.items() if value is not None}
    if isinstance(given.get("param"), Mapping):
        given["param"] = {name: plain(value) for name, value in given["param"].items()}
    for name in given.keys() & {"readings", "conditions", "survivors"}:
        many = isinstance(given[name], Iterable) and not isinstance(given[name], str)
        given[name] = tuple(map(str, given[name] if many else [given[name]]))
    options = Options(**{name: value for name, value in given.items() if name in ours})
    return options, ReadOptions(**{name: value for name, value in given.items() if name in theirs})


def plain(value: Any) -> Any:
    """A numpy number, such as `frame.wear.max()`, as Python's own, which JSON can hold."""
    return value.item() if isinstance(value, np.generic) else value
