"""One table's cells, by column and still as text.

Only the columns that someone asks for are interpreted, so an odd column that nobody uses does
no harm. Cells are kept in blocks of joined text, which take about as much memory as the file.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress, count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError, did_you_mean
from edge_agent.tables.options import ReadOptions
from edge_agent.text import listed, quoted

Integers = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]
Row = tuple[int, list[str]]
"""A line's number, and its cells without the blanks around them."""

BLOCK = 4096
"""The most cells in a block."""


class WrongKind(UserError):
    """A column does not hold what it was asked for: numbers, or dates."""


class LayoutError(UserError):
    """The rows do not make a table."""


class NoRows(LayoutError):
    """The file or sheet holds no data."""


@dataclass(kw_only=True, eq=False)
class Column:
    name: str
    load: Callable[[], list[str]]
    """Gives the blocks, from `pack`. It is called on first use."""
    lines: Integers
    """Each cell's line in the file."""
    position: int | None = None
    """From 1. None for a tag of a file with one tag a row."""
    units: str = ""
    """What a units row says."""
    typed: bool = False
    """The source held real numbers, so the decimal mark is a point."""
    rows: Integers | None = None
    """The table's rows that the cells belong to. None: there is a cell for each."""

    @cached_property
    def blocks(self) -> list[str]:
        return self.load()

    def cells(self) -> Iterator[str]:
        return chain.from_iterable(block.split("\n") for block in self.blocks)

    def cell(self, index: int) -> str:
        return next(islice(self.cells(), index, None))

    @cached_property
    def sample(self) -> list[str]:
        """Some hundred cells that are not empty, from all along the column."""
        found: list[str] = []
        for block in self.blocks[:: len(self.blocks) // 8 + 1]:
            filled = [cell for cell in block.split("\n") if cell]
            found += filled[:: len(filled) // 100 + 1]
        return found

    @cached_property
    def distinct(self) -> tuple[list[str], Integers]:
        """The different cells in order of appearance, and each cell's index among them."""
        seen: defaultdict[str, int] = defaultdict(count().__next__)
        indices = np.fromiter(map(seen.__getitem__, self.cells()), np.int32, len(self.lines))
        return list(seen), indices

    def with_cells(self, cells: Iterable[str], **changes: Any) -> "Column":
        return replace(self, load=pack(cells).copy, **changes)

    def select(self, keep: Mask) -> "Column":
        if keep.all():
            return replace(self, load=self.blocks.copy)
        return self.with_cells(compress(self.cells(), keep.tobytes()), lines=self.lines[keep])


@dataclass(kw_only=True, eq=False)
class Table:
    source: str
    """What messages call it."""
    stem: str
    """The name of its unit, if it has no unit column."""
    unit: str | None = None
    """The unit that the names of its columns mention. It goes before `stem`."""
    options: ReadOptions
    columns: list[Column] = field(default_factory=list)
    size: int = 0
    dialect: dict[str, str | int] = field(default_factory=dict)
    """Format, encoding, separator and the like, as `inspect` shows them."""
    notes: list[str] = field(default_factory=list)
    elsewhere: str = ""
    """What to say of the file's other tables when a column is not found."""

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def line(self, number: int) -> str:
        return f"{'line' if self.dialect.get('format') == 'text' else 'row'} {number}"

    def quote(self, column: Column, where: int | Mask) -> str:
        """A cell and its place, such as `"n/a" at line 7`. Of a mask, the first cell."""
        index = int(where.argmax() if isinstance(where, np.ndarray) else where)
        return f"{quoted(column.cell(index))} at {self.line(column.lines[index])}"

    def find(self, name: str) -> Column | None:
        """The column of that name, in any case, or at the position that `c3` gives."""
        found: list[Column] = []
        for form in str, caseless, compact:
            found = found or [each for each in self.columns if form(each.name) == form(name)]
        found = found or [each for each in self.columns if bare(each.name) == compact(name)]
        if any(other.blocks != found[0].blocks for other in found[1:]):
            places = " or ".join(f"c{c.position}" if c.position else quoted(c.name) for c in found)
            raise UserError(
                f"{self.source} has {len(found)} columns named {quoted(name)}. "
                f"Name the one you mean as {places}."
            )
        if not found and (position := re.fullmatch(r"c([0-9]{1,6})", caseless(name))):
            found = [column for column in self.columns if column.position == int(position[1])]
        return found[0] if found else None

    def require(self, name: str) -> Column:
        if column := self.find(name):
            return column
        known = [column.name for column in self.columns]
        longer = [other for other in known if caseless(name) and caseless(name) in caseless(other)]
        hint = f" Did you mean {quoted(longer[0])}?" if longer else ""
        advice = " If that is several, pass --separator." if len(known) == 1 else ""
        if self.dialect.get("header_row") == 0:
            advice = " It seems to have no header: name columns by position, or pass --header-row."
        advice = f" {self.elsewhere}" if self.elsewhere else advice
        raise UserError(
            f"{self.source} has no column {quoted(name)}.{did_you_mean(name, known) or hint} "
            f"Its columns: {listed(known, 30)}.{advice}"
        )

    def select(self, keep: Mask) -> "Table":
        """The table with just these rows."""
        if keep.all():
            return self
        new_row = np.cumsum(keep, dtype=np.int32) - 1
        columns = [
            column.select(keep)
            if (rows := column.rows) is None
            else replace(column.select(keep[rows]), rows=new_row[rows[keep[rows]]])
            for column in self.columns
        ]
        return replace(self, columns=columns, size=int(keep.sum()))


def pack(cells: Iterable[str]) -> list[str]:
    """Join cells into blocks, one cell a line. A line break inside a cell becomes NUL."""
    blocks, rest = [], iter(cells)
    while some := list(islice(rest, BLOCK)):
        block = "\n".join(some)
        if block.count("\n") >= len(some):
            block = "\n".join(cell.replace("\n", "\0") for cell in some)
        blocks.append(block)
    return blocks


def hash_rows(columns: list[Column], size: int) -> Integers:
    """For each row, a 64-bit number that it shares with the rows that have the same cells.

    A dictionary of the cells would take ten times the memory. Among ten million different
    rows, the chance that any two share a number is three in a million.
    """
    rows = zip(*(column.cells() for column in columns), strict=True) if columns else [()] * size
    return np.fromiter(map(hash, rows), np.int64, size)


def group_indices(codes: Integers) -> list[Integers]:
    """For each code from 0 up, the indices at which it occurs."""
    ends = np.cumsum(np.bincount(codes))
    return np.split(np.argsort(codes, kind="stable").astype(np.int32), ends[:-1])


def caseless(name: str) -> str:
    """The name without regard to case, spacing and the way of storing accents."""
    name = name.encode(errors="surrogateescape").decode(errors="replace")  # typed in a C locale
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\u0307", "").split())


def compact(name: str) -> str:
    """As `caseless`, and the same for wear_um, Wear Um and WearUm."""
    return caseless(name).replace(" ", "").replace("_", "")


def bare(name: str) -> str:
    """As `compact`, and without the unit or zone that ends `Vib [mm/s]` or `Time, GMT-07:00`."""
    return re.sub(r"(?<=.)(?:[(\[][^(\[]*[)\]]|,?(?:gmt|utc)[-+][\d:]+)$", "", compact(name))


def natural_key(name: str) -> tuple[str, str]:
    """A sort key that puts pump2 before pump10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(24), name), name


def match_columns(tables: Iterable[Table]) -> list[list[tuple[Table, Column]]]:
    """For each name, the columns that have it. A table's second column of a name is apart."""
    by_name: dict[tuple[str, int], list[tuple[Table, Column]]] = {}
    for table in tables:
        seen: Counter[str] = Counter()
        for column in table.columns:
            seen[name := caseless(column.name)] += 1
            by_name.setdefault((name, seen[name]), []).append((table, column))
    return list(by_name.values())


def gather_notes(tables: Iterable[Table]) -> list[str]:
    """Every table's notes. What many files have in common is said once."""
    alike: dict[str, list[tuple[str, str]]] = {}
    files = {id(table.notes): table for table in tables}  # a file's parts share its notes
    for table in files.values():
        for note in table.notes:
            without_numbers = re.sub(r"(?<!\w)\d+", "", note)
            alike.setdefault(without_numbers, []).append((table.source, note))
    notes = []
    for group in alike.values():
        others = {source for source, _ in group} - {group[0][0]}
        if len(others) < 3:
            notes += [f"{source}: {note}" for source, note in group]
        else:
            notes.append(f"{group[0][0]}: {group[0][1]} Likewise in {len(others)} more files.")
    return notes
