"""Numbers with different suffixes or units, brought to one unit or refused."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.tables.cells.units import SCALES, SCALES_OR_UNITS, Unit, parse_unit
from edge_agent.tables.table import Column, Integers, Mask, Table, WrongKind
from edge_agent.text import listed, quoted


class MixedUnits(WrongKind):
    """A column has units that cannot be converted into each other."""


def stated_unit(column: Column) -> str:
    """The unit in a column's units row, or in brackets after its name."""
    bracket = re.search(r"[(\[]([^(\[]+)[)\]]$", column.name)
    text = column.units.strip("[]()") or (bracket[1] if bracket else "")
    text = unicodedata.normalize("NFKC", text.strip())
    return text if text not in ("-", "\u2013", "1", "#") and parse_unit(text) else ""


def common_unit(units: Sequence[str]) -> tuple[str, list[float]] | None:
    """The unit to convert to, and each one's factor. None if they measure different things.

    It is the one without a prefix, if that is among them, and else the smallest.
    """
    parsed = [unit for text in units if (unit := parse_unit(text))]
    if len(parsed) < len(units) or len({unit.base for unit in parsed}) != 1:
        return None
    target = min(parsed, key=lambda unit: (unit.factor != 1, unit.factor))
    return units[parsed.index(target)], [unit.factor / target.factor for unit in parsed]


def rescale(values: Floats, factor: float) -> Floats:
    """Rounded to 15 digits, so that 1.11 k is exactly the 1110 that a file would hold."""
    if factor == 1:
        return values
    return np.fromiter((float(f"{value * factor:.15g}") for value in values), float, len(values))


def apply_suffixes(
    table: Table, column: Column, values: Floats, suffixes: list[str], codes: Integers
) -> str | None:
    """Convert `values` in place, and return their unit.

    `codes` has each cell's index in `suffixes`, whose first is "" for a bare number. Returns None
    if a few cells have a unit that the rest give no meaning to; they count as missing.
    """
    name, units = quoted(column.name), suffixes[1:]
    bare = (codes == 0) & ~np.isnan(values)
    factors = [1.0, *(SCALES.get(unit) or SCALES_OR_UNITS.get(unit, 0.0) for unit in units)]
    stated = stated_unit(column)
    if all(factors) and stated not in units and _are_scales(values, units, factors, codes):
        target = stated
        scales = (f"{quoted(unit)} as times {factors[i]:g}" for i, unit in enumerate(units, 1))
        table.note(f"In {name}, read {listed(scales)}.")
    elif stated and bare.any() and (common := common_unit([stated, *units])):
        target, factors = stated, [factor / common[1][0] for factor in common[1]]
        table.note(f"In {name}, numbers in {listed(units)} are read in {stated}.")
    else:
        if np.count_nonzero(codes) <= min(max(2, bare.sum() / 10), bare.sum() - 1):
            return None
        if (common := common_unit(units)) is None:
            other = next(i for i in range(2, len(suffixes)) if not common_unit(suffixes[1 : i + 1]))
            raise _mixed(table, column, codes == 1, codes == other)
        target, factors = common[0], [1.0, *common[1]]
        could_differ = target in SCALES_OR_UNITS or (parse_unit(target) or Unit("", 1)).factor != 1
        if (could_differ or len(units) > 1) and _step(values, factors, codes) > 1:
            raise _mixed(table, column, bare, codes > 0)
        if len(units) > 1:
            table.note(f"{name} mixes {listed(units)}. All are converted to {target}.")
        else:
            table.note(f"In {name}, the {quoted(target)} after numbers is left off, as their unit.")
    for code, factor in enumerate(factors):
        if factor != 1:
            values[codes == code] = rescale(values[codes == code], factor)
    return target


def _are_scales(values: Floats, units: list[str], factors: list[float], codes: Integers) -> bool:
    """Whether `K` is a thousand and not kelvin. The bare numbers next to it show which."""
    if len(units) > 1 or units[0] in SCALES:
        return "%" not in units
    as_unit = _step(values, [1.0, 1.0], codes)
    return _step(values, factors, codes) < as_unit or (units == ["K"] and as_unit > 0.2)


def _step(values: Floats, factors: list[float], codes: Integers) -> float:
    """The usual jump between a bare number and its neighbour with a suffix, in powers of ten."""
    usable = np.abs(values) > 0
    sizes = np.log10(np.abs(values[usable]) * np.array(factors)[codes[usable]])
    steps = np.abs(np.diff(sizes))[np.diff(codes[usable] == 0)]
    return float(np.median(steps)) if len(steps) else 0.0


def _mixed(table: Table, column: Column, one: Mask, other: Mask) -> MixedUnits:
    return MixedUnits(
        f"{table.source}: {quoted(column.name)} mixes units: it has {table.quote(column, one)} "
        f"and {table.quote(column, other)}. Export it in one unit, without formatting."
    )


def convert_between_tables(found: Sequence[tuple[Table, Column, Floats, str]]) -> None:
    """Bring one sensor's values from several tables to one unit, in place."""
    first: dict[str, tuple[Table, Column]] = {}
    for table, column, _, unit in found:
        if unit:
            first.setdefault(unit, (table, column))
    if len(first) < 2:
        return
    if (common := common_unit(list(first))) is None:
        places = (f"{unit} in {table.unit or table.source}" for unit, (table, _) in first.items())
        raise MixedUnits(
            f"{quoted(found[0][1].name)} mixes units: {', '.join(places)}. "
            "Export all in one unit, or write that unit in the same way."
        )
    factors = dict(zip(first, common[1], strict=True))
    for table, column, values, unit in found:
        if factors.get(unit, 1) != 1:
            values[:] = rescale(values, factors[unit])
            table.note(f"{quoted(column.name)} is converted from {unit} to {common[0]}.")
