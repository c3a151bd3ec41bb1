"""One file's cells, by column and still as text.

Only the columns that someone asks for are interpreted, so an odd column that nobody uses does
no harm. Cells wait in blocks of joined text, which take about as much memory as the file.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, count

import numpy as np
from numpy.typing import NDArray

from edge_agent.errors import UserError, did_you_mean
from edge_agent.tables.options import ReadOptions
from edge_agent.text import listed, quoted

Integers = NDArray[np.int64]

BLOCK = 4096
"""Cells in a block."""


class WrongKind(UserError):
    """A column does not hold what it was asked for: numbers, or dates."""


@dataclass(kw_only=True, eq=False)
class Column:
    name: str
    load: Callable[[], list[str]]
    """Gives the blocks, from `pack`. It is called on first use."""
    lines: Integers
    """Where each cell stands in the file."""
    position: int | None = None
    """From 1. None for a tag of a tag-per-row file."""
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
        return self.blocks[index // BLOCK].split("\n")[index % BLOCK]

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
        indices = np.fromiter(map(seen.__getitem__, self.cells()), np.int64, len(self.lines))
        return list(seen), indices

    def split(self, groups: Iterable[Integers]) -> Iterator["Column"]:
        """For each group of indices, a column of those cells."""
        cells = np.fromiter(self.cells(), object, len(self.lines))
        for indices in groups:
            blocks = pack(cells[indices].tolist())
            yield replace(self, load=partial(list, blocks), lines=self.lines[indices])

    def take(self, indices: Integers) -> "Column":
        """A column of the cells at `indices`."""
        cells, codes = self.distinct
        blocks = pack([cells[code] for code in codes[indices].tolist()])
        return replace(self, load=partial(list, blocks), lines=self.lines[indices])


@dataclass(kw_only=True, eq=False)
class Table:
    source: str
    """What messages call it."""
    stem: str
    """The name of its unit, if it has no unit column."""
    unit: str | None = None
    """The unit that the names of its columns mention. It goes before `stem`."""
    read_options: ReadOptions
    columns: list[Column] = field(default_factory=list)
    size: int = 0
    how: dict[str, str | int] = field(default_factory=dict)
    """Format, encoding, separator and the like, for `inspect`."""
    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def line(self, number: int) -> str:
        return f"{'line' if self.how.get('format') == 'text' else 'row'} {number}"

    def quote(self, column: Column, index: int) -> str:
        """A cell and its place, such as `"n/a" at line 7`."""
        return f"{quoted(column.cell(index))} at {self.line(column.lines[index])}"

    def find(self, name: str) -> Column | None:
        """The column of that name, in any case, or at the position that `c3` gives."""
        found: list[Column] = []
        for spell in str, folded, squeezed:
            found = found or [each for each in self.columns if spell(each.name) == spell(name)]
        found = found or [each for each in self.columns if _bare(each.name) == squeezed(name)]
        if any(other.blocks != found[0].blocks for other in found[1:]):
            places = " or ".join(f"c{c.position}" if c.position else quoted(c.name) for c in found)
            raise UserError(
                f"{self.source} has {len(found)} columns named {quoted(name)}. "
                f"Name the one you mean as {places}."
            )
        if not found and (position := re.fullmatch(r"c([0-9]{1,6})", folded(name))):
            found = [column for column in self.columns if column.position == int(position[1])]
        return found[0] if found else None

    def require(self, name: str) -> Column:
        column = self.find(name)
        if column is None:
            raise _no_column(self, name, [column.name for column in self.columns])
        return column

    def only(self, rows: Integers) -> "Table":
        """The table with just these rows, which rise."""
        if len(rows) == self.size:
            return self
        columns = []
        for column in self.columns:
            if column.rows is None:
                columns.append(column.take(rows))
            else:
                kept = np.isin(column.rows, rows)
                own = column if kept.all() else column.take(np.flatnonzero(kept))
                columns.append(replace(own, rows=np.searchsorted(rows, column.rows[kept])))
        return replace(self, columns=columns, size=len(rows))


def _no_column(table: Table, name: str, known: Sequence[str]) -> UserError:
    longer = [other for other in known if folded(name) and folded(name) in folded(other)]
    hint = did_you_mean(name, known) or (f" Did you mean {quoted(longer[0])}?" if longer else "")
    advice = ""
    if table.how.get("header_row") == 0:
        advice = " It seems to have no header: name columns by position, or pass --header-row."
    elif len(known) == 1:
        advice = " If that is several, pass --separator."
    return UserError(
        f"{table.source} has no column {quoted(name)}.{hint} "
        f"Its columns: {listed(known, 30)}.{advice}"
    )


def pack(cells: Sequence[str]) -> list[str]:
    """Join cells into blocks, one cell a line. A line break inside a cell becomes NUL."""
    blocks = []
    for start in range(0, len(cells), BLOCK):
        some = cells[start : start + BLOCK]
        block = "\n".join(some)
        if block.count("\n") >= len(some):
            block = "\n".join(cell.replace("\n", "\0") for cell in some)
        blocks.append(block)
    return blocks


def folded(name: str) -> str:
    """What stays of a name when case, spacing and the way of storing accents are ignored."""
    name = name.encode(errors="surrogateescape").decode(errors="replace")  # typed in a C locale
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\u0307", "").split())


def squeezed(name: str) -> str:
    """As `folded`, and the same for wear_um, Wear Um and WearUm."""
    return folded(name).replace(" ", "").replace("_", "")


def _bare(name: str) -> str:
    """As `squeezed`, and without the unit of measure that ends `Vib [mm/s]`."""
    return re.sub(r"(?<=.)[(\[][^(\[]*[)\]]$", "", squeezed(name))


def natural(name: str) -> tuple[str, str]:
    """A sort key that puts pump2 before pump10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(24), name), name


def gather_notes(tables: Iterable[Table]) -> list[str]:
    """Every table's notes. What many files have in common is said once."""
    alike: dict[str, list[tuple[str, str]]] = {}
    files = {id(table.notes): table for table in tables}  # a file's parts share its notes
    for table in files.values():
        for note in table.notes:
            gist = re.sub(r"(?<!\w)\d+", "", note)
            alike.setdefault(gist, []).append((table.source, note))
    notes = []
    for group in alike.values():
        others = {source for source, _ in group} - {group[0][0]}
        if len(others) < 3:
            notes += [f"{source}: {note}" for source, note in group]
        else:
            notes.append(f"{group[0][0]}: {group[0][1]} Likewise in {len(others)} more files.")
    return notes
