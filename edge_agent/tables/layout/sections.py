"""Where the table is, in a file that has a preamble or several tables.

The rows are cut into sections at each new header. A section of keys and values is preamble.
Sections that share their names are stacked, as in InfluxDB's exports. If several tables remain,
the one that is much the largest is read, and else the user must choose. The columns that the
caller wants play no part in this, so that every command sees the same table.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat, takewhile
from typing import cast

import numpy as np

from edge_agent.errors import UserError
from edge_agent.tables.cells.kinds import VALUES, kind_of, usual_kind
from edge_agent.tables.layout.body import fill_table
from edge_agent.tables.layout.header import begins_with_value, first_value, is_header, read_head
from edge_agent.tables.layout.layers import one_layer
from edge_agent.tables.limits import PREAMBLE_LINES, TABLES, too_many
from edge_agent.tables.table import LayoutError, NoRows, Row, Table, caseless, match_columns, pack
from edge_agent.text import counted, listed

_HEADING = 200
"""The most rows of text that are looked through for a new header."""


@dataclass
class _Section:
    table: Table
    line: int
    """Where it begins."""
    cells: int
    error: UserError | None = None
    """Why it cannot be read, which matters only if it is chosen."""


def read_table(blank: Table, rows: Iterable[Row], wanted: Sequence[str]) -> Table:
    """`blank` has the file's name, dialect and first notes."""
    filled = one_layer(blank, (row for row in rows if any(row[1])))
    groups: list[list[_Section]] = []
    for count, section in enumerate(_sections(blank, filled, wanted)):
        if count == TABLES:
            raise too_many(blank.source, TABLES, "tables")
        group = next((each for each in groups[:20] if _related(each[0].table, section.table)), None)
        if group is None:
            groups.append(group := [])
        group.append(section)
    chosen = groups[0] if blank.options.header_row or len(groups) == 1 else _main(blank, groups)
    if error := next((section.error for section in chosen if section.error), None):
        raise error
    table = chosen[0].table if len(chosen) == 1 else _stack([section.table for section in chosen])
    table.notes[:0] = blank.notes
    if others := [_describe(group) for group in groups if group is not chosen]:
        table.elsewhere = (
            f"Other tables in the file were not read: {'; '.join(others[:5])}. "
            "Pass --header-row with the line of one to read it."
        )
        table.note(table.elsewhere)
    return table


def _sections(blank: Table, rows: Iterator[Row], wanted: Sequence[str]) -> Iterator[_Section]:
    options, above = blank.options, list[Row]()
    if options.header_row:
        for row in rows:
            if row[0] >= options.header_row:
                rows = chain([row], rows)
                break
            above.append(row if len(above) < _HEADING else above[0])
    marked = rows if options.header_row == 0 else _with_breaks(rows)
    found = False
    while head := read_head(blank, body := cast(Iterator[Row], takewhile(bool, marked))):
        following = list(islice(body, 1))
        if not following and options.header_row is None and _is_preamble(head):
            above += head
            if len(above) > PREAMBLE_LINES and not found:
                break
            continue
        table = replace(blank, options=options, dialect=dict(blank.dialect), notes=[])
        section = _Section(table, head[0][0], 0)
        try:
            fill_table(table, above, head, chain(following, body), wanted)
            section.cells = table.size * len(table.columns)
        except LayoutError as error:
            section.error, section.cells = error, sum(len(row[1]) for row in chain(head, body))
        is_prose = not table.dialect.get("header_row") and not begins_with_value(head[-1][1])
        if is_prose or _is_preamble(head):
            section.cells = 0  # most likely a long preamble: any other table goes before it
        yield section
        found, above, options = True, [], replace(options, header_row=None)
    if not found:
        if not above and not options.header_row:
            raise NoRows(f"{blank.source} is empty. Export it again, or name another file.")
        table = replace(blank, notes=[])
        rest = cast(Iterator[Row], filter(None, marked))
        yield _Section(fill_table(table, [], above, rest, wanted), 1, 0)
    elif above:
        first = blank.line(above[0][0])
        blank.note(f"Skipped {counted(len(above), 'line')} below the table, from {first}.")


