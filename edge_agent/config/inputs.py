"""The keys of `[assets.NAME]` that say where readings come from and how they are made."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from msgspec import Meta, Struct, structs

from edge_agent.config.validation import (
    Flag,
    Port,
    Seconds,
    as_table,
    convert,
    invalid,
    one_of,
    read_section,
    refuse_unknown,
    whole,
)
from edge_agent.errors import UserError
from edge_agent.inputs.formats import FORMATS, find_format
from edge_agent.inputs.settings import (
    InputSettings,
    Source,
    Tag,
    asset_place,
    polled_source,
    sole_topic,
    toml_key,
)
from edge_agent.inputs.values import DATE_ORDERS
from edge_agent.protocols.modbus.registers import TYPES, Register, Server
from edge_agent.protocols.mqtt.topics import fault_in
from edge_agent.signals.settings import Running, SignalSettings, WindowLength
from edge_agent.signals.window import REDUCTIONS

_T = TypeVar("_T")
_Table = Mapping[str, Any]
_Name = Annotated[str, Meta(min_length=1, description="Give a name in quotes.")]
_Topics = Annotated[str | list[str], Meta(description="Give a topic in quotes, or a list of them.")]
_Rule = Annotated[_Name | bool, Meta(description="Give a rule in quotes, or false for none.")]
_Real = Annotated[float, Meta(gt=-1e300, lt=1e300, description="Give a number, without quotes.")]
_Format = Annotated[str, one_of(*FORMATS)]
_Reduction = Annotated[str, one_of(*REDUCTIONS)]
_WordOrder = Annotated[str, one_of("big", "little")]
_Address = Annotated[int, whole(0, 65_535)]
_REGISTER_KEYS = frozenset(["holding", "input", "type", "word_order"])


class InputKeys(Struct, frozen=True):
    topic: _Topics = []
    format: _Format = "json"
    tags: Any = {}
    match: Any = {}
    timestamp: _Name | None = None
    date_order: Annotated[str, one_of(*DATE_ORDERS)] | None = None
    wait: Seconds = Seconds(5)
    hold: Seconds | None = None
    window: Any = None
    reduce: _Reduction = "mean"
    running: _Rule | None = None
    age: Annotated[str, one_of("tag", "clock")] = "tag"
    start_age: _Real = 0.0
    rebirth: Flag = True
    modbus: Any = None


class TagKeys(Struct, frozen=True):
    tag: _Name | int | None = None  # Siemens numbers its tags
    topic: _Topics | None = None
    format: _Format | None = None
    match: Any = {}
    scale: _Real = 1.0
    offset: _Real = 0.0
    reduce: _Reduction | None = None
    holding: _Address | None = None
    input: _Address | None = None
    type: Annotated[str, one_of(*TYPES)] = "uint16"
    word_order: _WordOrder | None = None


class ModbusKeys(Struct, frozen=True):
    host: _Name
    port: Port = 502
    unit_id: Annotated[int, whole(0, 255)] = 1
    interval: Seconds = Seconds(1)
    timeout: Seconds = Seconds(3)
    word_order: _WordOrder = "big"


def parse_input(asset: str, table: _Table) -> InputSettings:
    """Read an asset's table. Keys that `InputKeys` does not declare are ignored."""
    place = asset_place(asset)
    keys = convert(InputKeys, place, table)
    sources = _sources(place, table, "topic", keys.topic, keys.format)
    match, modbus = _match(place, keys.match), None
    if keys.modbus is not None:
        modbus = Server(**structs.asdict(read_section(ModbusKeys, f"{place}.modbus", keys.modbus)))
    tags, reductions = {}, {}
    for column, entry in as_table(f"{place}.tags", keys.tags).items():
        if type(entry) not in (str, int, dict):
            fix = 'Give the plant\'s name, or a table: { tag = "Vib", scale = 0.1 }.'
            raise invalid(f"{place}.tags", keys.tags, column, fix)
        own = entry if isinstance(entry, dict) else {"tag": entry}
        tags[column] = _tag(asset, column, own, keys, modbus)
        if "reduce" in own:
            reductions[column] = own["reduce"]
    if modbus and not any(tag.register for tag in tags.values()):
        raise UserError(
            f"{place} has a Modbus server but no registers. Add them to "
            f'[{place}.tags], such as vibration = {{ holding = 100, type = "float32" }}.'
        )
    if not sources and not tags:
        fix = 'Name the topic of its readings: topic = "plant/pump7/readings".'
        raise invalid(place, table, "topic", fix)
    if keys.start_age < 0:
        raise invalid(place, table, "start_age", "Give the part's age at its first reading.")
    if keys.running is True:
        raise invalid(place, table, "running", 'Give a rule, such as "speed > 100", or false.')
    signals = SignalSettings(
        running=_parsed(place, table, "running", Running.parse),
        window=_parsed(place, table, "window", WindowLength.parse),
        reduce=keys.reduce,
        reduce_by_column=reductions,
        age_from_clock=keys.age == "clock",
        start_age=keys.start_age,
    )
    return InputSettings(
        asset=asset,
        format="modbus" if modbus and not sources else keys.format,
        sources=sources,
        tags=tags,
        match=match,
        timestamp=keys.timestamp,
        date_order=keys.date_order,
        wait=keys.wait,
        hold=keys.hold,
        signals=signals,
        own_signals=frozenset(table.keys() & {"running", "window", "reduce"}),
        rebirth=keys.rebirth,
        modbus=modbus,
    )


