"""The keys of `[assets.NAME]` that say where readings come from and how they are made."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edge_agent.errors import UserError, did_you_mean
from edge_agent.inputs.formats import find_format
from edge_agent.prognosis.profile import Profile
from edge_agent.protocols.modbus.registers import (
    Register,
    Server,
)
from edge_agent.protocols.mqtt.topics import has_wildcard
from edge_agent.signals.units import unit_seconds

_COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}


class Source(NamedTuple):
    topic: str
    format: str

    @property
    def subscriptions(self) -> tuple[str, ...]:
        return find_format(self.format).subscriptions(self.topic)

    @property
    def polled(self) -> bool:
        return self.topic.startswith("$modbus/")


def polled_source(asset: str) -> Source:
    """A Modbus poll is handed over as a `json` message, on a topic that no wildcard matches."""
    return Source(f"$modbus/{asset}", "json")


@dataclass(frozen=True, kw_only=True, slots=True)
class Tag:
    name: str
    sources: tuple[Source, ...]
    match: Mapping[str, str] = field(default_factory=dict)
    scale: float = 1.0
    offset: float = 0.0
    reduce: str | None = None
    register: Register | None = None


@dataclass(frozen=True)
class Running:
    """The machine runs while the value called `name` compares so with `limit`."""

    name: str
    comparison: str = "!="
    limit: float = 0.0

    def holds(self, value: float) -> bool:
        return bool(_COMPARISONS[self.comparison](value, self.limit))


@dataclass(frozen=True, kw_only=True, slots=True)
class InputSettings:
    asset: str
    format: str
    sources: tuple[Source, ...]
    """Where a tag is looked for unless it names a source of its own."""
    tags: Mapping[str, Tag]
    match: Mapping[str, str]
    timestamp: str | None
    wait: float
    hold: float | None
    window_seconds: float | None
    window_age: float | None
    reduce: str
    running: Running | None
    age_from_clock: bool
    start_age: float
    rebirth: bool
    modbus: Server | None

    @property
    def all_sources(self) -> tuple[Source, ...]:
        own = [source for tag in self.tags.values() for source in tag.sources]
        return tuple(dict.fromkeys([*self.sources, *own]))

    @property
    def topics(self) -> tuple[str, ...]:
        heard = [source for source in self.all_sources if not source.polled]
        return tuple(dict.fromkeys(topic for source in heard for topic in source.subscriptions))

    def counts_age(self, profile: Profile) -> bool:
        """Whether the agent counts the age itself, instead of reading it or using dates."""
        return self.age_from_clock or bool(self.running and profile.columns.dated)

    def check(self, profile: Profile) -> None:
        """Raise `UserError` unless these settings can feed the model."""
        place, columns = f"assets.{self.asset}", profile.columns
        known = [columns.time, *columns.inputs]
        for name in self.tags:
            if name not in known and not (self.running and name == self.running.name):
                raise UserError(
                    f'{place}.tags: the model has no column "{name}".{did_you_mean(name, known)} '
                    f'Its columns: {", ".join(known)}. Write the model\'s name left of the "=".'
                )
        if self.age_from_clock and unit_seconds(profile) is None:
            raise UserError(
                f'{place}.age is "clock", but the model counts in {profile.time_unit}, which a '
                f'clock cannot measure. Send "{columns.time}" as a tag, or fit the model with '
                "--time-unit hours if that is what it means."
            )
        if self.start_age and not self.counts_age(profile):
            raise UserError(
                f"{place}.start_age has no effect unless the agent counts the age. "
                'Set age = "clock", or remove start_age.'
            )
        needed = [*columns.inputs, *([self.running.name] if self.running else [])]
        if columns.dated is False and not self.age_from_clock:
            needed.append(columns.time)
        for name in needed:
            if not self.sources and name not in self.tags:
                clock = ' Or set age = "clock" to count it here.' if name == columns.time else ""
                raise UserError(
                    f'{place} has no source for "{name}". Add it to [{place}.tags], or give the '
                    f"asset a topic.{clock}"
                )

    def bind(self, profile: Profile) -> dict[str, Tag]:
        """A tag for each of the model's columns, and for what tells that the machine runs."""
        columns = profile.columns
        names = [*columns.inputs, *([self.running.name] if self.running else [])]
        if not self.age_from_clock:
            names.append(columns.time)
        tags = {
            name: self.tags.get(name) or Tag(name=name, sources=self.sources, match=self.match)
            for name in names
        }
        only = columns.inputs[0]
        timed = columns.dated or self.age_from_clock
        if timed and len(columns.inputs) == 1 and only not in self.tags:
            tags[only] = replace(tags[only], name=_sole_topic(self.sources) or only)
        return tags


def _sole_topic(sources: tuple[Source, ...]) -> str | None:
    """Where one topic carries one bare value, the tag needs no name of its own."""
    if len(sources) == 1 and sources[0].format == "value" and not has_wildcard(sources[0].topic):
        return sources[0].topic
    return None
