"""Whether to go on believing that a machine is stopped.

A running tag that is sent by exception holds until it changes. If that one message is lost, the
asset would make no reading for good, and would not turn stale while its other tags arrive.
"""

import math
from dataclasses import dataclass

from edge_agent.inputs.formats.base import Reporting
from edge_agent.inputs.mapping import Update

_METER_STEPS = 2  # one step may be the last of the run, sent after the stop


@dataclass(slots=True)
class StopCheck:
    flag: str
    meter: str | None
    hold: float
    interrupted: bool = False
    """Whether the agent was offline since the flag was last sent."""
    _sequenced: bool = False
    _reported: float | None = None
    _now: float = 0.0
    _age: float = math.inf
    _steps: int = 0

    def note(self, update: Update, now: float) -> None:
        self._now = now
        if self.meter in update.values:
            age = update.values[self.meter or ""]
            self._steps, self._age = self._steps + (age > self._age), age
        if self.flag in update.values:
            self._reported, self._steps, self.interrupted = now, 0, False
            self._sequenced = update.reporting is Reporting.SEQUENCED
        elif self._reported is None:
            self._reported = now

    @property
    def doubt(self) -> str | None:
        """Why a start may have been missed. An hour meter that stands still proves the stop."""
        if self._sequenced and not self.interrupted:
            return None
        if self.meter:
            return "the age has gone on since" if self._steps >= _METER_STEPS else None
        if self.interrupted:
            return "the agent has been offline since"
        old = self._reported is not None and self._now - self._reported > self.hold
        return "that is longer ago than hold" if old else None
