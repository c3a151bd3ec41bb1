"""Counts and problems, for the health topic, for `status` and for the log."""

import logging
import time
from collections import Counter
from typing import Any

from edge_agent.errors import RejectedReading

log = logging.getLogger(__name__)

_QUIET = 60.0  # seconds between two log lines about one reason
_MOST_PROBLEMS = 20


class Diagnostics:
    def __init__(self, saved: dict[str, Any]) -> None:
        """Counts go on from `saved`, an earlier `counts()`."""
        self.accepted: int = saved.get("accepted", 0)
        self.reasons = Counter[str](saved.get("reasons", {}))
        self.dropped_readings: int = saved.get("dropped_readings", 0)
        self.dropped_forecasts: int = saved.get("dropped_forecasts", 0)
        self.problems: dict[str, str] = {}
        """What is wrong now, by subject."""
        self._logged: dict[str, tuple[float, int]] = {}

    def reject(self, where: str, rejection: RejectedReading) -> None:
        reason, now = rejection.reason, time.monotonic()
        self.reasons[reason] += 1
        then, count = self._logged.get(reason, (now - _QUIET - 1, self.reasons[reason] - 1))
        if now - then >= _QUIET:
            unsaid = self.reasons[reason] - count - 1
            more = f" ({unsaid} more since the last such line.)" if unsaid else ""
            log.warning("%s: rejected, %s. %s%s", where, reason, one_line(str(rejection)), more)
            self._logged[reason] = now, self.reasons[reason]

    def report(self, subject: str, problem: str | None) -> None:
        """Say what is wrong with `subject`, or that nothing is. Only a change is logged."""
        if problem == self.problems.get(subject):
            return
        if problem is None:
            del self.problems[subject]
            log.info("Mended: %s.", subject)
        else:
            self.problems[subject] = problem
            log.error("%s", problem)

    def counts(self) -> dict[str, Any]:
        return {
            "accepted": self.accepted,
            "rejected": self.reasons.total(),
            "reasons": dict(self.reasons),
            "dropped_readings": self.dropped_readings,
            "dropped_forecasts": self.dropped_forecasts,
        }

    def summary(self) -> list[str]:
        problems = list(self.problems.values())
        if len(problems) > _MOST_PROBLEMS:
            problems[_MOST_PROBLEMS:] = [f"And {len(problems) - _MOST_PROBLEMS} more."]
        return problems


def one_line(text: str) -> str:
    """Text that quotes a message, made safe for a log or a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:500])
