"""`sparkplug`: Sparkplug B. A tag is a metric's name, or `device/name`.

Data may name a metric only by an alias and leave out its type, so births are remembered, also
across a restart. While the agent was away it may have missed a birth, or the one change of a tag
that is sent by exception. So it asks a node for a rebirth when data come without a birth that
this run has seen.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace

from edge_agent.errors import RejectedReading
from edge_agent.inputs.formats.base import Format, by_time, plant_value, too_large, wrong_shape
from edge_agent.inputs.scan import Scan
from edge_agent.prognosis.reading import parse_timestamp
from edge_agent.protobuf import Malformed
from edge_agent.protocols.message import MAX_NAME, Message
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import NAMESPACE, DataType, Metric, Payload

_KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_REBIRTH_PAUSE = 60.0
_MOST_SOURCES, _MOST_METRICS = 5_000, 200_000


@dataclass
class _Birth:
    types: dict[str, int | None] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    session: codec.Scalar = None
    """A node's `bdSeq`."""
    newest: int = 0
    """The latest time among its live values."""


class Sparkplug(Format):
    def __init__(self) -> None:
        self._births: dict[str, _Birth] = {}  # by "group/node" or "group/node/device"
        self._witnessed: set[str] = set()
        self._unannounced: set[str] = set()  # sent data without a birth, and were asked
        self._asked: dict[str, float] = {}
        self._requests: dict[str, bytes] = {}
        self._changed = False

    @staticmethod
    def subscriptions(topic: str) -> tuple[str, ...]:
        levels = topic.split("/")
        if levels[0] != NAMESPACE or not (levels[-1] == "#" or len(levels) in (4, 5)):
            raise ValueError(f'Sparkplug topics look like "{NAMESPACE}/group/DDATA/node/device"')
        if len(levels) < 4:
            return (topic,)
        levels[2] = "+"
        # A device also dies with its node.
        return tuple(dict.fromkeys(["/".join(levels), "/".join(levels[:4])]))

    def decode(self, message: Message) -> list[Scan]:
        levels = message.topic.split("/")
        if levels[0] != NAMESPACE:
            raise wrong_shape("Sparkplug B", f"sent on topics under {NAMESPACE}/")
        if len(levels) not in (4, 5) or levels[2] not in _KINDS:
            return []  # commands and the hosts' states
        kind, source = levels[2][1:], "/".join([levels[1], *levels[3:]])
        try:
            payload = codec.decode(message.payload)
        except Malformed as error:
            raise RejectedReading(
                "wrong_format", f"The message is not Sparkplug B: {error}."
            ) from None
        if kind == "DEATH":
            return self._death(source, payload)
        if kind == "BIRTH":
            return self._birth(source, payload)
        return self._data(source, payload, message.received)

    def _data(self, source: str, payload: Payload, now: float) -> list[Scan]:
        aliased = any(metric.name is None for metric in payload.metrics)
        if source not in self._witnessed and (aliased or source not in self._unannounced):
            self._ask_for_rebirth(source, now)
        birth = self._births.get(source, _Birth())
        if any(m.name is None and str(m.alias) not in birth.aliases for m in payload.metrics):
            self._ask_for_rebirth(source, now)
            raise RejectedReading(
                "unknown_alias",
                f"{source} sends aliases, and no birth has named them. "
                "If this goes on, send the node a rebirth request from SCADA.",
            )
        # A backlog follows the birth. It must not put old values in the place of the birth's.
        newest = birth.newest
        metrics = tuple(
            metric
            for metric in payload.metrics
            if not metric.historical or (metric.timestamp or payload.timestamp or 0) > newest
        )
        birth.newest = max(newest, _newest(payload))
        return _scans(source, list(_samples(replace(payload, metrics=metrics), birth)))

    def _birth(self, source: str, payload: Payload) -> list[Scan]:
        birth = _Birth(
            {name: metric.datatype for name, metric, _ in _leaves(payload.metrics, {})},
            dict(_aliases(payload.metrics)),
            _session(payload),
            _newest(payload),
        )
        samples = list(_samples(payload, birth))
        self._births.pop(source, None)
        self._births[source], self._changed = birth, True
        self._witnessed.add(source)
        self._unannounced.discard(source)
        total = sum(len(one.types) for one in self._births.values())
        while len(self._births) > _MOST_SOURCES or total > _MOST_METRICS:
            oldest = next(iter(self._births))
            total -= len(self._births.pop(oldest).types)
            self._witnessed.discard(oldest)
        unknown = [name for name, value, _ in samples if value is None]
        return [_lost(source, unknown), *_scans(source, [s for s in samples if s[1] is not None])]

    def _death(self, source: str, payload: Payload) -> list[Scan]:
        sessions = self._births.get(source, _Birth()).session, _session(payload)
        if None not in sessions and sessions[0] != sessions[1]:
            return []  # the late will of an earlier connection
        dead = [name for name in self._births if name == source or name.startswith(f"{source}/")]
        self._witnessed.difference_update(dead)
        return [_lost(name, list(self._births[name].types)) for name in dead]

    def _ask_for_rebirth(self, source: str, now: float) -> None:
        group, node = source.split("/")[:2]
        topic = f"{NAMESPACE}/{group}/NCMD/{node}"
        if max(len(self._asked), len(self._unannounced)) > _MOST_SOURCES:
            self._asked.clear()
            self._unannounced.clear()
            self._requests.clear()
        self._unannounced.add(source)
        if abs(now - self._asked.get(topic, math.inf)) >= _REBIRTH_PAUSE:
            self._asked[topic] = now
            request = Metric(codec.REBIRTH, DataType.BOOLEAN, True, int(now * 1000))
            self._requests[topic] = codec.encode(Payload(request.timestamp, (request,)))

    def requests(self) -> list[tuple[str, bytes]]:
        requests, self._requests = self._requests, {}
        return list(requests.items())

    def unsaved(self) -> bytes | None:
        if not self._changed:
            return None
        self._changed = False
        return json.dumps({name: asdict(birth) for name, birth in self._births.items()}).encode()

    def restore(self, saved: bytes) -> None:
        self._births = {name: _Birth(**birth) for name, birth in json.loads(saved).items()}


