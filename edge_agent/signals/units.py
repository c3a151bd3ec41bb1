"""Units of time, and their length in seconds."""

import math
import re

from edge_agent.errors import UserError
from edge_agent.prognosis.profile import Profile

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
