"""A maintenance log's files, read into entries: a machine, a kind of work and a span of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_agent.errors import UserError
from edge_agent.lives.machines import are_alike, column_by_content, column_by_name, match_names
from edge_agent.lives.options import KINDS, EventOptions, Kind
from edge_agent.lives.patterns import IGNORED, classify, labels_of, list_kinds
from edge_agent.lives.times import read_spans, time_columns
from edge_agent.tables.histories import Histories
from edge_agent.tables.layout.date_and_time import with_partners
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.reader import read_tables
from edge_agent.tables.sources import rereadable
from edge_agent.tables.table import Column, Table, gather_notes
from edge_agent.text import counted, quoted


class Entry(NamedTuple):
    machine: str
    """As the data name it if they have it, or else as the log does."""
    kind: Kind | None
    """None for a row that no pattern picks."""
    time: float
    earliest: float
    latest: float


@dataclass(frozen=True, kw_only=True)
class Log:
    entries: list[Entry]
    dated: bool
    unit: str | None
    time: str
    """These two are the columns' names in the first file."""
    notes: list[str]


def read_log(options: EventOptions, read_options: ReadOptions, data: Histories | None) -> Log:
    """`data` are the readings that the log goes with, if there are any."""
    tables, notes = _open(options, read_options, alone=data is None)
    meter = data.time if data and not data.dated else None
    clocks = [time_columns(t, _own(t, tables, options.event_time), meter) for t in tables]
    rest = [
        [column for column in table.columns if column not in with_partners(table, own)]
        for table, own in zip(tables, clocks, strict=True)
    ]
    if not options.patterns() and any(len(own) == 1 for own in clocks):
        raise list_kinds(tables, _without_machines(tables, rest, options, data))
    units = [_unit_column(t, tables, c, options, data) for t, c in zip(tables, rest, strict=True)]
    rest = [[c for c in own if c is not unit] for own, unit in zip(rest, units, strict=True)]
    if not options.patterns() and any(rest):
        raise list_kinds(tables, rest)
    kinds, matched = classify(tables, options.patterns())
    spans = read_spans(tables, clocks)
    if len(sources := {own.dated: t.source for t, own in zip(tables, spans, strict=True)}) > 1:
        raise UserError(
            f"{sources[True]} has dates and {sources[False]} has ages. "
            "Name columns of one kind with --event-time."
        )
    entries = []
    for table, clock, unit, others, kind, span in zip(
        tables, clocks, units, rest, kinds, spans, strict=True
    ):
        table.note(_layout_note(clock, unit))
        if not any(map(table.find, _pattern_columns(options))):
            if len(clock) == 2 and not others:
                kind[:] = KINDS.index("failure")
                table.note("Each row is a failure, at the end of its range.")
            else:
                table.note("It has none of the patterns' columns, so it gives no event.")
        machines = _machines(table, unit, data, len(tables))
        usable = ~np.isnan(span.time) & np.array([bool(name) for name in machines])
        if (lost := ~usable & (kind != IGNORED)).any():
            table.note(
                f"Skipped {counted(lost.sum(), 'matching row')} without a time or a machine, "
                f"first at {table.line(clock[0].lines[lost.argmax()])}."
            )
        moments = np.column_stack([span.time, span.earliest, span.latest]).tolist()
        entries += [
            Entry(machines[row], (*KINDS, None)[kind[row]], *moments[row])
            for row in np.flatnonzero(usable)
        ]
    return Log(
        entries=entries,
        dated=spans[0].dated,
        unit=units[0].name if units[0] else None,
        time=clocks[0][-1].name,
        notes=[*notes, *gather_notes(tables), *matched],
    )


def _open(
    options: EventOptions, read_options: ReadOptions, *, alone: bool
) -> tuple[list[Table], list[str]]:
    """The options on layout describe the data. A log gets them only if it needs them."""
    wanted = [*_pattern_columns(options), *filter(None, [options.event_unit, options.event_time])]
    detected = ReadOptions(time_zone=read_options.time_zone, date_order=read_options.date_order)
    tables: list[Table] = []
    notes: list[str] = []
    for source in rereadable(options.events):
        try:
            more, said = read_tables(source, read_options if alone else detected, wanted)
        except UserError as error:
            try:
                more, said = read_tables(source, read_options, wanted)
            except UserError:
                raise error from None
        for table in more:
            if table.dialect.get("format") == "columns":
                table.source = f"The log{f' {len(tables) + 1}' if options.events[1:] else ''}"
        tables += more
        notes += said
    return tables, notes


def _pattern_columns(options: EventOptions) -> list[str]:
    return [name for pattern in options.patterns() for name, _ in pattern.terms]


def _own(table: Table, tables: Sequence[Table], name: str | None) -> str | None:
    """A column that the user named. A file may lack it if another file has it."""
    elsewhere = name and not table.find(name) and any(other.find(name) for other in tables)
    return None if elsewhere else name


def _unit_column(
    table: Table,
    tables: Sequence[Table],
    columns: Sequence[Column],
    options: EventOptions,
    data: Histories | None,
) -> Column | None:
    if name := _own(table, tables, options.event_unit):
        return table.require(name)
    if data:
        return column_by_content(table, columns, [own.name for own in data.units], data.unit)
    return column_by_name(table, columns, [*map(table.find, _pattern_columns(options))])


def _without_machines(
    tables: Sequence[Table],
    rest: Sequence[list[Column]],
    options: EventOptions,
    data: Histories | None,
) -> list[list[Column]]:
    """Each table's columns that may hold kinds of work."""
    kept = []
    for table, columns in zip(tables, rest, strict=True):
        try:
            unit = _unit_column(table, tables, columns, options, data)
        except UserError:
            unit = None
        kept.append([column for column in columns if column is not unit] or columns)
    return kept


def _machines(table: Table, unit: Column | None, data: Histories | None, files: int) -> list[str]:
    """Each row's machine."""
    known = [history.name for history in data.units] if data else []
    if unit is None and len(known) == 1 and (files == 1 or not _is_sibling(table, known[0])):
        return known * table.size
    labels = labels_of(table, unit) if unit else [table.stem] * table.size
    found = match_names(labels, known)
    if respelled := sorted(label for label, name in found.items() if label != name):
        table.note(
            f"Machines are matched despite their spelling: {quoted(respelled[0])} is "
            f"{quoted(found[respelled[0]])}."
        )
    return [found.get(label, label) for label in labels]


def _is_sibling(table: Table, machine: str) -> bool:
    """Whether the file is named after another machine, as P2.csv is beside P1."""
    return are_alike(table.stem, machine) and not match_names([table.stem], [machine])


def _layout_note(clock: Sequence[Column], unit: Column | None) -> str:
    times = " to ".join(quoted(column.name) for column in clock)
    machines = f"machines from {quoted(unit.name)}" if unit else "all rows are of one machine"
    return f"Times are read from {times}, and {machines}."
