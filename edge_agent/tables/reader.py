"""From what the user named to tables: the source, cells and layout stages, for each file."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from edge_agent.errors import UserError
from edge_agent.tables.cells.delimited import split_lines
from edge_agent.tables.cells.typed import fill_from_arrays, sheet_cells
from edge_agent.tables.layout.sections import read_table
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.sources import Piped, rereadable
from edge_agent.tables.sources.files import SUFFIXES, files_under, open_file, uncompressed_name
from edge_agent.tables.sources.text import read_lines
from edge_agent.tables.sources.typed import read_frame, read_parquet, read_sheets
from edge_agent.tables.table import NoRows, Table, caseless
from edge_agent.text import listed


def read_tables(
    data: Any,
    options: ReadOptions,
    wanted: Sequence[str] = (),
    is_relevant: Callable[[Table], bool] = lambda table: True,
) -> tuple[list[Table], list[str]]:
    """The tables in `data`, and notes on the files that were skipped.

    `wanted` are the column names that the caller will ask for; they help to find the encoding,
    the header and the sheet. A table in a folder is skipped unless it `is_relevant`.
    """
    tables: list[Table] = []
    notes: list[str] = []
    items = rereadable(data) or []
    for number, item in enumerate(items, 1):
        if isinstance(item, Piped):
            tables += _read_file(item.path, options, wanted, item.content)
        elif isinstance(item, str | os.PathLike):
            if os.path.isdir(item):  # noqa: PTH112 - unlike Path.is_dir, it never raises
                tables += _read_folder(Path(item), options, wanted, is_relevant, notes)
            else:
                tables += _read_file(Path(item), options, wanted)
        elif hasattr(item, "items") or hasattr(item, "columns"):
            stem = "data" if len(items) == 1 else f"data{number}"
            table = Table(source=f"The {stem}", stem=stem, options=options)
            table.dialect["format"] = "columns"
            tables.append(fill_from_arrays(table, read_frame(table, item)))
        else:
            raise UserError(
                f"The data is a {type(item).__name__}. "
                "Give a path, a list of paths, a mapping of columns or a DataFrame."
            )
    if not tables:
        raise UserError("No data was given. Name a file or a folder.")
    tables = list({table.source: table for table in tables}.values())
    stems = Counter(table.stem for table in tables)
    for table in tables:
        if stems[table.stem] > 1:  # pump1/log.csv and pump2/log.csv are two units
            table.stem = f"{Path(table.source).parent.name}/{table.stem}".lstrip("/")
    return tables, notes


def _read_folder(
    folder: Path,
    options: ReadOptions,
    wanted: Sequence[str],
    is_relevant: Callable[[Table], bool],
    notes: list[str],
) -> list[Table]:
    every, relevant, skipped = [], [], []
    for path in files_under(folder):
        found = []
        if uncompressed_name(path).suffix.lower() in SUFFIXES:
            with suppress(NoRows):
                found = _read_file(path, options, wanted)
        every += found
        if kept := [*filter(is_relevant, found)]:
            relevant += kept
        else:
            skipped.append(str(path.relative_to(folder)))
    if not every:
        raise UserError(
            f"{folder} has no file with data in it that ends in {', '.join(SUFFIXES)}. "
            "Name another folder, or the files themselves."
        )
    if relevant and skipped:
        notes.append(f"{folder}: Skipped the files without such data: {listed(skipped, 10)}.")
    return relevant or every  # if none is relevant, the caller says what they lack


def _read_file(
    path: Path, options: ReadOptions, wanted: Sequence[str], content: bytes | None = None
) -> list[Table]:
    source = os.fsencode(path).decode(errors="replace")
    stem = "stdin" if source == "-" else uncompressed_name(Path(source)).stem
    table = Table(source=source, stem=stem, options=options)
    with open_file(table, path, content) as file:
        if table.dialect["format"] == "xlsx":
            return _read_workbook(table, file, wanted)
        if table.dialect["format"] == "parquet":
            return [fill_from_arrays(table, read_parquet(table, file))]
        return [read_table(table, split_lines(table, read_lines(table, file, wanted)), wanted)]


def _read_workbook(book: Table, file: IO[bytes], wanted: Sequence[str]) -> list[Table]:
    """Without --sheet, the only sheet with the wanted columns, or else the only large one."""
    tables, empty = [], []
    for table, rows in read_sheets(book, file):
        try:
            tables.append(read_table(table, sheet_cells(rows), wanted))
        except NoRows as error:
            empty.append(error)
    if not tables:
        raise empty[0] if empty else NoRows(f"{book.source} has no sheet of cells. Name another.")
    if book.options.sheet or len(tables) == 1:
        return tables
    names = set(map(caseless, wanted))
    hits = [len(names & {caseless(column.name) for column in table.columns}) for table in tables]
    best = [table for table, count in zip(tables, hits, strict=True) if count == max(hits)]
    if not max(hits):
        most = max(table.size * len(table.columns) for table in best)
        best = [table for table in best if table.size * len(table.columns) > most / 5]
    if len(best) > 1:
        raise UserError(
            f"{book.source} has data on several sheets: "
            f"{listed((str(table.dialect['sheet']) for table in best), 30)}. "
            "Pass --sheet with one of them, or --sheet '*' to read each as a file of its own."
        )
    others = listed(str(table.dialect["sheet"]) for table in tables if table is not best[0])
    best[0].note(f"Other sheets were not read: {others}. Pass --sheet to read one.")
    return best
