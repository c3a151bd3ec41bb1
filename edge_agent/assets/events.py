"""An asset's resets, and the replacements and repairs that its tracker has noticed.

A tracker that is rebuilt from the journal notices the same events again, and another model may
notice them a reading sooner or later. The log holds each one once.
"""

from collections.abc import Iterator
from typing import Literal

import msgspec

from edge_agent.text import iso_time

Kind = Literal["reset", "replacement", "repair", "suspected_replacement"]

_KEPT = 1000
_STRENGTH = "suspected_replacement", "repair", "replacement"


class Event(msgspec.Struct, omit_defaults=True):
    """The names of the fields are keys of the store."""

    kind: Kind
    series: int
    timestamp: float
    """Of a reset's command, and otherwise of the first reading after the work."""
    age: float = 0.0
    decided: float = 0.0
    """The ages in the series of that reading, and of the one that confirmed it."""
    model: str = ""
    """The checksum of the model that noticed it."""
    failed: bool = False
    """Whether the old part had failed."""
    told: bool = False
    """Whether a reset has reported it."""
    resumed: float | None = None
    """The timestamp at which the old level was back, which showed that nothing had been done."""

    @property
    def adds_life(self) -> bool:
        return self.kind == "replacement" and self.stands

    @property
    def stands(self) -> bool:
        return self.told or self.resumed is None


class EventLog(list[Event]):
    """Oldest first."""

    def noticed(self, series: int) -> list[Event]:
        """What was noticed in this series, and not taken back."""
        return [one for one in self if one.series == series and one.kind != "reset" and one.stands]

    def add(self, new: Event) -> None:
        self.append(new)
        self.sort(key=lambda one: (one.series, one.kind == "reset", one.age))

    def trim(self) -> None:
        del self[:-_KEPT]

    def merge(self, new: Event, tolerance: float) -> bool:
        """Add a noticed event, unless it is known. Returns whether the log has changed.

        Two models mean the same event if their ages for it are within `tolerance`.
        """
        for known in self:
            slack = 0.0 if known.model == new.model else tolerance
            near = known.age - slack <= new.decided and new.age - slack <= known.decided
            if near and known.series == new.series and known.kind != "reset":
                if _STRENGTH.index(new.kind) <= _STRENGTH.index(known.kind):
                    return False
                known.kind, known.model = new.kind, new.model
                return True
        self.add(new)
        return True

    def take_back(self, series: int, age: float, timestamp: float) -> bool:
        """The old level was back at this reading. Returns whether the log has changed."""
        earlier = [one for one in self if one.series == series and one.decided < age]
        if not earlier or earlier[-1].resumed is not None:
            return False
        earlier[-1].resumed = timestamp
        return True

    def awaiting_reset(self, series: int, age: float, typical_life: float | None) -> Event | None:
        """The noticed replacement that a reset at this age reports, if there is one.

        That is the last, if no reset has reported it and the part is under a third of a life old.
        """
        found = [one for one in self.noticed(series) if one.kind != "repair"]
        if not found or found[-1].told:
            return None
        life = typical_life or found[-1].age - (found[-2].age if len(found) > 1 else 0.0)
        return found[-1] if age - found[-1].age < life / 3 else None

    def suspicion(self, series: int) -> Event | None:
        """A replacement that the model has not acted on, so that its forecasts are wrong."""
        for one in reversed(self):  # this is asked at every reading
            if one.kind != "repair" and one.stands:
                suspected = one.kind == "suspected_replacement" and one.series == series
                return one if suspected else None
        return None

    def report(self) -> Iterator[dict[str, object]]:
        """As `edge-agent status` shows them."""
        for one in self:
            facts = {"event": one.kind, "timestamp": iso_time(round(one.timestamp))}
            yield facts | {"failed": one.failed, "told": one.told}
            if one.resumed is not None:
                facts = {"event": "resumed", "timestamp": iso_time(round(one.resumed))}
                yield facts | {"failed": False, "told": False}