def _with_breaks(rows: Iterable[Row]) -> Iterator[Row | None]:
    """The rows, with None before each heading but the first."""
    text: list[Row] = []  # since the last row with a value
    headers: list[list[str]] = []  # of this section
    last: Row = (0, [])
    seen = at = 0
    for row in rows:
        cells = row[1]
        # Most rows have a digit where the row before had one, and need no closer look.
        if at >= len(cells) or not cells[at][:1].isdigit() or (text and not last[1]):
            if (index := first_value(cells)) is None:
                text.append(row)
                if len(text) > _HEADING:
                    yield text.pop(0)
                continue
            at = index
        if text:
            new = [own for _, own in text if is_header(own, cells, last[1])]
            if last[1] and _begins_table(new, headers, seen, last, text[0], row):
                yield None
                headers = []
            headers += [own for own in new if own not in headers][: _HEADING - len(headers)]
            yield from text
            text = []
        last, seen = row, seen + 1
        yield row
    yield from text


def _begins_table(
    new: list[list[str]], headers: list[list[str]], seen: int, last: Row, text: Row, row: Row
) -> bool:
    """Whether the `new` rows of names, between the rows `last` and `row`, open another table."""
    if all(names in headers for names in new):
        return False
    if {name for names in new for name in names if name} & {*chain(*headers)}:
        return True
    is_set_apart = text[0] > last[0] + 1 or text[1] not in new or len(last[1]) != len(row[1])
    kinds = [*map(kind_of, row[1])]
    if not is_set_apart and sum(kind in VALUES for kind in kinds) < 2:
        # In a log, a row with a word for its date looks like a header.
        return seen > 8 and kinds != [*map(kind_of, last[1])]
    # A few rows, such as each channel's range, may come between the names and their descriptions.
    # So it takes many rows before, or two other signs.
    return seen > 8 or (seen > 2) + is_set_apart + begins_with_value(last[1]) > 1


def _is_preamble(rows: list[Row]) -> bool:
    """Whether the rows are keys with their values, or a few numbers without names."""
    values = [cells for _, cells in rows if first_value(cells) is not None]
    keys = {next(filter(None, cells)) for cells in values if not begins_with_value(cells)}
    if len(keys) > max(1, len(values) / 2):
        return True
    return 0 < len(values) < 50 and not any(is_header(cells, values[-1]) for _, cells in rows)


def _related(one: Table, other: Table) -> bool:
    """Whether they share half the names of the narrower, and a column of numbers or dates."""
    names = {caseless(column.name) for column in one.columns}
    shared = [column for column in other.columns if caseless(column.name) in names]
    if 2 * len(shared) < min(len(one.columns), len(other.columns)):
        return False
    return any(usual_kind(column.sample[:20]) in VALUES for column in shared)


def _main(blank: Table, groups: list[list[_Section]]) -> list[_Section]:
    sizes = [sum(section.cells for section in group) for group in groups]
    large = [group for group, size in zip(groups, sizes, strict=True) if size >= max(sizes) / 5]
    dated = [
        group
        for group in large
        if any(usual_kind(column.sample) == "date" for column in group[0].table.columns)
    ]
    if len(large) == 1 or (len(dated) == 1 and dated[0][0].line == large[-1][0].line):
        return large[-1]
    raise UserError(
        f"{blank.source} holds several tables: {'; '.join(map(_describe, large[:5]))}. "
        "Pass --header-row with the line of the one to read, or save each in a file of its own."
    )


def _describe(group: list[_Section]) -> str:
    table = group[0].table
    names = listed((column.name for column in table.columns), 4) or "uneven rows"
    return f"{table.line(int(table.dialect.get('header_row') or group[0].line))} ({names})"


def _stack(tables: list[Table]) -> Table:
    """One table with every column, which is empty in the rows of the tables that lack it."""
    lines = np.concatenate([table.columns[0].lines for table in tables])
    columns = []
    for position, found in enumerate(match_columns(tables), 1):
        own = {id(table): column for table, column in found}
        has_several_units = len({column.units for _, column in found} - {""}) > 1
        blocks = []
        for table in tables:
            if (column := own.get(id(table))) is None:
                blocks += pack(repeat("", table.size))
            elif has_several_units:  # written after each number, for `columns` to convert
                unit = column.units.strip("[]()")
                blocks += pack(
                    f"{c} {unit}".strip() if c[-1:].isdigit() else c for c in column.cells()
                )
            else:
                blocks += column.blocks
        units = "" if has_several_units else found[0][1].units
        columns.append(
            replace(found[0][1], load=blocks.copy, lines=lines, position=position, units=units)
        )
    stacked = replace(tables[0], columns=columns, size=len(lines))
    headers = listed(table.line(int(table.dialect["header_row"])) for table in tables)
    stacked.note(f"Its {len(tables)} tables are read as one, by column name. See {headers}.")
    for table in tables[1:6]:
        stacked.notes += [note for note in table.notes if note not in stacked.notes]
    return stacked
