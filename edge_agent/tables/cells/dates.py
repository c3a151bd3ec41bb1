"""The grammar of one cell as a date, a time of day, or both. No numpy.

One cell cannot say which number of 01/02/2024 is the day. `possible_days` lists the readings, and
the column as a whole decides.
"""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
UNAMBIGUOUS = ""
"""Stands for the order of a date that can be read in one way only."""

_DAY_ZERO = date(1970, 1, 1).toordinal()
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_FILLER = re.compile(
    r"(?:mon|tues?|wed(?:nes)?|thur?s?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so"
    r"|st|nd|rd|th|of|de|at|um|t|l?dtl?|[年月日년월일]"
)
_CLOCK = re.compile(
    r"(?P<early>上午|下午|午前|午後|오전|오후)?\s*(?<!\d)(?P<h>\d{1,6}):(?P<m>\d\d?)"
    r"(?::(?P<s>\d\d?)(?:[.,:](?P<part>\d+))?)?(?!\d)\s*(?:(?P<meridiem>[ap])\.?\s?m\b\.?)?",
    re.IGNORECASE,
)
_AFTERNOON = ("p", "P", "下午", "午後", "오후")
_ZONE = re.compile(
    r"(?:(?:UTC|GMT)?\s?(?P<offset>[+-]\d\d?(?::?\d\d)?)(?:\s?[\[(].*[\])]|\s[A-Z]{3,4})?"
    r"|(?P<name>[Zz]|[A-Z]{3,4}|[A-Z][a-z]+/[\w/-]+))(?=$|\s\d{4}$)"
)
# Other ways to write the time of day. The groups are the date, hour, minute and second.
_OTHER_CLOCKS = (
    re.compile(r"^(\d{8})[T _-]?(\d\d)(\d\d)(\d\d)?(?!\d)"),
    re.compile(r"^(\d+[-./_ ]\w+?[-./_ ]\d+)[T _.-]+(\d\d?)[-._h](\d\d)(?:[-._](\d\d))?(?!\d)"),
    re.compile(r"()(\d+)\s?[時时시]\s?(\d+)\s?[分분](?:\s?(\d+)\s?[秒초])?"),
    re.compile(r"()(?<=[ T])(\d\d?)()()(?=\s?[AaPp][Mm]$)"),
    re.compile(r"()(?<=\d{4}):(\d\d):(\d\d)(?::(\d\d))?"),
)
_USUAL = re.compile(r"(\d+[-./]\d+[-./]\d+)[ T](\d\d?):([0-5]\d)(?::([0-5]\d))?(Z|[+-]\d\d:\d\d|)")


class DateTime(NamedTuple):
    day: str
    """The date as it is written, for `possible_days`. Empty if the cell has none."""
    clock: int | None
    """Microseconds since midnight. Without a date it may be a duration of any length."""
    zone: str = ""


def split_datetime(cell: str) -> DateTime | None:
    """Split a cell into date, time of day and zone. None if it is neither date nor time."""
    if (usual := _USUAL.fullmatch(cell)) and int(usual[2]) < 24:
        seconds = int(usual[2]) * 3600 + int(usual[3]) * 60 + int(usual[4] or 0)
        return DateTime(usual[1], seconds * SECOND, usual[5]) if possible_days(usual[1]) else None
    if len(cell) > 80:
        return None
    text = unicodedata.normalize("NFKC", cell).removeprefix("'")
    for pattern in _OTHER_CLOCKS:
        text = pattern.sub(lambda at: f"{at[1]} {at[2]}:{at[3] or 0}:{at[4] or 0}", text)
    found = _CLOCK.search(text)
    if found is None:
        return DateTime(text, None) if possible_days(text) else None
    clock, before, after, zone = (
        _microseconds(found),
        text[: found.start()],
        text[found.end() :],
        "",
    )
    # Some PLCs write the fraction of a second after a blank. In "Mar 14 06:00:00 25" it is a year.
    fraction = found["s"] and not found["part"] and re.match(r"(\d{1,9})(?:\s+|$|(?=Z))", after)
    if fraction and clock is not None and _is_fraction(before, after[fraction.end() :]):
        clock, after = clock + int(fraction[1].ljust(6, "0")[:6]), after[fraction.end() :]
    if named := _ZONE.match(after):
        zone, after = named["offset"] or named["name"], after[named.end() :]
    day = f"{before} {after}".strip()
    if clock is None or (day and (clock > DAY or not possible_days(day))):
        return None
    return DateTime(day, clock, zone)


def _is_fraction(before: str, rest: str) -> bool:
    return bool(possible_days(before.strip())) if before.strip() else not rest


def _microseconds(clock: re.Match[str]) -> int | None:
    hours, minutes, seconds = int(clock["h"]), int(clock["m"]), int(clock["s"] or 0)
    meridiem = clock["meridiem"] or clock["early"]
    if minutes > 59 or seconds > 60 or (meridiem and hours > 12):
        return None
    if meridiem:
        hours = hours % 12 + 12 * (meridiem in _AFTERNOON)
    part = int((clock["part"] or "").ljust(6, "0")[:6])
    return (hours * 3600 + minutes * 60 + seconds) * SECOND + part


@lru_cache(maxsize=4096)
def possible_days(text: str) -> dict[str, int]:
    """Days since 1970, for each order of day, month and year in which `text` is a date."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.casefold()))
    tokens = re.findall(r"[0-9]+|[^\W\d_]+|[^-\s./,_#]", unicodedata.normalize("NFC", plain))
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers and not _FILLER.fullmatch(token)]
    if len(words) == 1 and words[0] in _MONTH_OF:
        readings = _with_month_name(str(_MONTH_OF[words[0]]), numbers, tokens)
    else:
        readings = {} if words else _all_numbers(numbers, text)
    days = {order: _day(*fields) for order, fields in readings.items()}
    return {order: day for order, day in days.items() if day is not None}


def _with_month_name(
    month: str, numbers: list[str], tokens: list[str]
) -> dict[str, tuple[str, str, str]]:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return {UNAMBIGUOUS: (numbers[0], month, "1")}
    if len(numbers) != 2:
        return {}
    first, last = numbers
    if len(first) == len(last) == 2 and (tokens[0], tokens[-1]) == (first, last):  # 25-Mar-14
        return {
            "dmy": (last, month, first),
            "mdy": (last, month, first),
            "ymd": (first, month, last),
        }
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return {UNAMBIGUOUS: (year, month, day)}


def _all_numbers(numbers: list[str], text: str) -> dict[str, tuple[str, str, str]]:
    if len(numbers) == 1 and len(digits := numbers[0]) == 8:
        return {UNAMBIGUOUS: (digits[:4], digits[4:6], digits[6:])}
    if re.fullmatch(r"(?:19|20)\d\d[-/]\d\d", text):
        return {UNAMBIGUOUS: (numbers[0], numbers[1], "1")}
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    if len(first) == 4:
        return {UNAMBIGUOUS: (first, second, third)}
    return {
        "dmy": (third, second, first),
        "mdy": (third, first, second),
        "ymd": (first, second, third),
    }


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return (
            date(full, int(month), int(day)).toordinal() - _DAY_ZERO if 1800 < full < 2300 else None
        )
    except ValueError:
        return None
