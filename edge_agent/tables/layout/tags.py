"""One tag a row, as historians export, turned into one column a tag."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from edge_agent.errors import UserError
from edge_agent.tables.cells.kinds import usual_kind
from edge_agent.tables.layout.date_and_time import with_partners
from edge_agent.tables.layout.header import CELLS
from edge_agent.tables.layout.labels import read_labels
from edge_agent.tables.layout.quality import (
    apply_quality_columns,
    quality_columns,
    without_bad_values,
)
from edge_agent.tables.layout.tag_paths import unit_in_path
from edge_agent.tables.layout.unit_column import find_unit_column, with_changing_units
from edge_agent.tables.table import (
    Column,
    Integers,
    Table,
    caseless,
    group_indices,
    hash_rows,
    pack,
)
from edge_agent.text import counted, listed, quoted

# Each lists the likelier names first.
_TAG_NAMES = (
    r"(?:pi|fully ?qualified)? ?(?:tag|point|var|variable|_?field) ?_?(?:name|path|id)?",
    r"(?:signal|metric|parameter|attribute|channel|sensor|measurement|item|node) ?_?(?:name|id)?",
    r"_?name|key|path|data ?source|messstelle|merkmal",
)
_VALUE_NAMES = (
    r"(?:var|tag|float|numeric|real|ip_trend)? ?_?val(?:ue)?|(?:mess)?wert|valeur|valor",
    "reading",
)


def pivot_tags(table: Table, keys: Sequence[str] = (), wanted: Sequence[str] = ()) -> Table:
    """The table with a column for each tag, and without the values that are of bad quality.

    `keys` name the columns that say which row a value belongs to, the time last, and `wanted`
    the columns that the caller needs. Without them, the file's own column names must tell.
    """
    if pivoted := _by_tag(table, keys, wanted):
        return pivoted
    table = apply_quality_columns(table, keys, wanted)
    value = _named(table, _VALUE_NAMES)
    units = value and find_unit_column(table, value)
    if value is None or units is None or units in map(table.find, keys):
        return table
    if len(units.distinct[0]) > table.size / 2:  # a list of parameters, and no history
        return table
    converted = with_changing_units(value, units, np.zeros(table.size, np.int8))
    return replace(table, columns=[converted if c is value else c for c in table.columns])


def logged_rows(table: Table, keys: Sequence[str], wanted: Sequence[str]) -> Table:
    """Of a pivoted table, only the times at which some wanted tag was logged."""
    sensors = [table.find(name) for name in wanted]
    *others, clock = map(table.find, keys)
    if clock is None or None in sensors or "tag_column" not in table.dialect:
        return table
    columns = [
        _in_every_row(column, table.size) if column is clock else column
        for column in table.columns
        if column.rows is None or column in (clock, *others, *sensors)
    ]
    keep = np.full(table.size, not sensors)
    for sensor in filter(None, sensors):
        keep[slice(None) if sensor.rows is None else sensor.rows] = True
    return replace(table, columns=columns).select(keep)


def _in_every_row(column: Column, size: int) -> Column:
    """A tag, such as an hour meter, as a column that is empty where it was not logged."""
    if column.rows is None:
        return column
    cells, lines = np.full(size, "", object), np.zeros(size, np.int32)
    cells[column.rows], lines[column.rows] = list(column.cells()), column.lines
    lines = np.where(lines, lines, np.maximum.accumulate(lines))  # a gap gets the line before it
    return column.with_cells(cells, lines=lines, rows=None)


def _by_tag(table: Table, keys: Sequence[str], wanted: Sequence[str]) -> Table | None:
    """None if the table has not one tag a row."""
    absent = [name for name in wanted if table.find(name) is None]
    given = table.options.tag_column
    if given is None and wanted and not absent:
        return None
    certain = table.require(given) if given else _holding(table, absent)
    tag = certain or _named(table, _TAG_NAMES)
    if tag is None:
        return None
    fixed = with_partners(table, [*filter(None, map(table.find, keys))])
    value = _value_column(table, [tag, *fixed], needed=certain is not None)
    if value is None or tag in fixed or not (certain or usual_kind(tag.sample) == "word"):
        return None
    names, tags = read_labels(table, tag)
    if not certain and len(names) > table.size / 2:
        return None
    qualities = [column for column in quality_columns(table) if column not in (tag, value, *fixed)]
    others = [column for column in table.columns if column not in (tag, value, *qualities)]
    units = find_unit_column(replace(table, columns=[c for c in others if c not in fixed]), value)
    has_time = bool(keys) and table.find(keys[-1]) is not None
    key_columns = (
        fixed if has_time else [*fixed, *_likely_keys([c for c in others if c is not units], tags)]
    )
    key_columns = [column for column in others if column in key_columns]
    values = with_changing_units(value, units, tags) if units else value
    for quality in qualities:
        (values,) = without_bad_values(table, [values], quality)
    wide = _pivot(table, key_columns, names, tags, values)
    wide.dialect |= {"tag_column": tag.name, "value_column": value.name}
    unused = [column.name for column in others if column not in key_columns]
    if unused and not wanted:
        wide.note(f"With one column a tag, these have no place: {listed(unused, 10)}.")
    return wide


def _named(table: Table, patterns: Sequence[str]) -> Column | None:
    for pattern in patterns:
        for column in table.columns:
            if re.fullmatch(pattern, caseless(column.name)):
                return column
    return None


def _holding(table: Table, names: Sequence[str]) -> Column | None:
    """The column of tags among which one of `names` stands, whole or as the end of a path."""
    sought, likely = set(map(caseless, names)), _named(table, _TAG_NAMES)
    for column in table.columns if sought else ():
        if column is likely or (not column.typed and usual_kind(column.sample[:20]) == "word"):
            for label in read_labels(table, column)[0]:
                if caseless(label) in sought or any(unit_in_path(label, name) for name in names):
                    return column
    return None


def _value_column(table: Table, taken: list[Column], needed: bool) -> Column | None:
    if table.options.value_column:
        return table.require(table.options.value_column)
    if (named := _named(table, _VALUE_NAMES)) or not needed:
        return named
    taken = [*taken, *quality_columns(table)]
    free = [c for c in table.columns if c not in taken and usual_kind(c.sample) == "number"]
    if len(free) != 1:
        raise UserError(
            f"{table.source} has one tag a row, named in {quoted(taken[0].name)}, but which column "
            f"holds the values? Pass --value-column with one of: "
            f"{listed((column.name for column in free or table.columns), 30)}."
        )
    return free[0]


def _likely_keys(columns: list[Column], tags: Integers) -> list[Column]:
    """All but the columns that describe a tag or a value, such as its units, or number the rows."""
    sizes, keys = {}, []
    for column in columns:
        cells = hash_rows([column], len(tags))
        sizes[column] = _count(cells)
        if _is_time(column) or sizes[column] == 1 or _count(cells + tags) > _count(tags):
            keys.append(column)
    for column in sorted(keys, key=lambda column: -sizes[column]):
        rest = [other for other in keys if other is not column]
        if rest and not _is_time(column):
            fine, coarse = hash_rows(keys, len(tags)), hash_rows(rest, len(tags))
            # It separates values of one time, and is not needed to tell two of one tag apart.
            if _count(coarse) < _count(fine) and _count(coarse + tags) >= 0.9 * _count(fine + tags):
                keys = rest
    return keys


def _is_time(column: Column) -> bool:
    return usual_kind(column.sample) in ("date", "clock")


def _count(codes: Integers) -> int:
    return int(np.count_nonzero(np.diff(np.sort(codes)))) + 1


def _pivot(
    table: Table, keys: list[Column], names: list[str], tags: Integers, value: Column
) -> Table:
    groups = group_indices(tags)
    key = hash_rows(keys, table.size)
    for own in groups:  # a tag that comes twice at one time opens a second row, as in a wide file
        if _count(key[own]) < len(own):
            key[own] += _occurrence(key[own])
    first = _first_occurrence(key)
    del key
    opens_row = first == np.arange(table.size, dtype=np.int32)
    row = (np.cumsum(opens_row, dtype=np.int32) - 1)[first]

    columns = [column.select(opens_row) for column in keys]
    for name, own, blocks in zip(names, groups, _blocks_by_tag(value, tags), strict=True):
        lines = value.lines[own]
        if name:
            columns.append(
                Column(name=name, load=blocks.copy, lines=lines, typed=value.typed, rows=row[own])
            )
        else:
            table.note(
                f"Skipped {counted(len(own), 'row')} without a tag, "
                f"first at {table.line(lines[0])}."
            )
    return replace(table, columns=columns, size=int(opens_row.sum()))


def _blocks_by_tag(value: Column, tags: Integers) -> list[list[str]]:
    blocks: list[list[str]] = [[] for _ in range(tags.max() + 1)]
    cells = zip(tags.data, value.cells(), strict=True)
    for _ in range(0, len(tags), CELLS):
        batch = defaultdict(list)
        for tag, cell in islice(cells, CELLS):
            batch[tag].append(cell)
        for tag, own in batch.items():
            blocks[tag] += pack(own)
    return blocks


def _first_occurrence(codes: Integers) -> Integers:
    """For each code, the index of its first occurrence. np.unique takes twice the memory."""
    order = np.argsort(codes, kind="stable").astype(np.int32)
    ranked = codes[order]
    is_new = np.r_[True, ranked[1:] != ranked[:-1]]
    del ranked
    first = np.empty_like(order)
    first[order] = order[is_new][np.cumsum(is_new, dtype=np.int32) - 1]
    return first


def _occurrence(codes: Integers) -> Integers:
    """For each code, how often it has come before."""
    order = np.argsort(codes, kind="stable")
    ranked = codes[order]
    counts = np.empty_like(codes)
    counts[order] = np.arange(len(codes)) - np.searchsorted(ranked, ranked)
    return counts
