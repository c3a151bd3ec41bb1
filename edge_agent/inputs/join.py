"""Join tags that arrive apart, or only when they change, into samples.

A sample ends as soon as it is complete, when one of its tags comes again, or when the wait is over.
A tag that did not come keeps its last value, until that is older than the hold time. A value that
is one measurement, and is not sent by exception, is kept only until it has been used.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from edge_agent.inputs.formats.base import Reporting
from edge_agent.inputs.mapping import DATE, Update
from edge_agent.signals.stage import Sample


@dataclass
class JoinState:
    """The names of the fields are keys of the saved state."""

    held: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each tag's last value, and its time."""
    fresh: list[str] = field(default_factory=list)
    """The tags of the open sample."""
    opened: float | None = None
    """When the open sample began, if its source said so."""
    at: float = 0.0
    single_use: list[str] = field(default_factory=list)
    """The held values that count only once."""


@dataclass(kw_only=True, slots=True)
class Joiner:
    expected: tuple[str, ...]
    """The values that complete a sample."""
    time: str
    """The name of the age."""
    lasting: tuple[str, ...]
    """Values that stay true until they change, such as an hour meter or a running flag."""
    measurements: tuple[str, ...]
    """Values that count only once, unless their source reports by exception."""
    wait: float
    hold: float | None
    """None: every update is a sample by itself."""
    state: JoinState = field(default_factory=JoinState)
    received: float = 0.0

    def add(self, updates: list[Update], received: float) -> Iterator[tuple[Sample, bool]]:
        """The samples that a message ends, and for each whether one update brought all of it.

        Use each sample before asking for the next.
        """
        state, self.received = self.state, received
        for update in updates if self.hold is None else _merge_unchanged(updates, state.at):
            if update.measured and state.fresh and self._begins_another(update):
                yield self.close(), False
            if self.hold is None:
                self.forget(list(state.held))
            state.held.update({name: (value, update.at) for name, value in update.values.items()})
            if self.measurements:
                others = [name for name in state.single_use if name not in update.values]
                periodic = self.measurements if update.reporting is Reporting.PERIODIC else ()
                state.single_use = others + [name for name in periodic if name in update.values]
            if not update.measured:
                continue
            alone = not state.fresh
            if alone:
                state.opened = update.at if update.stamped else None
            state.fresh, state.at = sorted({*state.fresh, *update.values}), update.at
            dated = DATE in state.fresh or DATE not in state.held
            if self.hold is None or (dated and set(state.fresh).issuperset(self.expected)):
                yield self.close(), alone

    def close(self) -> Sample:
        """End the open sample."""
        state = self.state
        fresh, state.fresh = set(state.fresh), []
        values = {
            name: value
            for name, (value, at) in state.held.items()
            if name in fresh or name in self.lasting or abs(state.at - at) <= (self.hold or 0)
        }
        at = values[DATE] if DATE in fresh else state.at
        return Sample(values, at, values.keys() - fresh, self.received)

    def mark_used(self) -> None:
        """The last sample has become a reading, or part of one."""
        state = self.state
        for name in state.held.keys() & state.single_use:
            state.held[name] = math.nan, state.held[name][1]
        state.single_use = []

    def shift(self, seconds: float) -> None:
        """The source's clock has been set by this much."""
        state = self.state
        state.held = {
            name: (value + seconds * (name == DATE), at + seconds)
            for name, (value, at) in state.held.items()
        }
        state.at, self.received = state.at + seconds, self.received + seconds
        state.opened = None if state.opened is None else state.opened + seconds

    def forget(self, names: Iterable[str]) -> None:
        """Stop holding these values, except the lasting ones."""
        for name in names:
            if name not in self.lasting:
                self.state.held.pop(name, None)

    def _begins_another(self, update: Update) -> bool:
        state = self.state
        # A backlog arrives all at once, so only the source's own times count here.
        opened = state.opened if update.stamped else None
        if opened is not None and abs(update.at - opened) > self.wait:
            return True
        again = update.values.keys() & state.fresh
        if self.time in again and update.values[self.time] == state.held[self.time][0]:
            again.remove(self.time)
        if len(update.values) > 1:
            again.discard(DATE)
        return bool(again)


def _merge_unchanged(updates: list[Update], last: float) -> list[Update]:
    """A full scan gives an unchanged tag the time of its last change: it still holds now."""
    old = [one for one in updates if one.stamped and one.measured and one.at <= last]
    if not old:
        return updates
    new = [one for one in updates if not (one.stamped and one.measured and one.at <= last)]
    first = next((index for index, one in enumerate(new) if one.measured), None)
    if first is None:
        return updates
    changed = {name for one in new for name in one.values}
    steady = {k: value for one in old for k, value in one.values.items() if k not in changed}
    new[first] = new[first]._replace(values={**steady, **new[first].values})
    return new
