"""Whether a column's decimal mark is a point or a comma.

Most cells show their own decimal mark. One like 1,234 does not, so the rest of its column
decides, then the rest of the file, and else the user.
"""

import re
from collections.abc import Iterable
from itertools import chain, islice

from edge_agent.errors import UserError
from edge_agent.tables.cells.kinds import usual_kind
from edge_agent.tables.table import Column, Table
from edge_agent.text import quoted


def _whole_cell(number: str) -> re.Pattern[str]:
    return re.compile(rf"^[-+\u2212(]?(?:{number})(?:[-)%]| ?[^\W\d][^\d\n]*)?$", re.MULTILINE)


_AMBIGUOUS = {mark: _whole_cell(rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
_PROOF = {
    mark: _whole_cell(
        rf"(?:0|\d{{4,}})?[{mark}]\d+|\d+[{mark}](?:\d\d?|\d{{4,}}|\d+[eE][+-]?\d+)"
        rf"|\d{{1,3}}(?:[{other} '\xa0\u202f]\d{{3}})+[{mark}]\d+"
    )
    for mark, other in (".,", ",.")
}
# 1,234,567 proves the point without having one.
_GROUPS = {".": re.compile(r",\d{3},\d{3}\b"), ",": re.compile(r"\.\d{3}\.\d{3}\b")}
_HUNDREDS = _whole_cell(r"[1-9]\d\d")


def decimal_mark(table: Table, column: Column) -> str:
    if column.typed:
        return "."
    if table.options.decimal:
        return table.options.decimal
    own = _proven_marks(column.blocks)
    firsts = {mark: _first(_AMBIGUOUS[mark], column, mark) for mark in ".," if mark != own}
    ambiguous = {mark: index for mark, index in firsts.items() if index >= 0}
    if not ambiguous:
        return own[:1] or "."
    if len(own) == 1 and _rests_on_one_cell(column, own):
        own = ""
    proven = own or _proven_marks(
        "\n".join(other.blocks[:8])
        for other in table.columns
        if other is not column and not other.typed and usual_kind(other.sample[:20]) == "number"
    )
    if len(proven) != 1:
        example = table.quote(column, max(ambiguous.values()))
        # 1.250 is a decimal as a rule, but not for certain if the column also has 750.
        if "," not in ambiguous and not own and _first(_HUNDREDS, column) < 0:
            return "."
        raise UserError(
            f"{table.source}: in {quoted(column.name)}, {example} could be a decimal or "
            'thousands. Pass --decimal "," or --decimal ".".'
        )
    for mark, index in ambiguous.items():
        if mark != proven:
            table.note(
                f'In {quoted(column.name)}, "{mark}" is read as a thousands mark, as in '
                f'{table.quote(column, index)}. If it is not, pass --decimal "{mark}".'
            )
    return proven


def _rests_on_one_cell(column: Column, mark: str) -> bool:
    """Whether a lone 1,5 is all that would turn a column of 1.234 into thousands."""
    other = ",."[mark == ","]

    def count(pattern: re.Pattern[str], most: int) -> int:
        found = chain.from_iterable(map(pattern.finditer, column.blocks))
        return len(list(islice(found, most)))

    is_grouped = any(re.search(rf"[{other}]\d{{3}}[.,]\d", block) for block in column.blocks)
    return not is_grouped and count(_PROOF[mark], 2) == 1 and count(_AMBIGUOUS[other], 4) == 4


def _proven_marks(blocks: Iterable[str]) -> str:
    found: set[str] = set()
    for block in blocks:
        for mark in {".", ","} - found:
            if (mark in block and _PROOF[mark].search(block)) or _GROUPS[mark].search(block):
                found.add(mark)
    return "".join(sorted(found))


def _first(pattern: re.Pattern[str], column: Column, containing: str = "") -> int:
    start = 0
    for block in column.blocks:
        if containing in block and (found := pattern.search(block)):
            return start + block.count("\n", 0, found.start())
        start += block.count("\n") + 1
    return -1
