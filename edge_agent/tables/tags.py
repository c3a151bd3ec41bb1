"""One tag a row, as historians export, turned into one column a tag."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from edge_agent.errors import UserError
from edge_agent.tables.halves import date_and_clock
from edge_agent.tables.kinds import usual_kind
from edge_agent.tables.labels import read_labels
from edge_agent.tables.quality import trusted, with_own_qualities
from edge_agent.tables.table import Column, Integers, Table, folded, pack
from edge_agent.tables.tag_paths import owner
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
_QUALITY_NAMES = (
    r"opc ?_?quality",
    r"(?:data)? ?_?quality ?_?(?:code)?|qualität|status ?_?(?:code)?|validity|\w*qstatus",
)


def widen(table: Table, keys: Sequence[str] = (), wanted: Sequence[str] = ()) -> Table:
    """The table with a column for each tag, and without the values that are of bad quality.

    `keys` name the columns that say which row a value belongs to, the time last, and `wanted`
    the columns that the caller needs. Without them, the file's own column names must tell.
    """
    return _by_tag(table, keys, wanted) or with_own_qualities(table, wanted)


def logged(table: Table, keys: Sequence[str], wanted: Sequence[str]) -> Table:
    """Of a widened table, the times at which some wanted tag was logged. Other tags are no news."""
    sensors = [table.find(name) for name in wanted]
    *others, clock = map(table.find, keys)
    if clock is None or None in sensors or "tag_column" not in table.how:
        return table
    columns = [
        _in_every_row(column, table.size) if column is clock else column
        for column in table.columns
        if column.rows is None or column in (clock, *others, *sensors)
    ]
    rows = [np.arange(table.size) if c.rows is None else c.rows for c in sensors if c]
    return replace(table, columns=columns).only(np.unique(np.concatenate(rows)))


def _in_every_row(column: Column, size: int) -> Column:
    """A tag, such as an hour meter, as a column that is empty where it was not logged."""
    if column.rows is None:
        return column
    cells, lines = np.full(size, "", object), np.zeros(size, np.int64)
    cells[column.rows], lines[column.rows] = list(column.cells()), column.lines
    lines = np.where(lines, lines, np.maximum.accumulate(lines))  # a gap stands near the last
    return replace(column, load=partial(list, pack(cells.tolist())), lines=lines, rows=None)


def _by_tag(table: Table, keys: Sequence[str], wanted: Sequence[str]) -> Table | None:
    """None if the table has not one tag a row."""
    absent = [name for name in wanted if table.find(name) is None]
    given = table.read_options.tag_column
    if given is None and wanted and not absent:
        return None
    certain = table.require(given) if given else _holding(table, absent)
    tag = certain or _named(table, _TAG_NAMES)
    if tag is None:
        return None
    fixed = [column for name in keys if (column := table.find(name))]
    fixed += [half for column in fixed for half in date_and_clock(table, column) or ()]
    value = _value_column(table, [tag, *fixed], needed=certain is not None)
    if value is None or tag in fixed or not (certain or usual_kind(tag.sample()) == "word"):
        return None
    names, tags = read_labels(table, tag)
    if not certain and len(names) > table.size / 2:
        return None
    quality = _named(table, _QUALITY_NAMES)
    others = [column for column in table.columns if column not in (tag, value, quality)]
    has_time = bool(keys) and table.find(keys[-1]) is not None
    key_columns = fixed if has_time else [*fixed, *_likely_keys(others, tags)]
    key_columns = [column for column in others if column in key_columns]
    values = trusted(table, value, quality) if quality else value
    wide = _pivot(table, key_columns, names, tags, values)
    wide.how |= {"tag_column": tag.name, "value_column": value.name}
    unused = [column.name for column in others if column not in key_columns]
    if unused and not wanted:
        wide.note(f"With one column a tag, these have no place: {listed(unused, 10)}.")
    return wide


def _named(table: Table, patterns: Sequence[str]) -> Column | None:
    for pattern in patterns:
        for column in table.columns:
            if re.fullmatch(pattern, folded(column.name)):
                return column
    return None


def _holding(table: Table, names: Sequence[str]) -> Column | None:
    """The column of tags among which one of `names` stands, whole or as the end of a path."""
    sought, likely = set(map(folded, names)), _named(table, _TAG_NAMES)
    for column in table.columns if sought else ():
        if column is likely or (not column.typed and usual_kind(column.sample()[:20]) == "word"):
            for label in read_labels(table, column)[0]:
                if folded(label) in sought or any(owner(label, name) for name in names):
                    return column
    return None


def _value_column(table: Table, taken: list[Column], needed: bool) -> Column | None:
    if table.read_options.value_column:
        return table.require(table.read_options.value_column)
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
    """All but the columns that describe a tag or a value, such as its units, or number the rows."""
    keys = [column for column in columns if _is_time(column) or not _follows_tag(column, tags)]
    for column in sorted(keys, key=lambda column: -len(column.distinct[0])):
        rest = [other for other in keys if other is not column]
        if rest and not _is_time(column):
            moment, coarser = (_moments(some, len(tags)) for some in (keys, rest))
            slots = [len(np.unique(each * _count(tags) + tags)) for each in (moment, coarser)]
            # It parts values of one moment, and is not needed to tell two of one tag apart.
            if _count(coarser) < _count(moment) and slots[1] >= 0.9 * slots[0]:
                keys = rest
    return keys


def _is_time(column: Column) -> bool:
    return usual_kind(column.sample()) in ("date", "clock")


def _count(codes: Integers) -> int:
    return int(codes.max()) + 1


def _follows_tag(column: Column, tags: Integers) -> bool:
    cells, codes = column.distinct
    return len(cells) > 1 and len(np.unique(tags * len(cells) + codes)) == _count(tags)


def _moments(keys: list[Column], size: int) -> Integers:
    """For each row, a number that it shares with the rows that have the same `keys`."""
    moment = np.zeros(size, np.int64)
    for column in keys:
        cells, codes = column.distinct
        moment = np.unique(moment * len(cells) + codes, return_inverse=True)[1]
    return moment


def _pivot(
    table: Table, keys: list[Column], names: list[str], tags: Integers, value: Column
) -> Table:
    moment = _moments(keys, table.size)
    # A tag that comes twice at one moment opens a second row, as it would in a wide file.
    turn = _occurrence(moment * len(names) + tags)
    _, first, row = np.unique(
        moment * (turn.max() + 1) + turn, return_index=True, return_inverse=True
    )
    row = np.argsort(np.argsort(first))[row]
    first = np.sort(first)

    columns = [column.take(first) for column in keys]
    groups = np.split(np.argsort(tags, kind="stable"), np.cumsum(np.bincount(tags))[:-1])
    for name, own, taken in zip(names, groups, value.split(groups), strict=True):
        if name:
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
