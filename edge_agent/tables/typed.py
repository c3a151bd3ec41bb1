"""Sources whose cells have types: workbooks, Parquet, mappings and data frames.

Their cells are spelled out exactly, and then read like any others, so that every source gives
the same result.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import partial
from importlib import import_module
from typing import IO, Any

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.tables.delimited import Row
from edge_agent.tables.grid import NoRows, fill_table
from edge_agent.tables.table import BLOCK, Column, Table, folded, pack
from edge_agent.text import listed, quoted


def read_workbook(blank: Table, file: IO[bytes], wanted: Sequence[str]) -> list[Table]:
    openpyxl = _optional("openpyxl", blank)
    choice = blank.read_options.sheet
    tables, refusals = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which we do not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        titles = [sheet.title for sheet in book.worksheets]
        for title in _chosen(blank, titles):
            table = replace(blank, how={"format": "xlsx", "sheet": title}, notes=[])
            if len(titles) > 1:
                table.source = f"{blank.source}, sheet {quoted(title)}"
            if choice == "*":
                table.stem = title
            try:
                fill_table(table, _sheet_rows(book[title]), wanted)
                tables.append(table)
            except NoRows as refusal:
                refusals.append(refusal)
    if not tables:
        raise refusals[0]
    return tables if choice or len(tables) == 1 else [_main_sheet(blank, tables, wanted)]


def _chosen(table: Table, titles: list[str]) -> list[str]:
    choice = table.read_options.sheet
    if choice is None or choice == "*":
        return titles
    if named := [title for title in titles if folded(title) == folded(choice)]:
        return named
    raise UserError(
        f"{table.source} has no sheet {quoted(choice)}.{did_you_mean(choice, titles)} "
        f"Its sheets: {listed(titles, 30)}."
    )


def _main_sheet(book: Table, tables: list[Table], wanted: Sequence[str]) -> Table:
    """The only sheet with the wanted columns or, failing that, the only large one."""
    names = set(map(folded, wanted))
    hits = [len(names & {folded(column.name) for column in table.columns}) for table in tables]
    best = [table for table, count in zip(tables, hits, strict=True) if count == max(hits)]
    if not max(hits):
        most = max(table.size * len(table.columns) for table in best)
        best = [table for table in best if table.size * len(table.columns) > most / 5]
    if len(best) > 1:
        raise UserError(
            f"{book.source} has data on several sheets: "
            f"{listed((str(table.how['sheet']) for table in best), 30)}. "
            "Pass --sheet with one of them, or --sheet '*' to read each as a file of its own."
        )
    others = listed(str(table.how["sheet"]) for table in tables if table is not best[0])
    best[0].note(f"Other sheets were not read: {others}. Pass --sheet to read one.")
    return best[0]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    width = min(sheet.max_column or 0, 1024)
    sheet.reset_dimensions()  # some programs state a size that is too small
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_spell(value) for value in values]
        yield number, cells + [""] * (width - len(cells))


def read_parquet(table: Table, file: IO[bytes]) -> None:
    pyarrow, parquet = _optional("pyarrow", table), _optional("pyarrow.parquet", table)
    stored = parquet.read_table(pyarrow.BufferReader(file.read()), use_threads=False)
    table.how["format"] = "parquet"
    _fill(table, list(zip(stored.column_names, stored.columns, strict=True)))


def read_frame(table: Table, frame: Any) -> None:
    """A mapping of columns, or a table of pandas, Polars or Arrow."""
    table.how["format"] = "columns"
    if hasattr(frame, "column_names"):
        named = list(zip(frame.column_names, frame.columns, strict=True))
    elif hasattr(frame, "items"):
        named = list(frame.items())
    else:
        named = [(name, frame[name]) for name in frame.columns]
    index: Any = getattr(frame, "index", None)
    for level, name in enumerate(getattr(index, "names", ())):
        values = index.get_level_values(level)
        if (name or values.dtype.kind == "M") and name not in [other for other, _ in named]:
            named.append((name or "index", values))
    _fill(table, named)


def _fill(table: Table, named: list[tuple[object, Any]]) -> None:
    for name, values in named:
        is_list = hasattr(values, "__len__") and not isinstance(values, str | bytes | dict | set)
        if not is_list or getattr(values, "ndim", 1) != 1:
            raise UserError(
                f"{table.source}: {quoted(str(name))} is not a column. Give a value for each row."
            )
        if len(values) != len(named[0][1]):
            raise UserError(
                f"{table.source}: {quoted(str(name))} has {len(values)} values and "
                f"{quoted(str(named[0][0]))} has {len(named[0][1])}. Give columns of one length."
            )
    table.size = len(named[0][1]) if named else 0
    if not table.size:
        raise NoRows(f"{table.source} has no rows. Give columns with data in them.")
    lines = np.arange(1, table.size + 1)
    for position, (name, values) in enumerate(named, 1):
        cells = _as_array(values)
        table.columns.append(
            Column(
                name=str(name).strip() or f"c{position}",
                load=partial(_spell_all, cells),
                lines=lines,
                position=position,
                typed=cells.dtype.kind in "iuf",
            )
        )


def _as_array(values: Any) -> Any:
    if isinstance(values, list | tuple):
        if all(type(value) in (float, int) for value in values):
            return np.array(values)
        return np.fromiter(values, object, len(values))
    stored_as = getattr(values, "type", None)  # of Arrow
    if getattr(stored_as, "tz", None):
        moments = np.datetime_as_string(np.asarray(values), timezone="UTC")
        return np.where(moments == "NaT", "", moments)
    if str(stored_as).startswith("dictionary"):
        return np.array(values.to_pylist(), object)
    return np.asarray(values)


def _spell_all(values: Any) -> list[str]:
    spell: Callable[[Any], list[str]]
    if values.dtype.kind in "iufM":
        spell = _spell_uniform
    else:
        spell = lambda some: [_spell(value) for value in some]  # noqa: E731
    return [pack(spell(values[start : start + BLOCK]))[0] for start in range(0, len(values), BLOCK)]


def _spell_uniform(values: Any) -> list[str]:
    # The shortest spelling of a 32-bit 0.1 is "0.1", as it would stand in a CSV.
    cells = (
        map(repr, values.tolist()) if values.dtype == np.float64 else values.astype(str).tolist()
    )
    return ["" if cell in ("nan", "NaT") else cell for cell in cells]


def _spell(value: object) -> str:
    if isinstance(value, str):
        return value.replace("\0", "").strip()
    if isinstance(value, bytes):
        return _spell(value.decode(errors="replace"))
    if isinstance(value, np.timedelta64):
        value = None if np.isnat(value) else float(value / np.timedelta64(1, "h"))
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, timedelta):
        value = value / timedelta(hours=1)
    text = value.isoformat() if isinstance(value, datetime | date | time) else str(value)
    if text in ("NaT", "<NA>"):
        return ""
    # A real 1.234 must not be taken for a thousand because text beside it has decimal commas.
    return f"{text}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text


def _optional(module: str, table: Table) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise UserError(
            f"Reading {table.source} needs the [tables] extra. In the project's folder, run: "
            'pip install ".[tables]". Or save the file as CSV.'
        ) from None
