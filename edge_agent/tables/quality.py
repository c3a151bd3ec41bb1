"""Values that the historian itself calls bad count as missing."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from edge_agent.tables.table import Column, Table, folded, pack
from edge_agent.text import counted

_BAD = re.compile(r"bad|schlecht|invalid|error|fail|comm|i/o|no ?data|false", re.IGNORECASE)
_QUALITY_OF = re.compile(r"(.*?)[ _.:-]*\(?(?:quality|qualität)\)?")
_VALUE = re.compile(r"[ _.:-]*\(?(?:value|wert)\)?$")


def trusted(table: Table, value: Column, quality: Column) -> Column:
    """`value`, with empty cells where `quality` is bad."""
    words, codes = quality.distinct
    classic_opc = "192" in words  # there 192 is good and below 64 bad; elsewhere 0 may be good
    verdicts = [
        bool(_BAD.match(word)) or (classic_opc and word.isdecimal() and float(word) < 64)
        for word in words
    ]
    bad = np.array(verdicts)[codes]
    if not bad.any():
        return value
    table.note(
        f"Took {counted(bad.sum(), 'value')} of bad quality as missing, "
        f"such as {table.quote(quality, int(bad.argmax()))}."
    )
    cells = ["" if wrong else cell for cell, wrong in zip(value.cells(), bad.tolist(), strict=True)]
    return replace(value, load=partial(list, pack(cells)))


def with_own_qualities(table: Table, wanted: Sequence[str]) -> Table:
    """Let a column such as `Vib Quality` judge `Vib`, and `Quality` judge `Value`."""
    judges = {
        found[1]: column
        for column in table.columns
        if (found := _QUALITY_OF.fullmatch(folded(column.name)))
    }
    if not judges:
        return table
    # A name that is not a column may yet be the end of some: see `tag_paths`.
    used = [table.find(name) for name in wanted]

    def judged(column: Column) -> Column:
        judge = judges.get(_VALUE.sub("", folded(column.name)))
        is_used = column in used or None in used or not used
        return trusted(table, column, judge) if judge and is_used else column

    return replace(table, columns=[judged(column) for column in table.columns])