def _aliases(metrics: tuple[Metric, ...]) -> Iterator[tuple[str, str]]:
    for metric in metrics:
        if metric.name and metric.alias is not None:
            yield str(metric.alias), metric.name
        yield from _aliases(metric.members)


def _newest(payload: Payload) -> int:
    live = (metric for metric in payload.metrics if not metric.historical)
    return max((metric.timestamp or payload.timestamp or 0 for metric in live), default=0)


def _leaves(
    metrics: tuple[Metric, ...], aliases: dict[str, str], folder: str = "", at: int | None = None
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


def _samples(payload: Payload, birth: _Birth) -> Iterator[tuple[str, object, float | None]]:
    for name, metric, at in _leaves(payload.metrics, birth.aliases, at=payload.timestamp):
        datatype = metric.datatype or birth.types.get(name)
        value = plant_value(codec.signed(metric.value, datatype))
        if datatype == DataType.DATETIME and isinstance(value, int):
            value /= 1000
        quality = metric.properties.get("Quality")
        # OPC's good codes are 192 to 255.
        bad = isinstance(quality, int) and quality & ~63 != codec.GOOD
        # Without its type, this may as well be a negative number.
        doubtful = datatype is None and type(value) is int and (value >> 31 == 1 or value >> 63)
        if bad or doubtful or (isinstance(value, float) and not math.isfinite(value)):
            value = None
        yield name, value, parse_timestamp("timestamp", at / 1000) if at else None


def _session(payload: Payload) -> codec.Scalar:
    return next((metric.value for metric in payload.metrics if metric.name == "bdSeq"), None)


def _scans(source: str, samples: list[tuple[str, object, float | None]]) -> list[Scan]:
    origin = _lost(source, [])
    return by_time(samples, scopes=origin.scopes, labels=origin.labels, topic=origin.topic)


def _lost(source: str, names: list[str]) -> Scan:
    group, *path = source.split("/")
    return Scan(
        dict.fromkeys(names),
        scopes=tuple("/".join(path[start:]) + "/" for start in range(len(path))),
        labels=dict(zip(("group", "node", "device"), (group, *path), strict=False)),
        topic="/".join([NAMESPACE, group, "DDATA" if len(path) > 1 else "NDATA", *path]),
        measured=False,
    )
