"""What a birth says of a source's metrics, and reading its data with that.

Data may name a metric only by an alias, and leave out its type.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from edge_agent.prognosis.reading import parse_timestamp
from edge_agent.protocols.message import MAX_NAME, too_large
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import DataType, Metric, Payload, Scalar


class Value(NamedTuple):
    name: str
    """In full: a template's members are `instance/member`."""
    value: Scalar = None
    timestamp: float | None = None
    quality: Scalar = None


@dataclass
class Birth:
    """The names of the fields are keys of the saved state."""

    types: dict[str, int | None] = field(default_factory=dict)
    """Of every metric that the source is known to have."""
    aliases: dict[str, str] = field(default_factory=dict)
    session: Scalar = None
    """A node's `bdSeq`."""
    newest: int = 0
    """The latest time among its live values."""

    @classmethod
    def of(cls, payload: Payload) -> Self:
        types = {name: metric.datatype for name, metric, _ in _leaves(payload.metrics, {})}
        return cls(types, dict(_aliases(payload.metrics)), session_of(payload), _newest(payload))

    def names_all(self, metrics: Iterable[Metric]) -> bool:
        return all(
            (one.name is not None or str(one.alias) in self.aliases) and self.names_all(one.members)
            for one in metrics
        )

    def data(self, payload: Payload) -> list[Value]:
        """Historical data follow the birth, and must not replace its newer values."""
        metrics = [
            metric
            for metric in payload.metrics
            if not metric.historical or (metric.timestamp or payload.timestamp or 0) > self.newest
        ]
        values = self.values(metrics, payload.timestamp)
        self.newest = max(self.newest, _newest(payload))
        return values

    def values(self, metrics: Iterable[Metric], sent: int | None) -> list[Value]:
        values = []
        for name, metric, at in _leaves(metrics, self.aliases, at=sent):
            datatype = metric.datatype or self.types.get(name)
            value = codec.signed(metric.value, datatype)
            if type(value) is int and datatype == DataType.DATETIME:
                value /= 1000
            elif type(value) is int and datatype is None and (value >> 31 == 1 or value >> 63):
                value = None  # without its type, this may as well be a negative number
            timestamp = parse_timestamp("timestamp", at / 1000) if at else None
            quality = metric.properties.get("Quality", metric.properties.get("quality"))
            values.append(Value(name, value, timestamp, quality))
        return values


def session_of(payload: Payload) -> Scalar:
    return next((metric.value for metric in payload.metrics if metric.name == "bdSeq"), None)


def _aliases(metrics: Iterable[Metric]) -> Iterator[tuple[str, str]]:
    for metric in metrics:
        if metric.name and metric.alias is not None:
            yield str(metric.alias), metric.name
        yield from _aliases(metric.members)


def _newest(payload: Payload) -> int:
    live = (metric for metric in payload.metrics if not metric.historical)
    return max((metric.timestamp or payload.timestamp or 0 for metric in live), default=0)


def _leaves(
    metrics: Iterable[Metric], aliases: dict[str, str], folder: str = "", at: int | None = None
) -> Iterator[tuple[str, Metric, int | None]]:
    """Each metric's full name and time."""
    for metric in metrics:
        name = folder + (metric.name or aliases.get(str(metric.alias), ""))
        if len(name) > MAX_NAME:
            raise too_large(f"{MAX_NAME} characters in a metric's name")
        if metric.members:
            yield from _leaves(metric.members, aliases, f"{name}/", metric.timestamp or at)
        else:
            yield name, metric, metric.timestamp or at
