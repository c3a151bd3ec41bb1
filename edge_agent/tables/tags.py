"""One tag a row, as historians export, turned into one column a tag."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError
from edge_agent.tables.kinds import usual_kind
from edge_agent.tables.labels import read_labels
from edge_agent.tables.table import (
    Column,
    Integers,
    Table,
    counted,
    folded,
    listed,
    no_column,
    pack,
    quoted,
)
from edge_agent.tables.times import date_and_clock

# Each lists the likelier names first.
_TAG_NAMES = (
    r"(?:pi|fully ?qualified)? ?(?:tag|point|var|variable|_?field) ?_?(?:name|path|id)?",
    r"(?:signal|metric|parameter|attribute|channel|sensor|measurement|item|node) ?_?(?:name|id)?",
    r"name|key|path|messstelle|merkmal",
)
_VALUE_NAMES = (
    r"(?:var|tag|float|numeric|real)? ?_?val(?:ue)?|(?:mess)?wert|valeur|valor",
    "reading",
)
_QUALITY_NAMES = (r"(?:data|opc)? ?_?quality ?_?(?:code)?|qualität|status ?_?(?:code)?|validity",)
_BAD = re.compile(r"bad|schlecht|invalid|error|fail|comm|i/o|no ?data|false", re.IGNORECASE)


def widen(table: Table, keys: Sequence[str] = (), wanted: Sequence[str] = ()) -> Table:
    """The table with a column for each tag, or the table itself if it has not one tag a row.

    `keys` name the columns that say which row a value belongs to, and `wanted` the columns that
    the caller needs. Without them, the file's own column names must tell.
    """
    absent = [name for name in wanted if table.find(name) is None]
    given = table.layout.tag_column
    if given is None and wanted and not absent:
        return table
    tag = table.require(given) if given else _holding(table, absent) or _named(table, _TAG_NAMES)
    if tag is None:
        return table
    fixed = [column for name in keys if (column := table.find(name))]
    fixed += [half for column in fixed for half in date_and_clock(table, column) or ()]
    sure = bool(given or _holding(table, absent))
    value = _value_column(table, [tag, *fixed], sure)
    if value is None or tag in fixed or not (sure or usual_kind(tag.sample()) == "word"):
        return table
    names, tags = read_labels(table, tag)
    if not sure and len(names) > table.size / 2:
        return table
    quality = _named(table, _QUALITY_NAMES)
    others = [column for column in table.columns if column not in (tag, value, quality)]
    key_columns = [c for c in others if c in fixed] if fixed else _likely_keys(others, tags)
    wide = _pivot(table, key_columns, names, tags, _trusted(table, value, quality))
    wide.how |= {"tag_column": tag.name, "value_column": value.name}
    unused = [column.name for column in others if column not in key_columns]
    if unused and not wanted:
        wide.note(f"With one column a tag, these have no place: {listed(unused, 10)}.")
    for name in keys[-1:]:
        if not fixed and wide.find(name) is None:
            raise no_column(table, name, [column.name for column in wide.columns])
    return wide


def _named(table: Table, patterns: Sequence[str]) -> Column | None:
    for pattern in patterns:
        for column in table.columns:
            if re.fullmatch(pattern, folded(column.name)):
                return column
    return None


def _holding(table: Table, names: Sequence[str]) -> Column | None:
    """The column of words among which one of `names` stands."""
    sought = set(map(folded, names))
    for column in table.columns if sought else ():
        is_words = not column.typed and usual_kind(column.sample()[:20]) == "word"
        if is_words and sought.intersection(map(folded, read_labels(table, column)[0])):
            return column
    return None


def _value_column(table: Table, taken: list[Column], needed: bool) -> Column | None:
    if table.layout.value_column:
        return table.require(table.layout.value_column)
    if (named := _named(table, _VALUE_NAMES)) or not needed:
        return named
    taken = [*taken, *filter(None, [_named(table, _QUALITY_NAMES)])]
    free = [c for c in table.columns if c not in taken and usual_kind(c.sample()) == "number"]
    if len(free) != 1:
        raise UserError(
            f"{table.source} has one tag a row, named in {quoted(taken[0].name)}, but which column "
            f"holds the values? Pass --value-column with one of: "
            f"{listed((column.name for column in free or table.columns), 30)}."
        )
    return free[0]


def _likely_keys(columns: list[Column], tags: Integers) -> list[Column]:
    """All but the columns that describe the tag, such as its units, or that number the rows."""
    keys = []
    for column in columns:
        cells, codes = column.distinct()
        is_time = usual_kind(column.sample()) in ("date", "clock")
        describes = len(cells) > 1 and len(np.unique(tags * len(cells) + codes)) == tags.max() + 1
        if is_time or not (describes or (len(cells) == len(codes) and tags.any())):
            keys.append(column)
    return keys


def _trusted(table: Table, value: Column, quality: Column | None) -> Column:
    """The values, less those that the historian itself calls bad."""
    if quality is None:
        return value
    words, codes = quality.distinct()
    classic_opc = "192" in words  # there 192 is good and below 64 bad; elsewhere 0 may be good
    verdicts = [
        bool(_BAD.match(word)) or (classic_opc and word.isdecimal() and float(word) < 64)
        for word in words
    ]
    bad = np.array(verdicts)[codes]
    if not bad.any():
        return value
    table.note(
        f"{counted(bad.sum(), 'value')} of bad quality, such as "
        f"{table.quote(quality, int(bad.argmax()))}, count as missing."
    )
    cells = ["" if wrong else cell for cell, wrong in zip(value.cells(), bad.tolist(), strict=True)]
    return replace(value, load=partial(list, pack(cells)))


def _pivot(
    table: Table, keys: list[Column], names: list[str], tags: Integers, value: Column
) -> Table:
    moment = np.zeros(table.size, np.int64)
    for column in keys:
        cells, codes = column.distinct()
        moment = np.unique(moment * len(cells) + codes, return_inverse=True)[1]
    # A tag that comes twice at one moment opens a second row, as it would in a wide file.
    turn = _occurrence(moment * len(names) + tags)
    _, first, row = np.unique(
        moment * (turn.max() + 1) + turn, return_index=True, return_inverse=True
    )
    row = np.argsort(np.argsort(first))[row]
    first = np.sort(first)

    columns = [_take(column, _cells(column), first) for column in keys]
    values = _cells(value)
    groups = np.split(np.argsort(tags, kind="stable"), np.cumsum(np.bincount(tags))[:-1])
    for name, own in zip(names, groups, strict=True):
        if name:
            taken = _take(value, values, own)
            columns.append(replace(taken, name=name, position=None, units="", rows=row[own]))
        else:
            table.note(
                f"Skipped {counted(len(own), 'row')} without a tag, "
                f"first at {table.line(value.lines[own[0]])}."
            )
    return replace(table, columns=columns, size=len(first))


def _occurrence(codes: Integers) -> Integers:
    """For each code, how often it has come before."""
    order = np.argsort(codes, kind="stable")
    ranked = codes[order]
    counts = np.empty_like(codes)
    counts[order] = np.arange(len(codes)) - np.searchsorted(ranked, ranked)
    return counts


def _cells(column: Column) -> NDArray[np.object_]:
    return np.fromiter(column.cells(), object, len(column.lines))


def _take(column: Column, cells: NDArray[np.object_], rows: Integers) -> Column:
    return replace(column, load=partial(list, pack(cells[rows].tolist())), lines=column.lines[rows])
