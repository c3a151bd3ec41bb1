"""One life of a part in a machine, and the machine's whole record."""

from dataclasses import dataclass
from typing import Literal

from edge_agent.prognosis.method import Floats

Began = Literal["new", "repaired", "unknown"]
Ended = Literal["failure", "replacement", "repair", "running"]


@dataclass(frozen=True, kw_only=True)
class Life:
    unit: str
    """The machine."""
    start: float
    end: float
    """Seconds since 1970 if the data have dates, or else the time column's numbers."""
    length: float
    """From start to end, in the model's time unit. With `--running`, stops do not count."""
    began: Began
    ended: Ended
    logged: bool = False
    """Whether a log, and not the readings alone, says that it ended."""
    failed_at: float | None = None
    """When the threshold was reached, as `start` is given. The work may have come later."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """A machine's readings through all its lives, after the running rule and the window."""

    name: str
    times: Floats
    """Shape (rows,), as `Life.start` is given."""
    ages: Floats
    """Shape (rows,), rising: the machine's age in the model's time unit."""
    readings: Floats
    conditions: Floats
    state: Floats | None = None
    stops: Floats
    """Shape (stops, 2): when each stop began and ended, as `times` is given."""
