"""Values that the historian itself calls bad count as missing."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.tables.table import Column, Table, caseless
from edge_agent.text import counted

_BAD = re.compile(r"bad|schlecht|invalid|error|fail|comm|i/o|no ?data|false", re.IGNORECASE)
_QUALITY_OF = re.compile(r"(.*?)[ _.:-]*\(?(?:quality|qualität)\)?")
_VALUE = re.compile(r"[ _.:-]*\(?(?:value|wert)\)?$")


def without_bad_values(table: Table, value: Column, quality: Column) -> Column:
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
        f"such as {table.quote(quality, bad)}."
    )
    cells = zip(value.cells(), bad.tobytes(), strict=True)
    return value.with_cells("" if is_bad else cell for cell, is_bad in cells)


def apply_quality_columns(table: Table, wanted: Sequence[str]) -> Table:
    """Apply a column such as `Vib Quality` to `Vib`, and `Quality` to `Value`."""
    qualities = {
        found[1]: column
        for column in table.columns
        if (found := _QUALITY_OF.fullmatch(caseless(column.name)))
    }
    if not qualities:
        return table
    # A name that is not a column may yet be the end of some: see `tag_paths`.
    used = [table.find(name) for name in wanted]

    def checked(column: Column) -> Column:
        quality = qualities.get(_VALUE.sub("", caseless(column.name)))
        is_used = column in used or None in used or not used
        return without_bad_values(table, column, quality) if quality and is_used else column

    return replace(table, columns=[checked(column) for column in table.columns])
