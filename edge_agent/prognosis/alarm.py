"""Warning and critical levels on the probability of failure within a lead time.

Each level has its own timer. It is raised once the probability has stayed at or above it for the
raise delay, and cleared once it has stayed under `hysteresis` times the level for the clear delay.

Timers count age, so the rule means the same at any sampling rate. Nothing is known of the time in
a gap, though: the reading that starts a timer adds at most the usual step, and a later one at most
that or half the delay. One reading thus fills a delay only where the usual step is as long.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edge_agent.errors import UserError

if TYPE_CHECKING:  # help and the configuration need the rule, and must not wait for numpy
    from edge_agent.prognosis.memory import Memory

_STEPS = 8  # that the usual step is taken from
# The level; each level's timer, NaN while stopped; a ring of recent steps, 0 if unknown.
_INITIAL = [0, math.nan, math.nan] + [0] * _STEPS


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

    def delay(self, clearing: bool, lead: float) -> float:
        if clearing:
            return lead if self.clear_delay is None else self.clear_delay
        return lead / 20 if self.raise_delay is None else self.raise_delay


class AlarmTimers:
    """One asset's alarm. Its level is 0 for none, 1 for warning and 2 for critical."""

    def __init__(self, rule: AlarmRule, typical_step: float | None, memory: "Memory") -> None:
        self._rule, self._typical_step = rule, typical_step or 0.0
        self._state = memory.array("alarm_timers", len(_INITIAL), _INITIAL)

    @property
    def level(self) -> int:
        return int(self._state.item(0))

    @level.setter
    def level(self, level: int) -> None:
        self._state[0] = level

    def update(self, seq: int, step: float, probability: float, lead: float) -> int:
        """The level after a forecast that follows `seq` others, and the last of them by `step`."""
        state = self._next(step, probability, lead)
        if seq:
            self._state[:3], self._state[3 + seq % _STEPS] = state, step
        else:  # only training says how seldom readings come, so this one is credited with no time
            self._state[:3] = self._next(0.0, probability, lead)
        return int(state[0])

    def _next(self, step: float, probability: float, lead: float) -> list[float]:
        rule, (was, *timers) = self._rule, self._state[:3].tolist()
        level = 0
        for index, limit in enumerate((rule.warning, rule.critical)):
            raised = was > index
            if not (probability / rule.hysteresis < limit if raised else probability >= limit):
                timers[index] = math.nan
            else:
                delay, timer, usual = rule.delay(raised, lead), timers[index], self._usual_step()
                started = not math.isnan(timer)
                timer = timer + min(step, max(usual, delay / 2)) if started else min(step, usual)
                timers[index] = timer if timer < delay else math.nan
                raised = raised if timer < delay else not raised
            level += raised
        return [level, *timers]

    def _usual_step(self) -> float:
        """The mean of the recent steps without the longest, which may have been an outage."""
        steps = sorted(filter(None, self._state[3:].tolist())) or [self._typical_step]
        return float(sum(steps[:-1] or steps) / max(len(steps) - 1, 1))
