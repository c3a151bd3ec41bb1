"""Tables as units: each part's rows, in order of age."""

import csv
import gzip
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.method import Floats
from edge_agent.tables.layout import Layout


@dataclass(frozen=True, kw_only=True, eq=False)
class History:
    name: str
    ages: Floats
    timestamps: Floats | None
    values: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Histories:
    units: list[History]
    dated: bool
    unit: str | None
    time: str
    columns: tuple[str, ...]
    notes: list[str]


def _tables(data: Any) -> list[tuple[str, dict[str, list[Any]]]]:
    if hasattr(data, "keys"):
        return [("data", {str(name): list(data[name]) for name in data})]
    found = []
    for path in map(Path, [data] if isinstance(data, str | Path) else data):
        raw = path.read_bytes()
        lines = (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode().splitlines()
        rows = list(csv.reader(lines)) if "," in lines[0] else [line.split() for line in lines]
        header = rows.pop(0) if "," in lines[0] else [f"c{i + 1}" for i in range(len(rows[0]))]
        found.append((path.stem, {name: [r[i] for r in rows] for i, name in enumerate(header)}))
    return found


def _column(table: dict[str, list[Any]], name: str) -> list[Any]:
    known = {f"c{i + 1}": cells for i, cells in enumerate(table.values())} | table
    if name not in known:
        raise UserError(f'The data has no column "{name}".{did_you_mean(name, table)}')
    return known[name]


def _numbers(table: dict[str, list[Any]], names: Sequence[str]) -> Floats:
    return np.array([[c if c != "" else "nan" for c in _column(table, n)] for n in names], float).T


def read_histories(
    data: Any, *, unit: str | None, time: str, columns: Sequence[str], layout: Layout
) -> Histories:
    units = []
    for stem, table in _tables(data):
        numbers = _numbers(table, [time, *columns])
        names = np.array(_column(table, unit) if unit else [stem] * len(numbers), str)
        for name in set(names.tolist()):
            rows = numbers[names == name]
            rows = rows[np.argsort(rows[:, 0])]
            units.append(History(name=name, ages=rows[:, 0], timestamps=None, values=rows[:, 1:]))
    units.sort(key=lambda u: re.sub(r"\d+", lambda digits: digits[0].zfill(20), u.name))
    return Histories(
        units=units, dated=False, unit=unit, time=time, columns=tuple(columns), notes=[]
    )


def read_columns(data: Any, columns: Sequence[str], layout: Layout) -> tuple[Floats, list[str]]:
    return np.vstack([_numbers(table, columns) for _, table in _tables(data)]), []


def column_names(data: Any, layout: Layout) -> list[str]:
    return list(_tables(data)[0][1])
