"""The grammar of one cell as a length of time, such as `1d 03:00:05`. No numpy."""

import re

_NUMBER = r"(\d{1,9}(?:[.,]\d+)?)"
# As battery cyclers, Python, pandas, Slurm and .NET write it.
_CLOCK = re.compile(
    r"(?:(\d{1,6})(?: ?(?:d|days?|tage?),? ?|[-.]| +))?"
    r"(\d{1,6}):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?",
    re.IGNORECASE,
)
# As ISO 8601 (P1DT3H), PLCs (T#1d3h) and dashboards (1 day 3 hours) write it.
_TERMS = re.compile(
    r"(?:P|L?T(?:IME)?#)?"
    + "".join(
        rf"(?:{_NUMBER} ?(?:{names})(?![a-su-z])[ ,_]*)?{then}"
        for names, then in (
            ("w|weeks?", ""),
            ("d|days?", "T?"),
            ("h|hrs?|hours?", ""),
            ("m|mins?|minutes?", ""),
            ("s|secs?|seconds?", ""),
            ("ms", ""),
        )
    ),
    re.IGNORECASE,
)


def parse_duration(cell: str, fewest_terms: int = 1) -> float | None:
    """Seconds. With `fewest_terms` 2, `5 h` is left to be read as a number with a unit."""
    lengths: tuple[float, ...]
    if found := _CLOCK.fullmatch(cell):
        lengths = (86_400, 3600, 60, 1)
        if found[1] and int(found[2]) > 23:
            return None
    elif found := _TERMS.fullmatch(cell):
        lengths = (604_800, 86_400, 3600, 60, 1, 0.001)
        terms = sum(map(bool, found.groups()))
        has_months = cell[:1] in "Pp" and found[4] and "T" not in cell.upper()
        if has_months or terms < (fewest_terms if cell[:1].isdigit() else 1):
            return None
    else:
        return None
    numbers = (float(number.replace(",", ".")) for number in found.groups("0"))
    return sum(number * length for number, length in zip(numbers, lengths, strict=True))
