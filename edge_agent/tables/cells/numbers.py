"""The grammar of one cell as a number or a missing value. No numpy."""

import re
import unicodedata
from functools import lru_cache

SWITCHES = {"true": 1.0, "on": 1.0, "running": 1.0, "false": 0.0, "off": 0.0, "stopped": 0.0}
_NO_VALUE = re.compile(
    r"""[-\u2013\u2014?*._#/ ]* | [+-]?(?:nan|inf|infinity|\u221e|1\.\#\w+) | \#[^\d].* | err:\d+
    | n/?a | n\.[ad]\.? | <na> | nat | \(?(?:null|none|nil|empty|blank)\)? | \\n | missing | unknown
    | undefined | invalid(?:[ ]data)? | error | err | fault | fail(?:ed|ure)? | overflow | ovf
    | bad(?:[ _(:].*|[a-z]+)? | uncertain.* | questionable | stale | off-?line | disconnected
    | no[ _]?(?:data|value|result|sample|good[ ]data) | not[ ](?:connect(?:ed)?|available)
    | (?:i/o[ ])?time[ ]?out | (?:comm|calc|equip)[ ]?(?:fail|error|off)\w*
    | (?:over|under)[ ]?range | arc[ ]off-line | unit[ ]down | tag[ ]not[ ]found | \[-\d+\].*
    | [a-z]+[ ](?:fault|fail(?:ed|ure)?|error)
    | out[ ]of[ ](?:serv|range)\w* | shutdown | intf[ ]shut | scan[ ]off | pt[ ]created | configure
    """,
    re.VERBOSE | re.IGNORECASE,
)
_PLAIN = re.compile(r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+|d[+-]\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"([1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_LONGEST = 400
"""No number has more characters, and the patterns would take long to find that out."""


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or one of the words of historians, loggers and spreadsheets."""
    return _NO_VALUE.fullmatch(cell) is not None


@lru_cache(maxsize=1024)
def parse_number(cell: str, decimal: str = ".") -> float | None:
    """Read 1.5, 1,5, 1 234,5, (12) or 12-. Only a cell like 1,234 needs `decimal`."""
    if len(cell) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    text, sign = text.removeprefix("'"), 1.0
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1], -1.0
    elif text.startswith(("-", "+")):
        text, sign = text[1:], -1.0 if text[0] == "-" else 1.0
    elif text.endswith("-"):
        text, sign = text[:-1], -1.0
    grouped = _GROUPED.fullmatch(text)
    if grouped and not (grouped[2] == decimal and _PLAIN.fullmatch(text)):
        return sign * float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if _PLAIN.fullmatch(text):
        return sign * float(text.replace(",", ".").lower().replace("d", "e"))
    return None
