"""Read the input keys of `[assets.NAME]`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edge_agent.errors import UserError
from edge_agent.inputs.formats import FORMATS, find_format
from edge_agent.inputs.section import Section
from edge_agent.inputs.settings import (
    _COMPARISONS,
    InputSettings,
    Running,
    Source,
    Tag,
    _sole_topic,
    polled_source,
)
from edge_agent.protocols.modbus.registers import (
    REGISTER_KEYS,
    Server,
    parse_register,
    parse_server,
)
from edge_agent.protocols.mqtt.topics import fault_in
from edge_agent.signals.window import REDUCTIONS

_KEYS = "topic format tags match timestamp wait hold window reduce running age start_age"


INPUT_KEYS = frozenset([*_KEYS.split(), "rebirth", "modbus"])


_TAG_KEYS = ("tag", "topic", "format", "match", "scale", "offset", "reduce", *REGISTER_KEYS)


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
