"""Units of time, and their length in seconds."""

import re

from edge_agent.prognosis.profile import Profile

SECONDS = {
    name: seconds
    for seconds, names in {
        0.001: "ms millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86_400.0: "d day days",
        604_800.0: "week weeks",
        31_536_000.0: "year years",
    }.items()
    for name in names.split()
}


def seconds_in(time_unit: str) -> float | None:
    """The length of a unit such as "hours" or "run_time_h". None for cycles and the like."""
    lengths = {SECONDS[w] for w in re.findall("[a-z]+", time_unit.lower()) if w in SECONDS}
    return lengths.pop() if len(lengths) == 1 else None


def unit_seconds(profile: Profile) -> float | None:
    return 3600.0 if profile.columns.dated else seconds_in(profile.time_unit)
