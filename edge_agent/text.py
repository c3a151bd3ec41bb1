"""Names, cells and counts, as they appear in messages for people."""

from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import islice
from typing import SupportsInt


def printable(text: str) -> str:
    """Text from the wire, made safe for a log or a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def excerpt(text: str, longest: int = 60) -> str:
    """Text from a file, made fit for a terminal."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[: longest + 1])
    return shown if len(shown) <= longest else f"{shown[: longest - 3]}..."


def quoted(text: str) -> str:
    return f'"{excerpt(text)}"'


def listed(names: Iterable[str], most: int = 5) -> str:
    every = iter(names)
    shown = ", ".join(excerpt(name, 80) for name in islice(every, most))
    rest = sum(1 for _ in every)
    return f"{shown} and {rest} more" if rest else shown


def counted(number: SupportsInt, thing: str) -> str:
    return f"{number} {thing}{'' if number == 1 else 's'}"


def iso_time(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).isoformat().replace("+00:00", "Z")
