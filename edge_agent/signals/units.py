"""Units of time, and their length in seconds."""

import math
import re

from edge_agent.errors import UserError
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Columns

HOUR, DAY, YEAR = 3600.0, 86_400.0, 365 * 86_400.0
SECONDS = {
    name: seconds
    for seconds, names in {
        0.001: "ms millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        HOUR: "h hr hrs hour hours",
        DAY: "d day days",
        7 * DAY: "week weeks",
        YEAR: "year years",
    }.items()
    for name in names.split()
}
DATE_NAME = re.compile(r"(?<![a-z])(?:date|datum|fecha|ts|utc|epoch|unix)|stamp|stempel|日")
"""Part of the name of a column that can hardly hold ages."""


def parse_duration(text: object) -> float:
    """Seconds, from text such as "90s" or "1.5h"."""
    found = re.fullmatch(r"(\d+\.?\d*) ?([a-z]+)", str(text))
    seconds = float(found[1]) * SECONDS.get(found[2], 0) if found else 0
    if not 0 < seconds < math.inf:
        raise UserError('Give a duration with its unit: "30s", "10min", "1h" or "2d".')
    return seconds


def format_duration(seconds: float) -> str:
    """As `parse_duration` reads it, to three figures, in the largest unit up to hours."""
    unit = next((name for name in ("h", "min", "s") if seconds >= SECONDS[name]), "ms")
    return f"{three_figures(seconds / SECONDS[unit])}{unit}"


def three_figures(number: float) -> str:
    """Without an exponent."""
    return f"{float(f'{number:.3g}'):.12f}".rstrip("0").rstrip(".")


def seconds_in(time_unit: str) -> float | None:
    """The length of a unit such as "hours" or "run_time_h". None for cycles and the like."""
    lengths = {SECONDS[w] for w in re.findall("[a-z]+", time_unit.lower()) if w in SECONDS}
    return lengths.pop() if len(lengths) == 1 else None


def unit_seconds(profile: Profile) -> float | None:
    return HOUR if profile.columns.dated else seconds_in(profile.time_unit)


def unit_of_age(columns: Columns, named: str) -> str:
    """What payloads call the unit of age. Dates are counted in hours, whatever was `named`."""
    if columns.dated:
        return named if seconds_in(named) in (None, HOUR) and named != columns.time else "hours"
    # Without data, only the column's name can show that it will hold dates.
    holds_dates = columns.dated is None and DATE_NAME.search(columns.time.casefold())
    return "hours" if holds_dates and named == columns.time else named
