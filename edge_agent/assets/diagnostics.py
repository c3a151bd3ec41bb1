"""Counts and problems, for the health topic, for `status` and for the log."""

import logging
import time
from collections import Counter
from typing import Any

from edge_agent.assets.state import AssetState
from edge_agent.errors import RejectedReading
from edge_agent.store.database import Store
from edge_agent.store.records import KeyValues
from edge_agent.text import excerpt

log = logging.getLogger(__name__)

_QUIET = 60.0  # seconds between two log lines about one reason
_MAX_PROBLEMS = 20
_MAX_EVENTS = 10


class Diagnostics:
    def __init__(self, saved: KeyValues) -> None:
        counts = saved.read("counts", {})
        self.accepted: int = counts.get("accepted", 0)
        self.reasons = Counter[str](counts.get("reasons", {}))
        self.dropped_readings: int = counts.get("dropped_readings", 0)
        self.dropped_forecasts: int = counts.get("dropped_forecasts", 0)
        self.problems: dict[str, str] = {}
        """What is wrong now, by subject."""
        self.saved_summary: list[str] = saved.read("problems", [])
        self._logged: dict[str, tuple[float, int]] = {}

    def reject(self, where: str, rejection: RejectedReading) -> None:
        reason, now = rejection.reason, time.monotonic()
        self.reasons[reason] += 1
        then, count = self._logged.get(reason, (now - _QUIET - 1, self.reasons[reason] - 1))
        if now - then >= _QUIET:
            unlogged = self.reasons[reason] - count - 1
            more = f" ({unlogged} more since the last such line.)" if unlogged else ""
            detail = excerpt(str(rejection), 500)
            log.warning("%s: rejected, %s. %s%s", where, reason, detail, more)
            self._logged[reason] = now, self.reasons[reason]

    def report(self, subject: str, problem: str | None) -> None:
        """Set or clear the problem with `subject`. Only a change is logged."""
        if problem == self.problems.get(subject):
            return
        if problem is None:
            del self.problems[subject]
            log.info("Resolved: the problem with %s.", subject)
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
        if len(problems) > _MAX_PROBLEMS:
            problems[_MAX_PROBLEMS:] = [f"And {len(problems) - _MAX_PROBLEMS} more."]
        return problems

    def save(self, store: Store) -> None:
        store.put("counts", self.counts())
        if (summary := self.summary()) != self.saved_summary:
            store.put("problems", summary)
            self.saved_summary = summary


def asset_report(
    state: AssetState | None, problems: list[str], activity: str | None = None
) -> dict[str, Any]:
    """One asset in `edge-agent status`. `activity` is what it does while it has no forecast."""
    forecast = state.publisher.latest() if state else None
    return {
        "life": state.publisher.life if state else 1,
        "events": list(state.events.report())[-_MAX_EVENTS:] if state else [],
        "forecast": forecast,
        "waiting": None if forecast or problems else activity,
        "problems": problems,
    }
