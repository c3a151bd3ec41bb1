"""Columns that give the quality of a value. A bad value counts as missing.

`signals.quality` has the rule, which live inputs share. This module finds the columns.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.signals.quality import CODE_NAMES, FLAG_NAMES, Quality, judge, scheme_of
from edge_agent.signals.units import DATE_NAME
from edge_agent.tables.cells.kinds import VALUES, usual_kind
from edge_agent.tables.cells.numbers import parse_number
from edge_agent.tables.table import Column, Table, bare, caseless, compact
from edge_agent.text import counted, listed, quoted

_CODES = (*CODE_NAMES, r"\w*qstatus", r"status|qual|qc|q")
"""Names of a column of qualities, the most specific first."""
_NAME = "|".join([*CODE_NAMES, "status|qual|qc|q", FLAG_NAMES, "ok"])
_MOST_CODES = 40
"""A column with more different numbers is a measurement, such as air quality."""


def quality_columns(table: Table) -> list[Column]:
    """In a file with one tag a row: its column of quality codes, and its true/false columns."""
    flags = [column for column in table.columns if re.fullmatch(FLAG_NAMES, compact(column.name))]
    for pattern in _CODES:
        for column in table.columns:
            if re.fullmatch(pattern, compact(column.name)):
                return [column, *flags]
    return flags


def without_bad_values(table: Table, values: list[Column], quality: Column) -> list[Column]:
    """`values`, with empty cells where `quality` is bad."""
    texts, codes = quality.distinct
    word = (_split_name(quality.name) or ("", quality.name))[1]
    flag = re.fullmatch(FLAG_NAMES, word) and re.search("good|bad|(in)?valid|questionable", word)
    scheme = scheme_of(flag[0] if flag else word, texts)
    verdicts = [judge(text, scheme) for text in texts]
    numbers = [index for index, text in enumerate(texts) if parse_number(text) is not None]
    # Numbers among which none is good are something else, such as the kind of a GPS fix.
    has_good = any(
        text and verdict is Quality.GOOD for text, verdict in zip(texts, verdicts, strict=True)
    )
    if len(numbers) > _MOST_CODES or not (scheme or has_good):
        for index in numbers:
            verdicts[index] = Quality.UNKNOWN
    if unknown := [t for t, v in zip(texts, verdicts, strict=True) if v is Quality.UNKNOWN]:
        advice = "If some mean a bad value, replace them with Bad."
        if "0" in unknown:
            advice = '0 is good in OPC UA and bad in OPC DA: name the column "StatusCode" for the '
            advice += 'first, "OPCQuality" for the second, or "Valid" if 1 is good and 0 bad.'
        table.note(
            f"{quoted(quality.name)} has quality codes that are not understood, and their values "
            f"are kept: {listed(unknown)}. {advice}"
        )
    bad = np.array([verdict is Quality.BAD for verdict in verdicts])[codes]
    if not bad.any():
        return values
    table.note(
        f"Took {counted(bad.sum() * len(values), 'value')} of bad quality as missing, "
        f"such as {table.quote(quality, bad)}."
    )
    return [
        value.with_cells(
            "" if is_bad else cell
            for cell, is_bad in zip(value.cells(), bad.tobytes(), strict=True)
        )
        for value in values
    ]


def apply_quality_columns(table: Table, keys: Sequence[str], wanted: Sequence[str]) -> Table:
    """Apply `Vib Quality` to `Vib`, and a plain `Quality` to the values of its row."""
    # A name that is not a column may yet be the end of some: see `tag_paths`.
    used, fixed = [table.find(name) for name in wanted], [table.find(name) for name in keys]
    named = {column: name for column in table.columns if (name := _split_name(column.name))}
    qualities = {
        c: subject for c, (subject, word) in named.items() if _is_quality(c, subject, word)
    }
    if not qualities:
        return table
    by_name = {re.sub(r"\W*(?:value|wert)\W*$", "", bare(c.name)): c for c in table.columns}
    plain = Counter(compact(c.name) for c, subject in qualities.items() if not subject)
    checked = {column: column for column in table.columns}
    for quality, subject in qualities.items():
        place = table.columns.index(quality)
        if plain[compact(quality.name)] > 1:  # each follows its own value
            targets = table.columns[place - 1 : place]
        elif subject in by_name:
            targets = [by_name[subject]]
        else:
            targets = [] if subject or quality in used else _readings(table, used)
        targets = [c for c in targets if c not in (*fixed, *qualities)]
        if targets := [c for c in targets if c in used or None in used or not used]:
            values = without_bad_values(table, [checked[c] for c in targets], quality)
            checked |= zip(targets, values, strict=True)
    return replace(table, columns=list(checked.values()))


def _split_name(name: str) -> tuple[str, str] | None:
    """The name of the column that a quality is for, and the word for the quality."""
    spaced = caseless(re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name[:200]))
    words = list(re.finditer(r"[^\W_]+", spaced))
    for size in 3, 2, 1:
        for some in (words[-size:], words[:size]) if len(words) >= size else ():
            if re.fullmatch(_NAME, word := "".join(found[0] for found in some)):
                rest = f"{spaced[: some[0].start()].rstrip(' _.:/-([')}"
                rest = rest or spaced[some[-1].end() :].strip(" _.:/-()[]")
                return bare(rest), word
    found = re.fullmatch(r"(.+?)(quality|qualität)", compact(spaced))
    return (found[1], found[2]) if found else None


def _is_quality(column: Column, subject: str, word: str) -> bool:
    """`Status` is as often the machine's, so it must hold what only a quality would."""
    if not re.fullmatch(f"{_CODES[-1]}|ok", word):
        return True
    if word == "ok":
        return bool(subject)
    texts = column.distinct[0]
    marks = re.compile(r"(?:status)?(?:good|bad|uncertain).*|192|0x[048c]\w{7}|2\d{9}", re.I)
    return len(texts) <= _MOST_CODES and any(map(marks.fullmatch, texts))


def _readings(table: Table, used: list[Column | None]) -> list[Column]:
    """The columns that are `used`, and those of numbers that can hardly be the time or the unit."""
    kinds = {c: kind for c in table.columns if (kind := usual_kind(c.sample[:20])) in VALUES}
    keys = re.compile(rf"{DATE_NAME.pattern}|time|zeit|hours|cycle|^(?:t|age|unit|\w*id)$")
    numbers = [column for column in list(kinds)[1:] if kinds[column] == "number"]
    readings = [column for column in numbers if not keys.search(caseless(column.name))]
    return [column for column in table.columns if column in used or column in readings]
