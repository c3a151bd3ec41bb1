"""What a payload format provides, and the pieces that most of them share."""

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.prognosis.reading import parse_timestamp
from edge_agent.protocols.message import MAX_BYTES, MAX_DEPTH, MAX_VALUES, Message, too_large

if TYPE_CHECKING:
    from edge_agent.protocols.sparkplug.host import Host

_TOO_DEEP = f"The message is nested more than {MAX_DEPTH} levels deep. Send a flatter one."
ABSENT = object()
"""What `Scan.get` returns for a tag that is not there. None is a tag without a good value."""


class Scan(NamedTuple):
    """Tags that one source measured at one time."""

    values: Mapping[str, object]
    timestamp: float | None = None
    """By the source's clock. None: it gave no time."""
    scopes: tuple[str, ...] = ()
    """What may be written before a tag's name, longest first: "Pump7/" makes "Pump7/Vib"."""
    labels: Mapping[str, object] = MappingProxyType({})
    """What tells this source from others on the topic."""
    topic: str | None = None
    """The source's own topic, where the message came on another."""
    measured: bool = True
    """False if it only says that the tags have no value, as a death certificate does."""

    def get(self, tag: str) -> object:
        for scope in "", *self.scopes:
            if tag.startswith(scope) and (name := tag[len(scope) :]) in self.values:
                return self.values[name]
        return ABSENT


class Format:
    """A payload format. Most define only `decode`."""

    session: "Host | None" = None
    """What the format remembers between messages, and the requests that it wants published."""

    def decode(self, message: Message) -> list[Scan]:
        """The message's scans, oldest first. Raises `RejectedReading` and nothing else."""
        raise NotImplementedError

    def read(self, message: Message) -> list[Scan]:
        if len(message.payload) > MAX_BYTES:
            raise too_large(f"{MAX_BYTES:,} bytes")
        return self.decode(message)

    @staticmethod
    def subscriptions(topic: str) -> tuple[str, ...]:
        """The filters for every message of the sources on `topic`, their own filter first.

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
    text = text_of(message)
    try:
        document = json.loads(text)
    except RecursionError:
        raise RejectedReading("too_deep", _TOO_DEEP) from None
    except ValueError:
        raise RejectedReading(
            "not_json", f"The message is not JSON: {text[:60]!r}. Check the asset's format."
        ) from None
    if text.count("{") + text.count("[") > MAX_DEPTH or len(text) > MAX_VALUES:
        _check_size(document)
    return document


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


def plant_value(value: object) -> object:
    """Plant software quotes numbers and sends flags as true and false: make them numbers."""
    if isinstance(value, bool):
        return float(value)
    if isinstance(value, str):
        if (word := value.strip().lower()) in ("true", "on", "false", "off"):
            return float(word in ("true", "on"))
        if "_" not in value:  # Python alone reads 1_0 as ten
            with suppress(ValueError):
                return float(value)
    return value


def stamp(name: str, value: object) -> float | None:
    """Seconds since 1970 from ISO 8601, or from a count in s, ms, us or ns, told apart by size."""
    if value is None or value == 0:
        return None
    if isinstance(value, int | float) and 1e11 <= value < 1e20:
        value /= 1000 ** (int(math.log10(value) - 8) // 3)
    return parse_timestamp(name, value)


def by_time(samples: Iterable[tuple[str, object, float | None]], **source: Any) -> list[Scan]:
    """Group (tag, value, timestamp) into scans. A tag that comes again begins another."""
    groups: list[tuple[dict[str, object], float | None]] = []
    for tag, value, timestamp in sorted(samples, key=lambda sample: sample[2] or math.inf):
        if not groups or groups[-1][1] != timestamp or tag in groups[-1][0]:
            groups.append(({}, timestamp))
        groups[-1][0][tag] = value
    return [Scan(values, timestamp, **source) for values, timestamp in groups]
