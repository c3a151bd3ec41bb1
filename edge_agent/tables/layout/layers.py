"""Layered exports, in which rows of several tables take turns.

Battery cyclers write a row for each cycle, below it one for each step, and below that one for
each sample. Each layer has a header at the top, and an indent or a width of its own.
"""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise

from edge_agent.errors import UserError
from edge_agent.tables.cells.kinds import kind_of
from edge_agent.tables.layout.header import first_value, is_header, read_head
from edge_agent.tables.table import Row, Table
from edge_agent.text import listed


def one_layer(table: Table, rows: Iterator[Row]) -> Iterator[Row]:
    """All rows, or of a layered export those of the layer that --header-row names."""
    head = read_head(table, rows)
    rows = chain(head, rows)
    for level in _indent, len:
        if headers := _layer_headers(head, level):
            chosen = dict(headers).get(table.options.header_row or 0)
            if chosen is None:
                layers = (
                    f"{table.line(n)} ({listed(filter(None, cells), 3)})" for n, cells in headers
                )
                raise UserError(
                    f"{table.source} is a layered export: the rows of {len(headers)} tables take "
                    f"turns. Pass --header-row with the line of one: {'; '.join(layers)}."
                )
            table.note("The rows of the export's other layers were not read.")
            return (row for row in rows if level(row[1]) == level(chosen))
    return rows


def _layer_headers(head: list[Row], level: Callable[[list[str]], int]) -> list[Row]:
    """Headers in a row, each at its own level, and below them a row of data for each in turn."""
    is_text = [first_value(cells) is None for _, cells in head]
    for start in range(2, len(head)):
        for count in range(min(start, 4), 1, -1) if is_text[start - 1] > is_text[start] else ():
            headers, data = head[start - count : start], head[start : start + count]
            levels = [level(cells) for _, cells in headers]
            if (
                len(set(levels)) == count
                and levels == [level(cells) for _, cells in data]
                and all(is_text[start - count : start])
                and all(is_header(cells, []) for _, cells in headers)
                and all(_differ(a[1], b[1]) for a, b in pairwise(data))
            ):
                return headers
    return []


def _differ(one: list[str], other: list[str]) -> bool:
    """Whether two rows differ in more than the cells that the second leaves empty at its start."""
    kinds = [[kind_of(cell) for cell in cells[_indent(other) :]] for cells in (one, other)]
    return kinds[0] != kinds[1]


def _indent(cells: list[str]) -> int:
    return next(index for index, cell in enumerate(cells) if cell)
