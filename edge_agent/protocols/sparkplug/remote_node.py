"""What a host knows of one edge node, and when it asks the node for a rebirth."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.birth import Birth
from edge_agent.protocols.sparkplug.codec import NAMESPACE, DataType, Metric, Payload, Scalar
from edge_agent.protocols.sparkplug.sequence import Sequence, Stopwatch

# Seconds between two requests. The second doubles with each request that gets no birth.
_AFTER_AN_ANSWER, _AFTER_NO_ANSWER, _LONGEST = 5.0, 60.0, 86_400.0


@dataclass
class Source:
    """A node's own metrics, or one of its devices."""

    birth: Birth = field(default_factory=Birth)
    awaited: str | None = "no birth has been seen"
    """Why a birth is awaited. None while its last birth is trusted."""
    needed: bool = False
    """Whether to ask for that birth. A source that is dead will send one by itself."""
    requests: int = 0
    """Since its last birth."""
    live: bool = False
    """Whether that birth was not a retained one, so that every change since has been seen."""
    born: tuple[float, int] = (0.0, 0)
    """When that birth was received, and its own timestamp."""
    too_large: bool = False
    inherited: bool = False
    """Its aliases were saved by a release that kept them across restarts."""


@dataclass
class Node:
    name: str
    """As group/node."""
    sources: dict[str, Source] = field(default_factory=dict)
    sequence: Sequence = field(default_factory=Sequence)
    session: Scalar = None
    """Its `bdSeq`, if that is known."""
    since_request: Stopwatch | None = None
    newly_needed: bool = False
    """Whether a birth has become needed since `request` was last called."""

    def request(self, may_ask: Callable[[str], bool]) -> tuple[str, bytes] | None:
        """The topic and payload of a rebirth request, if one is due."""
        needed, self.newly_needed = self.needed(may_ask), False
        if not needed:
            return None
        fewest = min(source.requests for source in needed)
        pause = _AFTER_NO_ANSWER * 2 ** min(fewest - 1, 20) if fewest > 0 else _AFTER_AN_ANSWER
        if self.since_request and self.since_request.elapsed < min(pause, _LONGEST):
            return None
        self.since_request = Stopwatch()
        for source in needed:
            source.requests += 1
        metric = Metric(codec.REBIRTH, DataType.BOOLEAN, True, int(time.time() * 1000))
        return self.command_topic, codec.encode(Payload(metric.timestamp, (metric,)))

    def needed(self, may_ask: Callable[[str], bool]) -> list[Source]:
        """The sources for whose sake it is to be asked."""
        return [
            source
            for name, source in self.sources.items()
            if source.needed and not source.too_large and may_ask(name)
        ]

    def tick(self, now: float, may_ask: Callable[[str], bool]) -> bool:
        """Returns whether it still has something to time."""
        if self.since_request:
            paused = self.since_request.tick(now) < _AFTER_AN_ANSWER
            return bool(paused or self.sequence.waiting or self.needed(may_ask))
        return bool(self.sequence.waiting)

    @property
    def command_topic(self) -> str:
        return f"{NAMESPACE}/{self.name.replace('/', '/NCMD/')}"
