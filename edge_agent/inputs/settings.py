"""The keys of `[assets.NAME]` that say where readings come from and how they are made."""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from edge_agent.errors import UserError, did_you_mean
from edge_agent.inputs.formats import FORMATS, find_format
from edge_agent.inputs.registers import (
    REGISTER_KEYS,
    Register,
    Server,
    parse_register,
    parse_server,
)
from edge_agent.inputs.section import Section, seconds_in
from edge_agent.inputs.topics import fault_in, has_wildcard
from edge_agent.inputs.window import REDUCTIONS
from edge_agent.prognosis.profile import Profile

_KEYS = "topic format tags match timestamp wait hold window reduce running age start_age"
INPUT_KEYS = frozenset([*_KEYS.split(), "rebirth", "modbus"])

_TAG_KEYS = ("tag", "topic", "format", "match", "scale", "offset", "reduce", *REGISTER_KEYS)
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


def unit_seconds(profile: Profile) -> float | None:
    return 3600.0 if profile.columns.dated else seconds_in(profile.time_unit)


def parse_input(asset: str, values: Mapping[str, Any]) -> InputSettings:
    """Read an asset's table. Keys that are not in `INPUT_KEYS` are passed over."""
    section = Section(f"assets.{asset}", values)
    form = section.choice("format", FORMATS, "json")
    sources, match = _sources(section, form), _match(section)
    server = parse_server(section.part("modbus")) if "modbus" in section else None
    shared = Tag(name="", sources=sources, match=match)
    entries = section.part("tags")
    tags = {name: _tag(asset, entries, name, form, shared, server) for name in entries.values}
    if server and not any(tag.register for tag in tags.values()):
        raise UserError(
            f"{section.place} has a Modbus server but no registers. Add them to "
            f'[{section.place}.tags], such as vibration = {{ holding = 100, type = "float32" }}.'
        )
    if not sources and not tags:
        raise section.wrong(
            "topic", 'Name the topic of its readings: topic = "plant/pump7/readings".'
        )
    by_age = type(values.get("window")) in (int, float)
    if by_age and section.number("window", 0) < 1e-9:
        raise section.wrong("window", 'Give a span of age above 0, or a duration such as "1h".')
    if section.number("start_age", 0) < 0:
        raise section.wrong("start_age", "Give the part's age when the agent first sees it.")
    if "window" not in section and (
        "reduce" in section or any(tag.reduce for tag in tags.values())
    ):
        raise section.wrong("window", '"reduce" needs one, such as window = "1h".')
    return InputSettings(
        asset=asset,
        format="modbus" if server and not sources else form,
        sources=sources,
        tags=tags,
        match=match,
        timestamp=section.text("timestamp"),
        wait=section.duration("wait") or 5.0,
        hold=section.duration("hold"),
        window_seconds=None if by_age else section.duration("window"),
        window_age=section.number("window", 0) if by_age else None,
        reduce=section.choice("reduce", REDUCTIONS, "mean"),
        running=_running(section),
        age_from_clock=section.choice("age", ("tag", "clock"), "tag") == "clock",
        start_age=section.number("start_age", 0),
        rebirth=section.switch("rebirth", True),
        modbus=server,
    )


def _sources(section: Section, form: str) -> tuple[Source, ...]:
    topics = section.values.get("topic", [])
    sources = []
    for topic in topics if isinstance(topics, list) else [topics]:
        if not isinstance(topic, str):
            raise section.wrong("topic", "Give a topic in quotes, or a list of them.")
        sources.append(_source(section, "topic", topic, form))
    return tuple(dict.fromkeys(sources))


def _source(section: Section, key: str, topic: str, form: str) -> Source:
    fault = fault_in(topic)
    try:
        find_format(form).subscriptions(topic)
    except ValueError as error:
        fault = fault or str(error)
    if fault:
        raise section.wrong(key, f"Change it: {fault}.")
    return Source(topic, form)


def _sole_topic(sources: tuple[Source, ...]) -> str | None:
    """Where one topic carries one bare value, the tag needs no name of its own."""
    if len(sources) == 1 and sources[0].format == "value" and not has_wildcard(sources[0].topic):
        return sources[0].topic
    return None


def _match(section: Section) -> dict[str, str]:
    labels = section.part("match")
    for key, value in labels.values.items():
        if not isinstance(value, str | int):
            raise labels.wrong(key, "Give text or a whole number. Quote a key that holds dots.")
    return {key: str(value) for key, value in labels.values.items()}


def _tag(
    asset: str, tags: Section, column: str, form: str, shared: Tag, server: Server | None
) -> Tag:
    entry = tags.values[column]
    if type(entry) in (str, int):
        entry = {"tag": entry}
    if not isinstance(entry, Mapping):
        raise tags.wrong(
            column, 'Give the plant\'s name, or a table: { tag = "Vib", scale = 0.1 }.'
        )
    if type(entry.get("tag")) is int:  # Siemens numbers its tags
        entry = {**entry, "tag": str(entry["tag"])}
    section = Section(f"{tags.place}.{column}", entry)
    section.allow(_TAG_KEYS)
    if not section.number("scale", 1):
        raise section.wrong("scale", "That would make every value the same. Give another number.")
    tag = replace(
        shared,
        name=column,
        match={**shared.match, **_match(section)},
        scale=section.number("scale", 1),
        offset=section.number("offset", 0),
        reduce=section.choice("reduce", REDUCTIONS, "mean") if "reduce" in section else None,
    )
    if any(key in section for key in REGISTER_KEYS):
        register = parse_register(section, server)
        return replace(tag, sources=(polled_source(asset),), match={}, register=register)
    name, form = section.text("tag"), section.choice("format", FORMATS, form)
    if "topic" in section:
        sources = _sources(section, form)
        name, tag = name or _sole_topic(sources), replace(tag, match=_match(section))
    elif shared.sources:
        sources = tuple(_source(section, "format", one.topic, form) for one in shared.sources)
    elif form == "value" and name:
        sources = (_source(section, "tag", name, form),)
    else:
        sources = ()
    if not sources:
        raise UserError(f"{section.place} has no source. Give the asset or this tag a topic.")
    return replace(tag, name=name or column, sources=sources)


def _running(section: Section) -> Running | None:
    text = section.text("running")
    if text is None:
        return None
    if not any(sign in text for sign in "<>="):
        return Running(text)
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
    found = re.fullmatch(rf"([^<>=]*[^<>=! ]) *({'|'.join(_COMPARISONS)}) *({number})", text)
    if not found:
        raise section.wrong("running", 'Give a tag, or one comparison such as "speed > 100".')
    return Running(found[1], found[2], float(found[3]))
