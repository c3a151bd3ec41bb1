"""Which rows of a table the patterns pick, and what the table offers to pick from."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from edge_agent.errors import UserError, did_you_mean
from edge_agent.lives.options import KINDS, Pattern
from edge_agent.tables.cells.kinds import usual_kind
from edge_agent.tables.layout.labels import read_labels
from edge_agent.tables.table import Column, Integers, Mask, Table, caseless
from edge_agent.text import counted, excerpt, listed, quoted

IGNORED = len(KINDS)
"""In place of an index into KINDS, for a row that no pattern picks."""
_USUAL_WORDS = {"failure": "fail|br[eo]a?k", "replacement": "replac", "repair": "clean|flush"}


def labels_of(table: Table, column: Column) -> list[str]:
    """Each row's cell, as a name."""
    labels, codes = read_labels(table, column)
    return [labels[code] for code in codes.tolist()]


def classify(
    tables: Sequence[Table], patterns: Sequence[Pattern]
) -> tuple[list[Integers], list[str]]:
    """For each table, each row's index into KINDS, or IGNORED; and notes on what was matched."""
    kinds = [np.full(table.size, IGNORED) for table in tables]
    notes = []
    for pattern in patterns:
        masks = [_matches(table, pattern) for table in tables]
        if not any(mask.any() for mask in masks):
            raise _no_match(tables, pattern)
        index, overruled = KINDS.index(pattern.kind), 0
        found: Counter[str] = Counter()
        for table, own, mask in zip(tables, kinds, masks, strict=True):
            found.update(_values(table, [name for name, _ in pattern.terms], mask))
            overruled += int((own[mask] < index).sum())
            own[mask] = np.minimum(own[mask], index)
        note = f"{_flag(pattern)} matches {counted(found.total(), 'row')}"
        note += f": {tally(found)}." if "*" in pattern.text else "."
        if overruled:
            before = " or ".join(f"--{kind}" for kind in KINDS[:index])
            note += f" Of these, {overruled} also match {before}, which holds."
        notes.append(note)
    named = list(dict.fromkeys(caseless(name) for each in patterns for name, _ in each.terms))
    for table, own in zip(tables, kinds, strict=True):
        if ignored := Counter(_values(table, named, own == IGNORED)):
            rows = counted(ignored.total(), "row")
            notes.append(f"{table.source}: No pattern matches {rows}: {tally(ignored)}.")
    return kinds, notes


def list_kinds(tables: Sequence[Table], candidates: Sequence[Sequence[Column]]) -> UserError:
    """The refusal of a log without patterns. `candidates` are each table's other columns."""
    lines, terms = [], []
    for table, columns in zip(tables, candidates, strict=True):
        lines.append(f"{table.source} has {counted(table.size, 'row')}.")
        counts = {c: Counter(filter(None, labels_of(table, c))) for c in columns}
        # A column of kinds has a few words that repeat. Order numbers and free text do not.
        for column, found in sorted(
            counts.items(), key=lambda c: (usual_kind(c[1]) != "word", len(c[1]) < 2, len(c[1]))
        ):
            if found:
                lines.append(
                    f"  {column.name}: {tally(found, 20 if 2 * len(found) <= found.total() else 6)}"
                )
                terms += [(column.name, value) for value, _ in found.most_common(20)]
    likely = (
        (kind, term)
        for term in terms
        for kind in KINDS
        if re.search(_USUAL_WORDS[kind], term[1], re.IGNORECASE)
    )
    first = terms[0] if terms else (tables[0].columns[0].name, "*")
    kind, term = next(likely, ("failure", first))
    return UserError(
        "Say which rows of the log matter, with --failure, --replacement or --repair.\n"
        + "\n".join(lines)
        + f"\nFor example: --{kind} {shlex.quote('='.join(term))}"
    )


def tally(counts: Counter[str], most: int = 6) -> str:
    common = counts.most_common()
    return listed((f"{excerpt(value, 50) or 'empty'} ({n})" for value, n in common), most)


def _matches(table: Table, pattern: Pattern) -> Mask:
    mask = np.ones(table.size, bool)
    for name, wanted in pattern.terms:
        column = table.find(name)
        if column is None:
            return np.zeros(table.size, bool)
        labels, codes = read_labels(table, column)
        mask &= np.array([_fits(caseless(label), caseless(wanted)) for label in labels])[codes]
    return mask


def _fits(value: str, wanted: str) -> bool:
    """`*` stands for any text, but only an empty pattern matches an empty cell."""
    if not value:
        return not wanted
    return bool(re.fullmatch(".*".join(map(re.escape, re.split(r"\*+", wanted))), value))


def _values(table: Table, names: Sequence[str], rows: Mask) -> Iterable[str]:
    columns = [labels_of(table, column) for name in names if (column := table.find(name))]
    if not columns:
        return []
    return (" / ".join(cells[row] for cells in columns) for row in np.flatnonzero(rows))


def _flag(pattern: Pattern) -> str:
    return f"--{pattern.kind} {shlex.quote(pattern.text)}"


def _no_match(tables: Sequence[Table], pattern: Pattern) -> UserError:
    sources = listed(table.source for table in tables)
    held, hint = [], ""
    for name, wanted in pattern.terms:
        every = [v for t in tables for v in _values(t, [name], np.ones(t.size, bool))]
        if not every:
            known = dict.fromkeys(column.name for table in tables for column in table.columns)
            return UserError(
                f"{_flag(pattern)}: {sources} has no column {quoted(name)}."
                f"{did_you_mean(name, known)} Its columns: {listed(known, 30)}."
            )
        held.append(f"{quoted(name)} holds: {tally(Counter(every), 20)}.")
        if "*" not in wanted and any(caseless(wanted) in caseless(value) for value in set(every)):
            hint = " A pattern must match the whole cell: put * around a part of it."
    return UserError(f"{_flag(pattern)} matches no row of {sources}. {' '.join(held)}{hint}")
