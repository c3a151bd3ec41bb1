"""Warning and critical levels on the probability of failure within a lead time.

A level is raised once the probability has stayed at or above it for the raise delay. It is
cleared once the probability has stayed under `hysteresis` times the level for the clear delay.
Delays are in age, not in readings, so the rule means the same at any sampling rate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from edge_agent.errors import UserError


@dataclass(frozen=True, kw_only=True)
class AlarmRule:
    lead_time: float | None = None
    """How far ahead the alarm looks. None: a tenth of the model's typical life."""
    warning: float = 0.2
    critical: float = 0.6
    hysteresis: float = 0.5
    raise_delay: float | None = None
    """None: a twentieth of the lead time."""
    clear_delay: float | None = None
    """None: the lead time."""

    def __post_init__(self) -> None:
        if self.lead_time is not None and not 0 < self.lead_time < math.inf:
            raise UserError(f"lead_time is {self.lead_time}. Give a time above 0.")
        if not 0 < self.warning <= self.critical <= 1:
            raise UserError(
                f"warning is {self.warning} and critical is {self.critical}. "
                "They are probabilities: set 0 < warning <= critical <= 1."
            )
        if not 0 < self.hysteresis <= 1:
            raise UserError(f"hysteresis is {self.hysteresis}. Give a share above 0, up to 1.")
        for name, delay in ("raise_delay", self.raise_delay), ("clear_delay", self.clear_delay):
            if delay is not None and not 0 <= delay < math.inf:
                raise UserError(f"{name} is {delay}. Give a time of 0 or more.")

    def next(self, was: "AlarmState", probability: float, step: float, lead: float) -> "AlarmState":
        """The state after a forecast of `probability`, made `step` after the one before."""
        reached = (probability >= self.warning) + (probability >= self.critical)
        eased = probability / self.hysteresis
        held = (eased >= self.warning) + (eased >= self.critical)
        if reached > was.level:
            # The step counts in full: where readings are rare, a second one would come too late.
            waited = max(was.waited, 0.0) + step
            delay = lead / 20 if self.raise_delay is None else self.raise_delay
            return AlarmState(reached, 0.0) if waited >= delay else AlarmState(was.level, waited)
        if held < was.level:
            waited = min(was.waited, 0.0) - step
            delay = lead if self.clear_delay is None else self.clear_delay
            return AlarmState(held, 0.0) if -waited >= delay else AlarmState(was.level, waited)
        return AlarmState(was.level, 0.0)


class AlarmState(NamedTuple):
    level: int = 0
    """0 none, 1 warning, 2 critical."""
    waited: float = 0.0
    """For how long a higher level has been due; negative for a lower one."""
