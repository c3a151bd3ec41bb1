"""Typed values, written exactly as text, so that every source is read by the same rules."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import date, time, timedelta
from functools import partial
from typing import Any

import numpy as np

from edge_agent.tables.sources.typed import Values
from edge_agent.tables.table import BLOCK, Column, Row, Table, pack


def sheet_cells(rows: Iterable[Values]) -> Iterator[Row]:
    return ((number, [*map(_as_text, values)]) for number, values in rows)


def fill_from_arrays(table: Table, arrays: list[tuple[str, Any]]) -> Table:
    table.size = len(arrays[0][1])
    lines = np.arange(1, table.size + 1, dtype=np.int32)
    table.columns = [
        Column(
            name=name or f"c{position}",
            load=partial(pack_array, values),
            lines=lines,
            position=position,
            typed=values.dtype.kind in "iuf",
        )
        for position, (name, values) in enumerate(arrays, 1)
    ]
    return table


def pack_array(values: Any) -> list[str]:
    return [pack(_texts(values[at : at + BLOCK]))[0] for at in range(0, len(values), BLOCK)]


def _texts(values: Any) -> Iterable[str]:
    if values.dtype.kind not in "iufM":
        return map(_as_text, values)
    # numpy writes a 32-bit 0.1 as "0.1", as a CSV would have it. Python's repr is faster.
    is_double = values.dtype == np.float64
    cells = map(repr, values.tolist()) if is_double else values.astype(str).tolist()
    return ["" if cell in ("nan", "NaT") else cell for cell in cells]


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value.replace("\0", "").strip()
    if isinstance(value, np.timedelta64):
        value = float(value / np.timedelta64(1, "h"))
    elif isinstance(value, timedelta):
        value = value / timedelta(hours=1)
    text = value.isoformat() if isinstance(value, date | time) else str(value)
    if value is None or text in ("NaT", "<NA>") or (isinstance(value, float) and math.isnan(value)):
        return ""
    # A real 1.234 must not be taken for a thousand because text beside it has decimal commas.
    return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
