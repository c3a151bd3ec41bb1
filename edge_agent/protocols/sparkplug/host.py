"""The host application's side of Sparkplug B: births, deaths, lost messages and rebirth requests.

Metrics are sent by exception, at QoS 0, and often by an alias that holds only until the next birth.
So after a gap in `seq`, a reconnect or a restart, the host trusts neither aliases nor last values,
and asks the node for a rebirth. Data that name their metrics are still used meanwhile.
"""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.protobuf import Malformed
from edge_agent.protocols.message import MAX_BYTES, Message, wrong_shape
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.birth import Birth, Value, session_of
from edge_agent.protocols.sparkplug.codec import MAX_METRICS, NAMESPACE, Payload
from edge_agent.protocols.sparkplug.remote_node import Node, Source
from edge_agent.protocols.sparkplug.sequence import Ordered
from edge_agent.text import printable

log = logging.getLogger(__name__)

_MESSAGE_TYPES = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_CAPACITY, _OVERHEAD = 1_000_000, 10
"""The metrics that are remembered, and how many of them a node or a source counts for."""
_LIMIT = f"{MAX_BYTES >> 20} MiB or {MAX_METRICS:,} metrics"


class Report(NamedTuple):
    source: str
    """Either group/node or group/node/device."""
    kind: Literal["data", "certificate", "loss"]
    """A birth, a death and a loss of messages list all of the source's metrics."""
    values: list[Value] | RejectedReading
    message: Message | None = None
    complete: bool = False
    """Whether no change since the source's birth can have been missed."""


def subscriptions(topic: str) -> tuple[str, ...]:
    """The filter for the sources on `topic`, and then the one for all that their nodes send.

    A device dies with its node, and `seq` runs through the messages of all the node's devices.
    """
    levels = topic.split("/")
    if levels[0] != NAMESPACE or not (levels[-1] == "#" or len(levels) in (4, 5)):
        raise ValueError(f'Sparkplug topics look like "{NAMESPACE}/group/DDATA/node/device"')
    if len(levels) < 4:
        return (topic,)
    levels[2] = "+"
    whole_node = levels if levels[3] == "#" else [*levels[:4], "#"]
    return tuple(dict.fromkeys(["/".join(levels), "/".join(whole_node)]))


def data_topic(source: str) -> str:
    group, *path = source.split("/")
    return "/".join([NAMESPACE, group, "DDATA" if len(path) > 1 else "NDATA", *path])


