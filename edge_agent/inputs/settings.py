"""Where an asset's values come from, and whether that suits its model."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from edge_agent.errors import UserError, did_you_mean
from edge_agent.inputs.formats import find_format
from edge_agent.prognosis.profile import Profile
from edge_agent.protocols.modbus.registers import Register, Server
from edge_agent.protocols.mqtt.topics import has_wildcard
from edge_agent.signals.settings import SignalSettings, settings_of
from edge_agent.signals.units import unit_seconds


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


@dataclass(frozen=True, slots=True)
class Tag:
    name: str
    sources: tuple[Source, ...]
    match: Mapping[str, str]
    scale: float = 1.0
    offset: float = 0.0
    register: Register | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class InputSettings:
    asset: str
    format: str
    sources: tuple[Source, ...]
    """Where a tag is looked for unless it names a source of its own."""
    tags: Mapping[str, Tag]
    match: Mapping[str, str]
    timestamp: str | None
    date_order: str | None
    wait: float
    hold: float | None
    signals: SignalSettings
    """The asset's own. `for_model` adds the model's."""
    own_signals: frozenset[str]
    """Which of `running`, `window` and `reduce` the asset sets or switches off."""
    rebirth: bool
    modbus: Server | None

    @property
    def all_sources(self) -> tuple[Source, ...]:
        own = [source for tag in self.tags.values() for source in tag.sources]
        return tuple(dict.fromkeys([*self.sources, *own]))

    @property
    def topics(self) -> tuple[str, ...]:
        subscribed = [source for source in self.all_sources if not source.polled]
        return tuple(dict.fromkeys(one.subscriptions[-1] for one in subscribed))

    @property
    def window_seconds(self) -> float | None:
        return self.signals.window.seconds if self.signals.window else None

    def for_model(self, profile: Profile) -> Self:
        """With the model's running rule, window and reduction where the asset has none."""
        given = {k: v for k, v in profile.signals.items() if k not in self.own_signals}
        signals = self.signals
        if "running" in given:
            signals = replace(signals, running=settings_of(given).running)
        if "window" in given:
            signals = replace(signals, window=settings_of(given).window)
        if "reduce" in given:
            signals = replace(signals, reduce=str(given["reduce"]))
        return self if signals is self.signals else replace(self, signals=signals)

    def counts_age(self, profile: Profile) -> bool:
        return self.for_model(profile).signals.counts_age(profile.columns)

    def check(self, profile: Profile) -> None:
        """Raise `UserError` unless these settings give the model all that it needs."""
        place, columns = asset_place(self.asset), profile.columns
        signals = self.for_model(profile).signals
        flag = [signals.running.name] if signals.running else []
        # The rule's tag may stay while the rule is switched off.
        rule = settings_of(profile.signals).running
        own = [rule.name] if rule else []
        known = list(dict.fromkeys([columns.time, *columns.inputs, *own]))
        for name in self.tags:
            if name not in known + flag:
                raise UserError(
                    f'{place}.tags: the model has no column "{name}".{did_you_mean(name, known)} '
                    f'Its columns: {", ".join(known)}. Write the model\'s name left of the "=".'
                )
        if not signals.window and ("reduce" in self.own_signals or signals.reduce_by_column):
            raise UserError(
                f'{place}.window is missing. "reduce" needs one, such as window = "1h".'
            )
        if signals.age_from_clock and unit_seconds(profile) is None:
            raise UserError(
                f'{place}.age is "clock", but the model counts in {profile.time_unit}, which a '
                f'clock cannot measure. Send "{columns.time}" as a tag, or fit the model with '
                "--time-unit hours if that is what it means."
            )
        if signals.start_age and not self.counts_age(profile):
            raise UserError(
                f"{place}.start_age has no effect unless the agent counts the age. "
                'Set age = "clock", or remove start_age.'
            )
        for name, tag in self.bind(profile).items():
            optional = name == columns.time and columns.dated is not False and name not in flag
            if not tag.sources and not optional:  # a date may come from the message's time
                other = ""
                if name == columns.time and unit_seconds(profile):
                    other = ' Or set age = "clock" to count it here.'
                elif name in flag and name not in columns.inputs:
                    other = " The running rule needs it; running = false switches that off."
                raise UserError(
                    f'{place} has no source for "{name}". Add it to [{place}.tags], or give the '
                    f"asset a topic.{other}"
                )

    def bind(self, profile: Profile) -> dict[str, Tag]:
        """A tag for each of the model's columns, and for the value that the running rule names."""
        columns, signals = profile.columns, self.for_model(profile).signals
        names = [*columns.inputs, *([signals.running.name] if signals.running else [])]
        if not signals.age_from_clock or not columns.inputs:
            names.append(columns.time)
        tags = {name: self.tags.get(name) or Tag(name, self.sources, self.match) for name in names}
        timed = columns.dated or signals.age_from_clock
        only = (columns.inputs or [columns.time])[0]
        if len(columns.inputs) == (1 if timed else 0) and only not in self.tags:
            tags[only] = replace(tags[only], name=sole_topic(self.sources) or only)
        return tags


def toml_key(name: str) -> str:
    """A name as it must be written in the configuration."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def asset_place(asset: str) -> str:
    return f"assets.{toml_key(asset)}"


def sole_topic(sources: tuple[Source, ...]) -> str | None:
    """Where one topic carries one bare value, the tag needs no name of its own."""
    if len(sources) == 1 and sources[0].format == "value" and not has_wildcard(sources[0].topic):
        return sources[0].topic
    return None
