"""The options of the table reader. One that is left at None is detected from the file."""

import codecs
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from re import fullmatch
from zoneinfo import ZoneInfo, available_timezones

from edge_agent.errors import UserError, did_you_mean
from edge_agent.options import OptionSet, Range, option

DATE_ORDERS = ("dmy", "mdy", "ymd")
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions(OptionSet):
    encoding: str | None = option("The file's encoding, such as cp1252.", "NAME")
    separator: str | None = option(
        "The column separator: one character, or comma, semicolon, tab, pipe or space.", "CHAR"
    )
    decimal: str | None = option("The decimal mark.", choices=(".", ","))
    date_order: str | None = option("How to read a date like 01/02/03.", choices=DATE_ORDERS)
    time_zone: str | None = option(
        "The time zone of dates that have none, such as Europe/Berlin or +01:00.  [default: UTC]",
        "ZONE",
    )
    time_as: str | None = option(
        "Whether numbers in the time column are ages, or spreadsheet or Unix dates.",
        choices=("age", "date"),
    )
    header_row: int | None = option(
        "The line of the column names, from 1; 0 if there is none.", "LINE", within=Range(0)
    )
    sheet: str | None = option("The sheet of an xlsx workbook; '*' for all.", "NAME")
    missing: tuple[str, ...] = option(
        "A word or number that means no value, such as -9999. Repeatable.", "WORD", default=()
    )
    tag_column: str | None = option("With one tag a row: the column of tag names.", "COL")
    value_column: str | None = option("With one tag a row: the column of values.", "COL")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise UserError(
                    f'--encoding "{self.encoding}" is not known. '
                    "Give a name such as utf-8, utf-16, cp1252, cp1251, shift_jis or gb18030."
                ) from None
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise UserError(
                f'--separator is "{self.separator}". '
                "Give one character, or comma, semicolon, tab, pipe or space."
            )
        self.zone()

    @property
    def delimiter(self) -> str | None:
        """The separator as one character. A space stands for any run of blanks."""
        return None if self.separator is None else SEPARATORS.get(self.separator, self.separator)

    def zone(self) -> tzinfo:
        name = self.time_zone
        if name is None or name.upper() in ("UTC", "GMT", "Z"):
            return UTC
        if offset := fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
            shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-shift if offset[1] == "-" else shift)
        try:
            return ZoneInfo(name)
        except (LookupError, ValueError, OSError):
            raise UserError(
                f'--time-zone "{name}" is not known.{did_you_mean(name, available_timezones())} '
                "Give a name such as Europe/Berlin, or an offset such as +01:00."
            ) from None
