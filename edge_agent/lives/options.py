"""The options that name a maintenance log and say which of its rows matter. No numpy."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from edge_agent.errors import UserError
from edge_agent.options import OptionSet, option

Kind = Literal["failure", "replacement", "repair"]
KINDS: tuple[Kind, ...] = ("failure", "replacement", "repair")
"""Where rows disagree about one job, the earlier kind in this list holds."""


class Pattern(NamedTuple):
    kind: Kind
    text: str
    """As the user wrote it."""
    terms: tuple[tuple[str, str], ...]
    """Columns and their patterns. A row must match them all."""


@dataclass(frozen=True, kw_only=True)
class EventOptions(OptionSet):
    events: Sequence[Any] = option("A maintenance log. Repeatable.", "FILE", default=())
    failure: tuple[str, ...] = option(
        "The log's rows that end a life as a failure. * is a wildcard, case is ignored, and & "
        "joins two conditions. Repeatable.",
        "COL=PATTERN",
        default=(),
    )
    replacement: tuple[str, ...] = option(
        "The log's rows that end a life. It is a failure only if the threshold was reached, or a "
        "--failure row has the same unit and time. Repeatable.",
        "COL=PATTERN",
        default=(),
    )
    repair: tuple[str, ...] = option(
        "The log's rows that set the wear back by an unknown amount, such as a cleaning. "
        "Repeatable.",
        "COL=PATTERN",
        default=(),
    )
    event_unit: str | None = option("The log's column of machines.  [default: detected]", "COL")
    event_time: str | None = option(
        "The log's column of times, or its two as START,END.  [default: detected]", "COL"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.patterns()

    def patterns(self) -> list[Pattern]:
        return [_parse(kind, text) for kind in KINDS for text in getattr(self, kind)]


def _parse(kind: Kind, text: str) -> Pattern:
    first, sign, rest = text.partition("=")  # "&" may also be part of a name, as in "O&M code"
    value, *others = re.split(r"&(?=[^&=]+=)", rest)
    parts = [(first, sign, value), *(other.partition("=") for other in others)]
    if not all(column.strip() and sign for column, sign, _ in parts):
        raise UserError(
            f'--{kind} "{text}" is not COL=PATTERN. Name a column of the log and what it holds in '
            f"those rows, as in --{kind} 'action=*filter*'."
        )
    return Pattern(kind, text, tuple((column.strip(), value.strip()) for column, _, value in parts))
