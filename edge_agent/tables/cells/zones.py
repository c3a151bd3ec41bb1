"""The time zone that a cell or a column's name states. No numpy."""

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_HOURS_AHEAD = {
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "EST": -5, "EDT": -4, "MST": -7},
    **{"MDT": -6, "PST": -8, "PDT": -7},
}
_AMBIGUOUS = "CST|CDT|IST|BST|AST|ADT|GST|SST"
"""Each of these names several zones."""
_ABBREVIATION = "|".join([*_HOURS_AHEAD, _AMBIGUOUS])
ZONE_IN_NAME = re.compile(
    r"(?<![A-Za-z])(?:(?i:UTC|GMT) ?[-+\u2212] ?\d\d?(?:[:.]?\d\d?)?|[-+]\d\d:\d\d"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US)/[\w/+-]+"
    rf"|(?:{_ABBREVIATION})(?:/[A-Z]{{3,4}})?|(?i:UTC|GMT))(?![A-Za-z])"
)
"""As in `Date Time, GMT-07:00`, `Time (CET)` and `time_utc`."""


def parse_zone(name: str) -> tzinfo | None:
    """An offset, an IANA name or an abbreviation. None if it is unknown, or names several zones."""
    name = name.replace(" ", "").replace("\u2212", "-")
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if name in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[name]))
    if offset := re.fullmatch(r"(?i:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift)
    if "/" in name:
        with suppress(LookupError, ValueError, OSError):
            return ZoneInfo(name)
    return None
