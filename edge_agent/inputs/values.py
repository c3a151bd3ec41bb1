"""Numbers and times in a payload, read by the grammar of a file's cells.

A file settles what one cell leaves open by looking at its whole column. A message cannot, so what
could be read in two ways is refused.
"""

import math
from datetime import UTC

from edge_agent.errors import RejectedReading
from edge_agent.prognosis.reading import parse_timestamp
from edge_agent.tables.cells.dates import UNAMBIGUOUS, possible_days, split_datetime
from edge_agent.tables.cells.numbers import SWITCHES, is_missing, parse_number
from edge_agent.tables.cells.times import parse_time

DATE_ORDERS = ("dmy", "mdy", "ymd")
_LONGEST = 400


def plant_value(value: object) -> object:
    """Text or a flag as a number, or None if it says "no value". Anything else stays as it is."""
    if isinstance(value, bool):
        return float(value)
    if not isinstance(value, str) or len(text := value.strip()) > _LONGEST:
        return value
    if text[4:5] == text[7:8] == "-" and text[:4].isdigit():
        return value  # an ISO date, which is the usual text
    if "_" not in text:  # Python alone reads 1_0 as ten
        try:
            number = float(text)
        except ValueError:
            pass
        else:
            if math.isfinite(number) or not is_missing(text):
                return number
    if is_missing(text):
        return None
    # 1,234 is a thousand or one, by country.
    if (parsed := parse_number(text)) is not None and parsed == parse_number(text, ","):
        return parsed
    return SWITCHES.get(text.lower(), value)


def stamp(name: str, value: object, order: str | None = None) -> float | None:
    """A message's time, as `read_date` gives it. None if it has none."""
    if isinstance(value, str) and plant_value(value) in (None, 0):
        return None
    return None if value is None or value == 0 else read_date(name, value, order)


def read_date(name: str, value: object, order: str | None = None) -> float:
    """Seconds since 1970, from a date or from a count in s, ms, us or ns. No zone means UTC."""
    if isinstance(value, str):
        return _text_date(name, value.strip(), order)
    if isinstance(value, int | float) and 1e11 <= value < 1e20:
        # Among the counts are dates without separators, such as 20250301143000.
        seconds = parse_time(value) or parse_time(f"{value:.0f}")
        value = seconds or value / 1000 ** (int(math.log10(value) - 8) // 3)
    return parse_timestamp(name, value)


def order_shown_by(value: object) -> str | None:
    """The order of day and month, if this date is valid in only one, as 31/03/2025 is."""
    if not isinstance(value, str) or value[:4].isdigit():
        return None
    parts = split_datetime(value.strip())
    orders = list(possible_days(parts.day)) if parts and parts.day else []
    return orders[0] if len(orders) == 1 and orders != [UNAMBIGUOUS] else None


def _text_date(name: str, text: str, order: str | None) -> float:
    if not text.replace(".", "", 1).isdigit():
        try:
            return parse_timestamp(name, text)  # ISO 8601, which is usual and quick
        except RejectedReading:
            pass
    if (seconds := parse_time(text, UTC, order)) is not None:
        return parse_timestamp(name, seconds)
    if isinstance(number := plant_value(text), float) and text.lower() not in SWITCHES:
        return read_date(name, number)
    if any(parse_time(text, UTC, other) is not None for other in DATE_ORDERS):
        cause = f"is not in the order {order}" if order else "has day and month in either order"
        raise RejectedReading(
            "bad_time",
            f'"{name}" is {text!r:.60}, which {cause}. Send the year first, as in '
            '"2025-03-01 14:30:00", or set the asset\'s date_order to "dmy", "mdy" or "ymd".',
        )
    return parse_timestamp(name, text)
