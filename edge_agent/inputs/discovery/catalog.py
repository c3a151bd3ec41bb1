"""What a broker carries: the tags on each topic, with their format, rate and last value."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.inputs.formats import FORMATS, detect, find_format
from edge_agent.inputs.formats.base import Scan
from edge_agent.inputs.qualities import verdict
from edge_agent.inputs.values import plant_value
from edge_agent.protocols.message import Message
from edge_agent.signals.quality import Quality
from edge_agent.text import printable

_MAX_TAGS = 20_000


class TagPath(NamedTuple):
    """What identifies a tag on the broker."""

    topic: str
    format: str
    labels: tuple[tuple[str, str], ...]
    tag: str


@dataclass
class TagStats:
    first: object
    last: object
    began: float = 0.0
    ended: float = 0.0
    count: int = 0
    """Of live samples. A retained one tells nothing of the rate."""

    @property
    def period(self) -> float | None:
        """Seconds from one sample to the next."""
        return (self.ended - self.began) / (self.count - 1) if self.ended > self.began else None


class Catalog:
    def __init__(self, unit_column: str | None = None) -> None:
        """A `json` message that has `unit_column` is told from others on its topic by it."""
        self.tags: dict[TagPath, TagStats] = {}
        self.unreadable: Counter[tuple[str, str]] = Counter()
        """Messages that gave no tags, by topic and reason."""
        self._unit_column = unit_column
        self._formats = {name: find_format(name)() for name in FORMATS}

    def add(self, message: Message) -> None:
        form = detect(message) or ("sparkplug" if message.topic.startswith("spBv") else "json")
        try:
            for scan in self._formats[form].read(message):
                self._add(form, message, scan)
        except RejectedReading as error:
            if len(self.unreadable) < _MAX_TAGS:
                self.unreadable[message.topic, error.reason] += 1

    def requests(self) -> list[tuple[str, bytes]]:
        return [one for f in self._formats.values() if f.session for one in f.session.requests()]

    def _add(self, form: str, message: Message, scan: Scan) -> None:
        # Labels matter only where the topic does not already say them.
        labels = {} if scan.topic else dict(scan.labels)
        if self._unit_column in scan.values:
            labels[str(self._unit_column)] = scan.values[str(self._unit_column)]
        pairs = tuple(sorted((k, str(v)) for k, v in labels.items() if isinstance(v, str | int)))
        at = scan.timestamp or message.received
        for tag, raw in scan.values.items():
            path = TagPath(scan.topic or message.topic, form, pairs, tag)
            if isinstance(raw, dict | list) or tag in labels:
                continue
            if path not in self.tags and len(self.tags) >= _MAX_TAGS:
                return
            codes = [code for code in scan.qualities.get(tag, ()) if code.field != tag]
            bad = any(verdict(code, {}) is Quality.BAD for code in codes)
            value = None if bad else plant_value(raw)
            seen = self.tags.setdefault(path, TagStats(value, value))
            if scan.measured:
                seen.last = value
            if scan.measured and not message.retained:
                if not seen.count:
                    seen.first, seen.began = value, at
                seen.count, seen.ended = seen.count + 1, at

    def lines(self) -> list[str]:
        """A listing for people. Names from the wire are made safe for a terminal."""
        lines = []
        for (topic, form, labels), group in groupby(sorted(self.tags), key=lambda one: one[:3]):
            paths = list(group)
            lines.append("  ".join([topic, f"({form})", *(f"{k}={v}" for k, v in labels)]))
            width = min(max(len(path.tag) for path in paths), 48)
            for path in paths:
                seen = self.tags[path]
                lines.append(f"    {path.tag:{width}}  {_shown(seen.last):>12}  {_rate(seen)}")
        for (topic, reason), count in sorted(self.unreadable.items()):
            if reason == "unknown_alias" and any(path.topic == topic for path in self.tags):
                continue  # a birth has named them since
            fix = "; --rebirth asks the node for its names" if reason == "unknown_alias" else ""
            lines.append(f"{topic}  ({count} unreadable: {reason}{fix})")
        return [printable(line[:300]) for line in lines]


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    return "no value" if value is None else f"{value!r:.32}"


def _rate(seen: TagStats) -> str:
    if seen.period:
        return f"every {seen.period:.3g} s" if seen.period < 999 else f"every {seen.period:.0f} s"
    return {0: "not sent live", 1: "once"}.get(seen.count, f"{seen.count} times")
