"""What a payload format provides, and the pieces that most of them share."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from enum import Enum, auto
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from edge_agent.errors import RejectedReading
from edge_agent.inputs.qualities import Code
from edge_agent.protocols.message import MAX_DEPTH, MAX_TEXT_BYTES, MAX_VALUES, Message, too_large

if TYPE_CHECKING:
    from edge_agent.protocols.sparkplug.host import Host

_TOO_DEEP = f"The message is nested more than {MAX_DEPTH} levels deep. Send a flatter one."
ABSENT = object()
"""What `Scan.get` returns for a tag that is not there. None is a tag without a good value."""


class Reporting(Enum):
    """What it means when a source does not send a tag."""

    PERIODIC = auto()
    """It has not been measured. A value is one measurement, and counts once."""
    BY_EXCEPTION = auto()
    """It has not changed, unless a message was lost."""
    SEQUENCED = auto()
    """It has not changed: the protocol tells of a lost message."""


class Scan(NamedTuple):
    """Tags that one source measured at one time."""

    values: Mapping[str, object]
    timestamp: float | None = None
    """By the source's clock. None: it gave no time."""
    scopes: tuple[str, ...] = ()
    """What may be written before a tag's name, longest first: "Pump7/" makes "Pump7/Vib"."""
    reporting: Reporting = Reporting.BY_EXCEPTION
    qualities: Mapping[str, tuple[Code, ...]] = MappingProxyType({})
    """By tag, the quality codes that are still to be judged."""
    labels: Mapping[str, object] = MappingProxyType({})
    """What tells this source from others on the topic."""
    topic: str | None = None
    """The source's own topic, where the message came on another."""
    measured: bool = True
    """False if it only says that the tags have no value, as a death certificate does."""
    series: int | None = None
    """Identifies a source whose scans have no values when its sensor has failed."""

    def key(self, tag: str) -> str | None:
        """The key in `values` that a tag's name stands for. `axes[0]` is also `axes.0`."""
        for scope in "", *self.scopes:
            if tag.startswith(scope) and (name := tag[len(scope) :]) in self.values:
                return name
        dotted = re.sub(r"\[(\d+)\]", r".\1", tag) if "[" in tag else tag
        return None if dotted == tag else self.key(dotted)

    def get(self, tag: str) -> object:
        return ABSENT if (key := self.key(tag)) is None else self.values[key]


class Format:
    """A payload format. Most define only `decode`."""

    session: "Host | None" = None
    """What the format remembers between messages, and the requests that it wants published."""

    def decode(self, message: Message) -> list[Scan]:
        """The message's scans, oldest first. Raises `RejectedReading` and nothing else."""
        raise NotImplementedError

    def read(self, message: Message) -> list[Scan]:
        if len(message.payload) > MAX_TEXT_BYTES:
            raise too_large(f"{MAX_TEXT_BYTES:,} bytes")
        return self.decode(message)

    @staticmethod
    def subscriptions(topic: str) -> tuple[str, ...]:
        """The filters for the sources on `topic`: their own, and last the one to subscribe to.

        Raises `ValueError`, with the reason, if this format is never sent on such a topic.
        """
        return (topic,)


def text_of(message: Message) -> str:
    try:
        # PLCs send C strings with their final zero, and Windows tools a byte order mark.
        return message.payload.decode().removeprefix("\ufeff").rstrip("\0")
    except UnicodeDecodeError:
        raise RejectedReading(
            "not_utf8", "The message is not UTF-8 text. Check the asset's format and topic."
        ) from None


def json_of(message: Message) -> Any:
    payload = message.payload
    try:
        document = msgspec.json.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError):
        document = _lenient_json(text_of(message))
    if len(payload) > MAX_VALUES or payload.count(b"{") + payload.count(b"[") > MAX_DEPTH:
        _check_size(document)
    return document


def _lenient_json(text: str) -> Any:
    """The standard library is slower, but also reads NaN and Infinity."""
    try:
        return json.loads(text)
    except RecursionError:
        raise RejectedReading("too_deep", _TOO_DEEP) from None
    except ValueError:
        raise RejectedReading(
            "not_json", f"The message is not JSON: {text[:60]!r}. Check the asset's format."
        ) from None


def _check_size(document: object) -> None:
    level, count = [document], 0
    for _ in range(MAX_DEPTH + 1):
        nested = [item for item in level if isinstance(item, dict | list)]
        if not nested:
            return
        level = [v for item in nested for v in (item.values() if isinstance(item, dict) else item)]
        count += len(level)
        if count > MAX_VALUES:
            raise too_large(f"{MAX_VALUES:,} values")
    raise RejectedReading("too_deep", _TOO_DEEP)


def objects_with(key: str, items: object) -> list[dict[str, Any]] | None:
    """`items` if it is a list of objects that all have `key`."""
    if isinstance(items, list) and all(isinstance(one, dict) and key in one for one in items):
        return items
    return None


def by_time(
    items: Iterable[tuple[str, object, Code | None, float | None]], **source: Any
) -> list[Scan]:
    """Group (tag, value, quality, timestamp) into scans. A tag that comes again begins another."""
    groups: list[tuple[dict[str, object], dict[str, tuple[Code, ...]], float | None]] = []
    for tag, value, code, timestamp in sorted(items, key=lambda item: item[3] or math.inf):
        if not groups or groups[-1][2] != timestamp or tag in groups[-1][0]:
            groups.append(({}, {}, timestamp))
        groups[-1][0][tag] = value
        if code:
            groups[-1][1][tag] = (code,)
    return [Scan(values, at, qualities=codes, **source) for values, codes, at in groups]
