"""Rows of cells become a table's columns, without titles, remarks and totals."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from edge_agent.tables.cells.kinds import VALUES, kind_of
from edge_agent.tables.cells.units import is_unit_of_measure
from edge_agent.tables.layout.header import (
    CELLS,
    Heading,
    begins_with_value,
    find_heading,
    first_value,
)
from edge_agent.tables.limits import check_size
from edge_agent.tables.table import Column, LayoutError, NoRows, Row, Table, pack
from edge_agent.tables.writing import original_text
from edge_agent.text import counted, listed, quoted

_TOTAL = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|mittelwert|min(?:imum)?"
    r"|max(?:imum)?|count|std ?dev|合计|合計|总计|합계|итого)\s?:?",
    re.IGNORECASE,
)
_BATCH = 512
"""Rows that are turned into columns at a time. More would not fit the processor's cache."""
_FOOTER = 8
"""How many of the last rows may be totals."""


def fill_table(
    table: Table, preamble: list[Row], head: list[Row], rest: Iterable[Row], wanted: Sequence[str]
) -> Table:
    """The header is somewhere in `head`. All the rows have a cell that is not empty."""
    heading = find_heading(table, head, wanted)
    names, units = _read_heading(table, preamble, head, heading)
    titles = [row for row in preamble[-200:] if not begins_with_value(row[1])]
    top = [] if heading.header is None else [*titles, *head[: heading.start]]
    # Joined files repeat the keys of their preambles, with other values.
    keys = {
        cells[0] for _, cells in top if kind_of(cells[0]) == "word" and not heading.begins_with_name
    }
    body = _data_rows(table, chain(head[heading.start :], rest), len(names), top, keys)
    batch = min(_BATCH, CELLS // len(names))
    body = _without_totals(table, body, batch)

    blocks: list[list[str]] = [[] for _ in names]
    numbers = array("i")
    while some := list(islice(body, batch)):
        numbers.extend([number for number, _ in some])
        for own, cells in zip(blocks, zip(*[row for _, row in some], strict=True), strict=True):
            own += pack(cells)
    if not numbers:
        raise NoRows(f"{table.source} has a header but no rows. Export it again with its data.")
    lines = np.frombuffer(numbers, np.int32)
    table.size = len(lines)
    table.columns = [
        Column(
            name=name or f"c{position}",
            load=own.copy,
            lines=lines,
            position=position,
            units=unit,
        )
        for position, (name, unit, own) in enumerate(zip(names, units, blocks, strict=True), 1)
        if name or any(block.strip("\n") for block in own)
    ]
    return table


def _read_heading(
    table: Table, preamble: list[Row], head: list[Row], heading: Heading
) -> tuple[list[str], list[str]]:
    """The columns' names and units of measure; empty where the file gives none."""
    above = head[: heading.start if heading.header is None else heading.header]
    below = head[len(above) + 1 : heading.start]
    for rows, what in (
        (preamble + above, "above the table"),
        (below, "between the names and the data"),
    ):
        if rows:
            first = quoted(" ".join(filter(None, rows[0][1])))
            table.note(f"Skipped {counted(len(rows), 'line')} {what}, beginning {first}.")
    if heading.header is None:
        table.dialect["header_row"] = 0
        return [""] * heading.width, [""] * heading.width

    table.dialect["header_row"], cells = head[heading.header]
    names = [unicodedata.normalize("NFC", original_text(" ".join(cell.split()))) for cell in cells]
    names[0] = names[0].removeprefix("# ").removeprefix(";")
    data = [row for _, row in head[heading.start :] if len(row) == heading.width]
    unnamed = heading.width - len(names)
    if unnamed > 0 and data and sum(any(row[len(names) :]) for row in data) > len(data) / 2:
        # R writes its row names without a name above them.
        has_row_names = unnamed == 1 and len({row[0] for row in data}) == len(data)
        if not has_row_names or table.dialect.get("separator") == ",":
            raise _uneven(table, head[heading.start][0], heading.width, len(names))
        table.note("The header is one name short. The first column is taken to be the unnamed one.")
        names.insert(0, "")
    names += [""] * (heading.width - len(names))
    units = next((row for _, row in below if any(map(is_unit_of_measure, row))), [])
    return names, [*units, *[""] * len(names)][: len(names)]


def _data_rows(
    table: Table, rows: Iterable[Row], width: int, top: list[Row], keys: set[str]
) -> Iterator[Row]:
    """The rows of data, each with `width` cells."""
    headers, remarks, short, uneven = (array("i") for _ in range(4))
    total = first_width = 0
    by_blanks = table.dialect.get("separator") == " "
    heading = [cells for _, cells in top[-10:]]
    for number, cells in rows:
        total += 1
        if cells in heading or cells[0] in keys:
            headers.append(number)
        elif len(cells) == width and (cells[-1] or not _is_remark(cells, width)):
            yield number, cells
        elif _is_remark(cells, width):
            remarks.append(number)
        elif any(cells[width:]) or (by_blanks and len(cells) < width):
            uneven.append(number)  # its cells cannot be matched to columns
            first_width = first_width or len(cells)
            check_size(table.source, columns=len(cells))
        else:
            if len(cells) < width:
                short.append(number)
            yield number, [*cells, *[""] * width][:width]
    if len(uneven) > total / 50:
        raise _uneven(table, uneven[0], first_width, width)
    for numbers, what in (
        (headers, "Skipped {} with the header again: {}."),
        (remarks, "Skipped {} of text without data: {}."),
        (uneven, f"Skipped {{}} without exactly {width} cells: {{}}."),
        (short, "The last cells count as missing in {} that ended early: {}."),
    ):
        if numbers:
            table.note(what.format(counted(len(numbers), "line"), listed(map(table.line, numbers))))


def _is_remark(cells: list[str], width: int) -> bool:
    if width == 1 or kind_of(cells[0]) in VALUES:
        return False
    commented = cells[0].startswith(("#", "//")) and len(cells) != width
    return commented or first_value(cells) is None


def _without_totals(table: Table, rows: Iterator[Row], batch: int) -> Iterator[Row]:
    waiting: list[Row] = []
    while some := list(islice(rows, batch)):
        waiting += some
        yield from waiting[:-_FOOTER]
        waiting = waiting[-_FOOTER:]
    labels = [next(filter(None, cells)) for _, cells in waiting]
    # A tag or a unit that is called "Max" comes more than once.
    while len(waiting) > 1 and _TOTAL.fullmatch(labels[-1]) and labels.count(labels[-1]) == 1:
        table.note(f"Skipped the {quoted(labels.pop())} row at {table.line(waiting.pop()[0])}.")
    yield from waiting


def _uneven(table: Table, line: int, cells: int, width: int) -> LayoutError:
    return LayoutError(
        f"{table.source}: {table.line(line)} has {counted(cells, 'cell')} where the table has "
        f"{counted(width, 'column')}. Put quotes around cells that contain the separator and fill "
        "empty ones, or pass --separator or --header-row. Rows of several kinds need a file each."
    )
