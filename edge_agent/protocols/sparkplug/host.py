"""The host application's side of Sparkplug B: births, aliases, deaths and rebirth requests.

Data may name a metric only by an alias and leave out its type, so births are remembered, also
across a restart. While the host was away it may have missed a birth, or the one change of a metric
that is sent by exception. So it asks a node for a rebirth when data come without a birth that
this run has seen.
"""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.prognosis.reading import parse_timestamp
from edge_agent.protobuf import Malformed
from edge_agent.protocols.message import MAX_NAME, Message, too_large, wrong_shape
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import NAMESPACE, DataType, Metric, Payload, Scalar

_MESSAGE_TYPES = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_REBIRTH_INTERVAL = 60.0
_MAX_SOURCES, _MAX_METRICS = 5_000, 200_000

_Value = tuple[str, Scalar, float | None]


class Report(NamedTuple):
    source: str
    """Either group/node or group/node/device."""
    values: list[_Value]
    """Each metric's full name, its value (None if bad or dead), and its time in seconds."""
    certificate: bool
    """Whether it is a birth or a death, which lists all of the source's metrics."""


@dataclass
class _Birth:
    """The names of the fields are keys of the saved state."""

    types: dict[str, int | None] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    session: Scalar = None
    """A node's `bdSeq`."""
    newest: int = 0
    """The latest time among its live values."""


def subscriptions(topic: str) -> tuple[str, ...]:
    """The filters for all messages of the sources on `topic`. A device also dies with its node."""
    levels = topic.split("/")
    if levels[0] != NAMESPACE or not (levels[-1] == "#" or len(levels) in (4, 5)):
        raise ValueError(f'Sparkplug topics look like "{NAMESPACE}/group/DDATA/node/device"')
    if len(levels) < 4:
        return (topic,)
    levels[2] = "+"
    return tuple(dict.fromkeys(["/".join(levels), "/".join(levels[:4])]))


class Host:
    def __init__(self) -> None:
        self._births: dict[str, _Birth] = {}  # by source
        self._online: set[str] = set()  # born in this run, and not dead since
        self._without_birth: set[str] = set()  # sent data without a birth, and were asked
        self._asked: dict[str, float] = {}
        self._requests: dict[str, bytes] = {}
        self._changed = False

    def receive(self, message: Message) -> list[Report]:
        """Raises `RejectedReading` and nothing else."""
        levels = message.topic.split("/")
        if levels[0] != NAMESPACE:
            raise wrong_shape("Sparkplug B", f"sent on topics under {NAMESPACE}/")
        if len(levels) not in (4, 5) or levels[2] not in _MESSAGE_TYPES:
            return []  # commands and the hosts' states
        kind, source = levels[2][1:], "/".join([levels[1], *levels[3:]])
        try:
            payload = codec.decode(message.payload)
        except Malformed as error:
            cause = f"The message is not Sparkplug B: {error}."
            raise RejectedReading("wrong_format", cause) from None
        if kind == "DEATH":
            return self._death(source, payload)
        if kind == "BIRTH":
            return [Report(source, self._birth(source, payload), True)]
        return [Report(source, self._data(source, payload, message.received), False)]

    def requests(self) -> list[tuple[str, bytes]]:
        """The rebirth requests to publish, as topic and payload."""
        requests, self._requests = self._requests, {}
        return list(requests.items())

    def unsaved(self) -> bytes | None:
        """The births, if they changed since the last call."""
        if not self._changed:
            return None
        self._changed = False
        return json.dumps({name: asdict(birth) for name, birth in self._births.items()}).encode()

    def restore(self, saved: bytes) -> None:
        self._births = {name: _Birth(**birth) for name, birth in json.loads(saved).items()}

    def _data(self, source: str, payload: Payload, now: float) -> list[_Value]:
        aliases = [str(metric.alias) for metric in payload.metrics if metric.name is None]
        if source not in self._online and (aliases or source not in self._without_birth):
            self._ask_for_rebirth(source, now)
        birth = self._births.get(source) or _Birth()
        if any(alias not in birth.aliases for alias in aliases):
            self._ask_for_rebirth(source, now)
            raise RejectedReading(
                "unknown_alias",
                f"{source} sends aliases, and no birth has named them. "
                "If this goes on, send the node a rebirth request from SCADA.",
            )
        # Historical data follow the birth. They must not replace the birth's newer values.
        metrics = [
            metric
            for metric in payload.metrics
            if not metric.historical or (metric.timestamp or payload.timestamp or 0) > birth.newest
        ]
        birth.newest = max(birth.newest, _newest(payload))
        return list(_values(metrics, payload.timestamp, birth))

    def _birth(self, source: str, payload: Payload) -> list[_Value]:
        types = {name: metric.datatype for name, metric, _ in _leaves(payload.metrics, {})}
        birth = _Birth(types, dict(_aliases(payload.metrics)), _session(payload), _newest(payload))
        values = list(_values(payload.metrics, payload.timestamp, birth))
        self._births.pop(source, None)
        self._births[source], self._changed = birth, True
        self._online.add(source)
        self._without_birth.discard(source)
        total = sum(len(one.types) for one in self._births.values())
        while len(self._births) > _MAX_SOURCES or total > _MAX_METRICS:
            oldest = next(iter(self._births))
            total -= len(self._births.pop(oldest).types)
            self._online.discard(oldest)
        return values

    def _death(self, source: str, payload: Payload) -> list[Report]:
        sessions = self._births.get(source, _Birth()).session, _session(payload)
        if None not in sessions and sessions[0] != sessions[1]:
            return []  # the late will of an earlier connection
        dead = [name for name in self._births if name == source or name.startswith(f"{source}/")]
        self._online.difference_update(dead)
        return [Report(d, [(k, None, None) for k in self._births[d].types], True) for d in dead]

    def _ask_for_rebirth(self, source: str, now: float) -> None:
        group, node = source.split("/")[:2]
        topic = f"{NAMESPACE}/{group}/NCMD/{node}"
        if max(len(self._asked), len(self._without_birth)) > _MAX_SOURCES:
            self._asked, self._without_birth, self._requests = {}, set(), {}
        self._without_birth.add(source)
        if abs(now - self._asked.get(topic, math.inf)) >= _REBIRTH_INTERVAL:
            self._asked[topic] = now
            request = Metric(codec.REBIRTH, DataType.BOOLEAN, True, int(now * 1000))
            self._requests[topic] = codec.encode(Payload(request.timestamp, (request,)))