def _tag(asset: str, column: str, table: _Table, parent: InputKeys, modbus: Server | None) -> Tag:
    place = f"{asset_place(asset)}.tags.{toml_key(column)}"
    keys = read_section(TagKeys, place, table)
    if not keys.scale:
        raise invalid(place, table, "scale", "That would make every value the same. Give another.")
    name, form = None if keys.tag is None else str(keys.tag), keys.format or parent.format
    match, register = _match(place, keys.match), None
    if not _REGISTER_KEYS.isdisjoint(table):
        refuse_unknown(place, table, {*_REGISTER_KEYS, "scale", "offset", "reduce"})
        if modbus is None:
            server = f"[{asset_place(asset)}.modbus]"
            raise UserError(f"{place} is a register. Name its server in {server}.")
        register = _register(place, table, keys, modbus)
        sources: tuple[Source, ...] = (polled_source(asset),)
    elif keys.topic is not None:
        sources = _sources(place, table, "topic", keys.topic, form)
        name = name or sole_topic(sources)
    else:
        match = _match(place, parent.match) | match
        sources = _sources(place, table, "format", parent.topic, form)
        if not sources and form == "value" and name:
            sources = _sources(place, table, "tag", name, form)
    if not sources:
        raise UserError(f"{place} has no source. Give the asset or this tag a topic.")
    return Tag(name or column, sources, match, keys.scale, keys.offset, register)


def _register(place: str, table: _Table, keys: TagKeys, modbus: Server) -> Register:
    if (keys.holding is None) == (keys.input is None):
        raise UserError(f"{place} needs one address: either holding = N or input = N.")
    kind = "input" if keys.holding is None else "holding"
    register = Register(kind, table[kind], keys.type, keys.word_order or modbus.word_order)
    if register.address > (last := 65_536 - register.count):
        raise invalid(place, table, kind, f"Give a whole number from 0 to {last}.")
    return register


def _sources(place: str, table: _Table, key: str, topics: _Topics, form: str) -> tuple[Source, ...]:
    """A topic that cannot be subscribed to is reported as a mistake in `key`."""
    sources = []
    for topic in dict.fromkeys([topics] if isinstance(topics, str) else topics):
        fault = fault_in(topic)
        try:
            find_format(form).subscriptions(topic)
        except ValueError as error:
            fault = fault or str(error)
        if fault:
            raise invalid(place, table, key, f"Change it: {fault}.")
        sources.append(Source(topic, form))
    return tuple(sources)


def _match(place: str, table: object) -> dict[str, str]:
    labels = as_table(f"{place}.match", table)
    for key, value in labels.items():
        if not isinstance(value, str | int):
            fix = "Give text or a whole number. Quote a key that holds dots."
            raise invalid(f"{place}.match", labels, key, fix)
    return {key: str(value) for key, value in labels.items()}


def _parsed(place: str, table: _Table, key: str, parse: Callable[[Any], _T]) -> _T | None:
    """None if the key is absent, or is false, which switches the model's setting off."""
    try:
        return None if table.get(key, False) is False else parse(table[key])
    except UserError as fix:
        raise invalid(place, table, key, str(fix)) from None
