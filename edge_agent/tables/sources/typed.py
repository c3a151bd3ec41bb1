"""Sources whose values have types: workbooks, Parquet, mappings and data frames."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from typing import IO, Any

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.tables.limits import CELL_CHARACTERS, SHEET_ROWS, check_size, long_cell, too_many
from edge_agent.tables.sources import read_pipe
from edge_agent.tables.sources.files import damaged
from edge_agent.tables.table import NoRows, Table, caseless
from edge_agent.text import listed, quoted

Values = tuple[int, tuple[Any, ...]]
"""A sheet's row: its number, and its values."""


def read_sheets(book: Table, file: IO[bytes]) -> Iterator[tuple[Table, Iterator[Values]]]:
    """For each sheet that --sheet allows, an empty table and the sheet's rows of values."""
    with _library_errors(book):
        members = zipfile.ZipFile(file).infolist()
        if not any(member.filename.startswith("xl/") for member in members):
            raise UserError(
                f"{book.source} is a zip archive, not a table. Unpack it and name the folder, "
                "or save it as CSV or xlsx."
            )
        # A member cannot unpack to more than it states. All but the sheets are parsed into
        # memory at once, where they take ten times their size.
        sizes = (
            m.file_size * (1 if re.search("worksheets/|media/", m.filename) else 10)
            for m in members
        )
        check_size(book.source, size=sum(sizes))
        sheets = _optional("openpyxl", book).load_workbook(file, read_only=True, data_only=True)
    choice, titles = book.options.sheet, [sheet.title for sheet in sheets.worksheets]
    chosen = [t for t in titles if choice in (None, "*") or caseless(t) == caseless(choice or "")]
    if choice is not None and not chosen:
        raise UserError(
            f"{book.source} has no sheet {quoted(choice)}.{did_you_mean(choice, titles)} "
            f"Its sheets: {listed(titles, 30)}."
        )
    for title in chosen:
        table = replace(book, dialect={"format": "xlsx", "sheet": title}, notes=[])
        if len(titles) > 1:
            table.source = f"{book.source}, sheet {quoted(title)}"
        if choice == "*":
            table.stem = title
        yield table, _sheet_rows(book, sheets[title])


def _sheet_rows(book: Table, sheet: Any) -> Iterator[Values]:
    with _library_errors(book):
        width = min(sheet.max_column or 0, 1024)
        sheet.reset_dimensions()  # some programs state a size that is too small
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > SHEET_ROWS:
                raise too_many(book.source, SHEET_ROWS, "rows on a sheet")
            if any(isinstance(value, str) and len(value) > CELL_CHARACTERS for value in values):
                raise long_cell(book.source, f"row {number}")
            if values:
                yield number, (*values, *[None] * (width - len(values)))


def read_parquet(table: Table, file: IO[bytes]) -> list[tuple[str, Any]]:
    pyarrow, parquet = _optional("pyarrow", table), _optional("pyarrow.parquet", table)
    with _library_errors(table):
        stored = parquet.ParquetFile(pyarrow.BufferReader(read_pipe(table.source, file)))
        rows, columns = stored.metadata.num_rows, stored.metadata.num_columns
        groups = map(stored.metadata.row_group, range(stored.num_row_groups))
        check_size(table.source, rows=rows, columns=columns)
        check_size(
            table.source, size=max(8 * rows * columns, sum(g.total_byte_size for g in groups))
        )
        return read_frame(table, stored.read(use_threads=False))


def read_frame(table: Table, frame: Any) -> list[tuple[str, Any]]:
    """The names and arrays in a mapping of columns, or in a table of pandas, Polars or Arrow."""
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
    if not named or not len(named[0][1]):
        raise NoRows(f"{table.source} has no rows. Give columns with data in them.")
    return [(str(name).strip(), _as_array(values)) for name, values in named]


def _as_array(values: Any) -> Any:
    if isinstance(values, list | tuple):
        if all(type(value) in (float, int) for value in values):
            return np.array(values)
        return np.fromiter(values, object, len(values))
    arrow_type = getattr(values, "type", None)
    if getattr(arrow_type, "tz", None):
        times = np.datetime_as_string(np.asarray(values), timezone="UTC")
        return np.where(times == "NaT", "", times)
    if str(arrow_type).startswith("dictionary"):
        return np.array(values.to_pylist(), object)
    return np.asarray(values)


@contextmanager
def _library_errors(table: Table) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
            yield
    except (UserError, MemoryError):
        raise
    except Exception as error:  # neither library has a common class for a damaged file
        raise damaged(table, error) from None


def _optional(module: str, table: Table) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise UserError(
            f"Reading {table.source} needs the [tables] extra. In the project's folder, run: "
            'pip install ".[tables]". Or save the file as CSV.'
        ) from None
