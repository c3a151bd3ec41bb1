"""Gather tags that arrive apart, or only when they change, into rounds.

Values that belong together make a round. A round ends as soon as it is complete, when one of its
tags comes again, or when the wait is over. A tag that sat the round out keeps its last value,
until that is older than the hold.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_agent.inputs.picker import DATE, Update


class Round(NamedTuple):
    values: Mapping[str, float]
    """All that is known now, fresh or held."""
    fresh: frozenset[str]
    at: float
    at_once: bool
    """Whether one update brought all of it."""


@dataclass
class Gathered:
    """What a gatherer remembers."""

    held: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each tag's last value, and its time."""
    fresh: list[str] = field(default_factory=list)
    opened: float | None = None
    """When the open round began, if its source said so."""
    at: float = 0.0


@dataclass(frozen=True, kw_only=True, slots=True)
class Gatherer:
    expected: tuple[str, ...]
    time: str
    """The name of the age."""
    lasting: tuple[str, ...]
    """Values that stay true until they change, such as a meter or a switch."""
    wait: float
    hold: float | None
    """None: every update stands alone."""

    def add(self, state: Gathered, updates: list[Update]) -> Iterator[Round]:
        """Take one message's updates. Use each round before asking for the next."""
        for update in updates if self.hold is None else _fold_old(updates, state.at):
            if update.measured and state.fresh and self._begins_another(state, update):
                yield self.close(state)
            if self.hold is None:
                self.forget(state, state.held.keys() - self.lasting)
            state.held.update({name: (value, update.at) for name, value in update.values.items()})
            if not update.measured:
                continue
            alone = not state.fresh
            if alone:
                state.opened = update.at if update.stamped else None
            state.fresh, state.at = sorted({*state.fresh, *update.values}), update.at
            dated = DATE in state.fresh or DATE not in state.held
            if self.hold is None or (dated and set(state.fresh).issuperset(self.expected)):
                yield self.close(state, at_once=alone)

    def close(self, state: Gathered, *, at_once: bool = False) -> Round:
        """End the open round."""
        fresh, state.fresh = frozenset(state.fresh), []
        values = {
            name: value
            for name, (value, at) in state.held.items()
            if name in fresh or name in self.lasting or abs(state.at - at) <= (self.hold or 0)
        }
        return Round(values, fresh, values[DATE] if DATE in fresh else state.at, at_once)

    def forget(self, state: Gathered, names: Iterable[str]) -> None:
        for name in names:
            state.held.pop(name, None)

    def _begins_another(self, state: Gathered, update: Update) -> bool:
        # Times of receipt say nothing of a backlog, so only the sources' own times count here.
        if (
            update.stamped
            and state.opened is not None
            and abs(update.at - state.opened) > self.wait
        ):
            return True
        again = update.values.keys() & state.fresh
        if self.time in again and update.values[self.time] == state.held[self.time][0]:
            again.remove(self.time)
        if len(update.values) > 1:
            again.discard(DATE)
        return bool(again)


def _fold_old(updates: list[Update], last: float) -> list[Update]:
    """A full scan gives an unchanged tag the time of its last change: it still holds now."""
    old = [one for one in updates if one.stamped and one.measured and one.at <= last]
    if not old or len(old) == len(updates):
        return updates
    new = [one for one in updates if not (one.stamped and one.measured and one.at <= last)]
    changed = {name for one in new for name in one.values}
    steady = {name: value for one in old for name, value in one.values.items()}
    steady = {name: value for name, value in steady.items() if name not in changed}
    first = next((index for index, one in enumerate(new) if one.measured), None)
    if first is None:
        return updates
    new[first] = new[first]._replace(values={**steady, **new[first].values})
    return new