def _aliases(metrics: Iterable[Metric]) -> Iterator[tuple[str, str]]:
    for metric in metrics:
        if metric.name and metric.alias is not None:
            yield str(metric.alias), metric.name
        yield from _aliases(metric.members)


def _newest(payload: Payload) -> int:
    live = (metric for metric in payload.metrics if not metric.historical)
    return max((metric.timestamp or payload.timestamp or 0 for metric in live), default=0)


def _session(payload: Payload) -> Scalar:
    return next((metric.value for metric in payload.metrics if metric.name == "bdSeq"), None)


def _leaves(
    metrics: Iterable[Metric], aliases: dict[str, str], folder: str = "", at: int | None = None
) -> Iterator[tuple[str, Metric, int | None]]:
    """Each metric's full name and time. A template's members are `instance/member`."""
    for metric in metrics:
        name = folder + (metric.name or aliases.get(str(metric.alias), ""))
        if len(name) > MAX_NAME:
            raise too_large(f"{MAX_NAME} characters in a metric's name")
        if metric.members:
            yield from _leaves(metric.members, aliases, f"{name}/", metric.timestamp or at)
        else:
            yield name, metric, metric.timestamp or at


def _values(metrics: Iterable[Metric], sent: int | None, birth: _Birth) -> Iterator[_Value]:
    for name, metric, at in _leaves(metrics, birth.aliases, at=sent):
        datatype = metric.datatype or birth.types.get(name)
        value, quality = codec.signed(metric.value, datatype), metric.properties.get("Quality")
        if isinstance(quality, int) and quality & ~63 != codec.GOOD:  # OPC's good: 192 to 255
            value = None
        elif type(value) is int and datatype == DataType.DATETIME:
            value /= 1000
        elif type(value) is int and datatype is None and (value >> 31 == 1 or value >> 63):
            value = None  # without its type, this may as well be a negative number
        yield name, value, parse_timestamp("timestamp", at / 1000) if at else None
