"""Units of measure and scale suffixes after a number, as in `1.01 kW` and `1.2k`. No numpy."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from edge_agent.tables.cells.numbers import parse_number

SCALES = {
    **{"k": 1e3, "Tsd": 1e3, "M": 1e6, "Mio": 1e6, "Bil": 1e9, "bn": 1e9, "Mrd": 1e9, "Tri": 1e12},
    **{"n": 1e-9, "u": 1e-6, "\u03bc": 1e-6},
}
"""Suffixes that dashboards and reports use to shorten a number."""
SCALES_OR_UNITS = {"K": 1e3, "Mil": 1e6, "G": 1e9, "B": 1e9, "T": 1e12, "m": 1e-3, "%": 1e-2}
"""Those that are units too: kelvin, mils, g, bytes, tesla, metres and percent."""

_UNIT = re.compile(
    r"""[-\u2013%\u2030#1] | [(\[].*[)\]] | .{0,6}[/°^].{0,6} | deg\w* | rpm | psi[ag]? | pp[mb]
    | [numkc\u03bc]?(?:m[23]?|s|g|n|nm|v|a|w|wh|ah|va|hz|pa|bar|l|j|ohm|\u03c9) | [cfkh] | db\w?
    | sec\w* | min(?:utes)? | hrs? | hours? | d | days? | cycles? | counts? | in | ips | mils?
    | ts | rn | utc | [ymdhs]{2,4}(?:[-./: ]+[ymdhs]{2,4})+ | text | string | units? | id""",
    re.VERBOSE | re.IGNORECASE,
)
_PREFIXES = {
    **{"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "h": 1e2},
    **{"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20},
    **{"Gi": 2.0**30, "Ti": 2.0**40},
}
_PREFIXED = re.compile(
    rf"({'|'.join(sorted(_PREFIXES, key=len))})"
    r"(m|g|s|N|Nm|S|B|(?i:v|a|w|wh|ah|va|var|hz|pa|bar|l|j|ohms?|\u03c9|bit))(/.+|·.+)?"
)
_SECONDS = {
    r"sec(?:ond)?s?": 1.0,
    r"min(?:ute)?s?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86_400.0,
    r"weeks?": 604_800.0,
}
_SYNONYMS = {"\u03c9": "ohm", "ohms": "ohm", "1/min": "rpm", "u/min": "rpm", "ips": "in/s"}
_SUFFIXED = re.compile(r"([-+\u2212]?[\d.,]{0,40}\d(?:[eE][-+]?\d+)?)(\s?)((?:[^\W\d]|[%°]).{0,9})")


class Unit(NamedTuple):
    base: str
    """The same for units that convert into each other, such as W and kW."""
    factor: float


def is_unit_of_measure(cell: str) -> bool:
    return _UNIT.fullmatch(unicodedata.normalize("NFKC", cell)) is not None


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit | None:
    """None if `text` is not known as a unit."""
    for pattern, seconds in _SECONDS.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return Unit("s", seconds)
    if found := _PREFIXED.fullmatch(text):
        base = "siemens" if found[2] == "S" else found[2].lower()
        return Unit(_SYNONYMS.get(base, base) + (found[3] or "").lower(), _PREFIXES[found[1]])
    if not is_unit_of_measure(text):
        return None
    base = re.sub(r"^deg(?:rees?)?|[°^ ]|(?<=cycle|count)s$|(?<=mil)s$", "", text.lower())
    return Unit(_SYNONYMS.get(base, base), 1.0)


def split_unit(cell: str, *, any_letter: bool = False) -> tuple[str, str] | None:
    """Split `12.5 mm`, `40%` or `1.2k` into the number and its suffix.

    `12A` is as likely a name, and is split only with `any_letter`.
    """
    found = _SUFFIXED.fullmatch(cell)
    if found is None or parse_number(found[1]) is None:
        return None
    suffix = unicodedata.normalize("NFKC", found[3])
    if len(suffix) == 1 and suffix.isalpha() and not (found[2] or any_letter or suffix in "kKM"):
        return None
    is_known = suffix in SCALES or suffix in SCALES_OR_UNITS or parse_unit(suffix)
    return (found[1], suffix) if is_known else None
