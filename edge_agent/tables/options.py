"""What a file cannot say about itself. Every choice left at None is worked out from the file."""

import codecs
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from re import fullmatch
from zoneinfo import ZoneInfo, available_timezones

from edge_agent.errors import UserError, did_you_mean

DATE_ORDERS = ("dmy", "mdy", "ymd")
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    encoding: str | None = None
    separator: str | None = None
    """One character, or a name from `SEPARATORS`. A space stands for any run of blanks."""
    decimal: str | None = None
    date_order: str | None = None
    time_zone: str | None = None
    """The zone of dates that name none: `Europe/Berlin` or `+01:00`. None: UTC."""
    time_as: str | None = None
    """Whether numbers in the time column are an `age`, or a `date` as a serial or Unix time."""
    header_row: int | None = None
    """The line that holds the column names, from 1. 0: there is none."""
    sheet: str | None = None
    """`*` reads every sheet, as if each were a file."""
    missing: tuple[str, ...] = ()
    """More spellings of a missing value, such as `-9999`."""
    tag_column: str | None = None
    """In a file with one tag a row, the column of tag names."""
    value_column: str | None = None

    def __post_init__(self) -> None:
        given = self.missing if isinstance(self.missing, list | tuple | set) else [self.missing]
        object.__setattr__(self, "missing", tuple(str(word) for word in given))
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
        if self.decimal not in (None, ".", ","):
            raise UserError(f'--decimal is "{self.decimal}". Give "." or ",".')
        if self.date_order not in (None, *DATE_ORDERS):
            raise UserError(f'--date-order is "{self.date_order}". Give dmy, mdy or ymd.')
        if self.time_as not in (None, "age", "date"):
            raise UserError(f'--time-as is "{self.time_as}". Give age or date.')
        if self.header_row is not None and self.header_row < 0:
            raise UserError(
                f"--header-row is {self.header_row}. Give a line number, or 0 for no header."
            )
        self.zone()

    @property
    def delimiter(self) -> str | None:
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