class Host:
    def __init__(
        self,
        wanted: Callable[[str], bool] = lambda _: True,
        may_ask: Callable[[str], bool] = lambda _: True,
    ) -> None:
        """For a source: whether to read its metrics, and whether to ask for its rebirth."""
        self._wanted, self._may_ask = wanted, may_ask
        self._nodes: dict[str, Node] = {}
        self._timed: set[str] = set()  # the nodes that `tick` must look at
        self._requests: dict[str, bytes] = {}
        self._changed, self._growth = False, 0

    @property
    def sources(self) -> list[str]:
        return [name for node in self._nodes.values() for name in node.sources]

    def receive(self, message: Message) -> list[Report]:
        """Take one of all the messages of a node. It may be kept until earlier ones have come."""
        if not (address := _address(message.topic)):
            return []
        kind, node, seq = address[0], self._node(address[1]), None
        if message.retained:
            return self.read(message)
        if not (cut := len(message.payload) > MAX_BYTES):
            with suppress(Malformed):
                seq = codec.sequence_number(message.payload)
        if cut or kind == "NBIRTH":
            ordered = [*node.sequence.flush(), message]
            node.sequence.restart(seq)
        elif kind == "NDEATH":  # a will has no seq
            ordered = [*node.sequence.flush(), message]
        else:
            ordered = [message] if seq is None else node.sequence.add(seq, message)
        if node.sequence.waiting:
            self._timed.add(node.name)
        return self._take(node, ordered)

    def read(self, message: Message) -> list[Report]:
        """Take a message whatever its `seq`."""
        if not message.topic.startswith(f"{NAMESPACE}/"):
            raise wrong_shape("Sparkplug B", f"sent on topics under {NAMESPACE}/")
        address = _address(message.topic)
        return self._take(self._node(address[1]), [message]) if address else []

    def tick(self, now: float) -> list[Report]:
        """End reorder timeouts, and repeat requests. `now` is by a monotonic clock."""
        reports = []
        for name in sorted(self._timed & self._nodes.keys()):
            node = self._nodes[name]
            node.tick(now, self._may_ask)
            reports += self._take(node, node.sequence.tick(now))
            self._ask(node)
            if not node.tick(now, self._may_ask):
                self._timed.discard(name)
        return reports

    def interrupt(self) -> list[Report]:
        """Any number of messages may have been missed, births among them."""
        reports = []
        for node in list(self._nodes.values()):
            reports += self._take(node, node.sequence.flush())
            node.sequence.restart(None)
            node.session = node.since_request = None
            for name, source in node.sources.items():
                # An upgrade must not stop an asset that cannot ask for the aliases again.
                kept = source.birth.aliases if source.inherited and not self._may_ask(name) else {}
                reports.append(self._distrust(node, name, "the agent was not connected"))
                # The node may itself be reconnecting, so the first request is soon repeated.
                source.birth.aliases, source.inherited, source.requests = kept, False, -1
        return reports

    def refresh(self, name: str) -> Report:
        """Ask for a source's present values, for a reader that has not followed it."""
        return self._loss(self._node(name), name)

    def problem(self, name: str) -> str | None:
        """What is awaited from a source, and what the user can do."""
        node = self._nodes.get("/".join(name.split("/")[:2]))
        if node is None or (source := node.sources.get(name)) is None:
            return None
        if source.too_large:
            return (
                f"The birth of {name} has more than {_LIMIT}, so it is not read or asked for "
                "again. Divide its metrics among several devices, or publish fewer."
            )
        if source.awaited is None:
            unchecked = (
                f"The seq of {node.name} has gaps even after a rebirth, so lost messages go "
                "unnoticed. Check that the broker's ACL lets the agent read all its devices."
            )
            return None if node.sequence.usable else unchecked
        if not source.needed:
            fix = "Check the node and the device."
        elif not self._may_ask(name):
            fix = "With rebirth = false the agent does not ask: request a rebirth from SCADA."
        elif source.requests > 0:
            fix = (
                "A rebirth request has had no answer. If this lasts, check that the node runs and "
                f"takes commands, and that the broker's ACL allows writing {node.command_topic}."
            )
        else:
            fix = "The agent asks for a rebirth."
        return f"A Sparkplug birth of {name} is awaited, because {source.awaited}. {fix}"

    def requests(self) -> list[tuple[str, bytes]]:
        """The rebirth requests to publish, as topic and payload."""
        requests, self._requests = self._requests, {}
        return list(requests.items())

    def unsaved(self) -> bytes | None:
        """Each source's metrics, if they changed since the last call. Aliases are not saved."""
        if not self._changed:
            return None
        self._changed = False
        births = {
            name: {"types": source.birth.types, "newest": source.birth.newest}
            for node in self._nodes.values()
            for name, source in node.sources.items()
        }
        return json.dumps(births).encode()

    def restore(self, saved: bytes) -> None:
        """Call `interrupt` next."""
        for name, fields in json.loads(saved).items():
            source = Source(Birth(**fields), inherited="aliases" in fields)
            self._node(name).sources[name] = source
            self._changed |= source.inherited

    def _take(self, node: Node, ordered: Ordered) -> list[Report]:
        reports: list[Report] = []
        for message in ordered:
            if message is None:
                node.session, cause = None, "messages were lost (a gap in seq)"
                reports += [self._distrust(node, name, cause) for name in node.sources]
            else:
                reports += self._reports(node, message)
        if node.newly_needed:
            self._ask(node)
        return reports

    def _reports(self, node: Node, message: Message) -> Iterator[Report]:
        kind, name = _address(message.topic) or ("", "")
        if not (wanted := self._wanted(name)):
            self._changed |= node.sources.pop(name, None) is not None
            if kind not in ("NBIRTH", "NDEATH"):
                return
        elif name not in node.sources and not kind.endswith("DEATH"):
            node.sources[name] = Source()
            self._grow(_OVERHEAD)
        if kind == "NBIRTH" and not message.retained:
            node.session = None
            for source in node.sources.values():
                source.birth.aliases, source.needed = {}, False
                source.awaited = "its node was born again without it"
        try:
            payload = _decode(message)
            if kind == "NBIRTH":
                node.session = session_of(payload)
            if kind.endswith("DEATH"):
                yield from self._death(node, name, payload, message)
            elif wanted:
                is_birth = kind.endswith("BIRTH")
                read = self._birth if is_birth else self._data
                values, source = read(node, name, payload, message), node.sources[name]
                checked = payload.seq is not None and node.sequence.usable
                complete = checked and source.live and source.awaited is None
                yield Report(name, "certificate" if is_birth else "data", values, message, complete)
        except RejectedReading as error:
            if wanted:
                yield from self._rejected(node, name, kind, message, error)

    def _birth(self, node: Node, name: str, payload: Payload, message: Message) -> list[Value]:
        birth, old = Birth.of(payload), node.sources[name]
        values = birth.values(payload.metrics, payload.timestamp)
        if message.retained and old.live and old.awaited is None:
            return []
        live, born = not message.retained, (message.received, payload.timestamp or 0)
        node.sources[name] = Source(birth, None, old.needed and not live, live=live, born=born)
        if birth.types != old.birth.types:
            self._changed = True
            self._grow(len(birth.types))
        return values + [Value(gone) for gone in old.birth.types if gone not in birth.types]

    def _data(self, node: Node, name: str, payload: Payload, message: Message) -> list[Value]:
        source = node.sources[name]
        if source.awaited and (not source.needed or source.requests < 0):
            source.needed, source.requests, node.newly_needed = True, max(source.requests, 0), True
        # Data that waited for a lost birth must not be read with the next, which has the same seq.
        received, sent = source.born
        earlier = message.received <= received and (payload.timestamp or sent) < sent
        if not (Birth() if earlier else source.birth).names_all(payload.metrics):
            raise RejectedReading(
                "unknown_alias", f"{name} sends aliases, and no current birth has named them."
            )
        values, types = source.birth.data(payload), source.birth.types
        new = {one.name: None for one in values if one.name not in types}
        if new and len(types) < MAX_METRICS:  # a loss of messages must be able to name them
            types |= new
            self._changed = True
            self._grow(len(new))
        return values

    def _death(self, node: Node, name: str, payload: Payload, message: Message) -> list[Report]:
        sessions = node.session, session_of(payload)
        if name == node.name and None not in sessions and sessions[0] != sessions[1]:
            return []  # the late will of an earlier connection
        reports = []
        for dead in [one for one in node.sources if name in (one, node.name)]:
            values = self._distrust(node, dead, f"{name} has sent its death certificate").values
            node.sources[dead].needed = False
            reports.append(Report(dead, "certificate", values, message))
        return reports

    def _rejected(
        self, node: Node, name: str, kind: str, message: Message, error: RejectedReading
    ) -> Iterator[Report]:
        """The changes in a message are lost with it. Bytes that are no payload held none."""
        source, is_birth = node.sources.get(name), kind.endswith("BIRTH")
        known = error.reason == "unknown_alias" and source and source.awaited
        if source and not known and (is_birth or error.reason != "wrong_format"):
            yield self._distrust(node, name, f"a {kind} message could not be used")
        if source and is_birth and error.reason == "too_large" and not source.too_large:
            source.too_large = True
            log.warning("%s", printable(self.problem(name) or ""))
        yield Report(name, "data", error, message)

    def _distrust(self, node: Node, name: str, cause: str) -> Report:
        source = node.sources[name]
        source.birth.aliases, source.awaited = {}, cause
        return self._loss(node, name)

    def _loss(self, node: Node, name: str) -> Report:
        node.sources[name].needed = node.newly_needed = True
        self._timed.add(node.name)
        return Report(name, "loss", [*map(Value, node.sources[name].birth.types)])

    def _ask(self, node: Node) -> None:
        if request := node.request(self._may_ask):
            self._requests[request[0]] = request[1]
        if node.since_request:
            self._timed.add(node.name)

    def _node(self, source: str) -> Node:
        name = "/".join(source.split("/")[:2])
        if name not in self._nodes:
            self._grow(_OVERHEAD)
            self._nodes[name] = Node(name)
        return self._nodes[name]

    def _grow(self, metrics: int) -> None:
        """Past the capacity, forget nodes: first those that nobody reads, then the oldest."""
        self._growth += metrics
        if self._growth < _CAPACITY // 10:
            return
        self._growth, total = 0, 0
        newest_first = list(self._nodes.values())[::-1]
        for node in sorted(newest_first, key=lambda node: not node.sources):
            total += _OVERHEAD + sum(_OVERHEAD + len(s.birth.types) for s in node.sources.values())
            if total > _CAPACITY:
                del self._nodes[node.name]
                self._timed.discard(node.name)


def _address(topic: str) -> tuple[str, str] | None:
    """A message's type and source. None for commands and the hosts' states."""
    levels = topic.split("/")
    if levels[0] != NAMESPACE or len(levels) not in (4, 5) or levels[2] not in _MESSAGE_TYPES:
        return None
    return ("N" if len(levels) == 4 else "D") + levels[2][1:], "/".join([levels[1], *levels[3:]])


def _decode(message: Message) -> Payload:
    try:
        return codec.decode(message.payload)
    except codec.TooLarge:
        raise RejectedReading("too_large", f"The message has more than {_LIMIT}.") from None
    except Malformed as error:
        raise RejectedReading("wrong_format", f"The message is not Sparkplug B: {error}.") from None
