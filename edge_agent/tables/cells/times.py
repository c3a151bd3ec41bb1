"""One cell as a point in time, for a caller that has no column to compare it with. No numpy."""

from datetime import UTC, datetime, timedelta, tzinfo

from edge_agent.tables.cells.dates import UNAMBIGUOUS, possible_days, split_datetime
from edge_agent.tables.cells.numbers import parse_number
from edge_agent.tables.cells.numeric_dates import SERIAL, date_count_of
from edge_agent.tables.cells.zones import parse_zone


def parse_time(
    cell: str | float, zone: tzinfo = UTC, date_order: str | None = None
) -> float | None:
    """Seconds since 1970 in UTC, or None if the cell is no date or could be several.

    A number may be Unix time in s, ms, µs or ns, Windows file time or .NET ticks, from 1990 to
    2100. `zone` applies to text that names none. `date_order` is dmy, mdy or ymd.
    """
    if isinstance(cell, str) and (parts := split_datetime(cell.strip())) and parts.day:
        days = possible_days(parts.day)
        order = UNAMBIGUOUS if UNAMBIGUOUS in days else date_order
        if order is None and (parts.day.count(".") >= 2 or any(map(str.isalpha, parts.day))):
            order = "dmy"
        # Unless the user says so, a year of two digits is not taken to come first.
        fitting = {
            day for own, day in days.items() if own == order or (order is None and own != "ymd")
        }
        own_zone = parse_zone(parts.zone) if parts.zone else zone
        if len(fitting) != 1 or own_zone is None:
            return None
        since = timedelta(days=fitting.pop(), microseconds=parts.clock or 0)
        return (datetime(1970, 1, 1, tzinfo=own_zone) + since).timestamp()
    number = parse_number(cell.strip()) if isinstance(cell, str) else cell
    if number is None or not 0 < number < 1e20:
        return None
    count = date_count_of(number)
    return None if count is None or count == SERIAL else float(count.seconds(number))
