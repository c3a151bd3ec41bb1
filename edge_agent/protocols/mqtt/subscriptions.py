"""The topic filters that the broker should hold for us, and those that it may still hold."""

from collections.abc import Iterable, Iterator

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

_FILTERS_A_PACKET = 100


class Subscriptions:
    """The loop sets `wanted` and reads the other public fields; the link's thread does the rest."""

    def __init__(self, held: Iterable[str]) -> None:
        self.wanted: frozenset[str] = frozenset()
        self.held = frozenset(held)
        """All that the broker may hold. It outlives the agent, so it is kept in the store."""
        self.refused: frozenset[str] = frozenset()
        self._asked: frozenset[str] | None = None
        self._waiting: dict[int | None, list[str]] = {}

    @property
    def settled(self) -> bool:
        return self._asked is self.wanted and not self._waiting

    def begin(self) -> None:
        """On a new connection, ask for everything again: the broker may have lost it."""
        self._asked, self._waiting = None, {}

    def ask(self, client: Client) -> None:
        wanted = self.wanted
        if wanted is self._asked:
            return
        new = wanted - ((self._asked or frozenset()) - self.refused)
        self.held |= wanted
        self.refused &= wanted
        for filters in _packets(new):
            self._waiting[client.subscribe([(topic, 1) for topic in filters])[1]] = filters
        for filters in _packets(self.held - wanted):
            self._waiting[client.unsubscribe(filters)[1]] = filters
        self._asked = wanted

    def subscribed(self, packet_id: int, codes: list[ReasonCode]) -> None:
        filters = self._waiting.get(packet_id, [])
        refused = {topic for topic, code in zip(filters, codes, strict=False) if code.is_failure}
        self.refused = self.refused.difference(filters) | refused
        self._waiting.pop(packet_id, None)

    def unsubscribed(self, packet_id: int) -> None:
        self.held -= set(self._waiting.get(packet_id, [])) - self.wanted
        self._waiting.pop(packet_id, None)


def _packets(filters: frozenset[str]) -> Iterator[list[str]]:
    ordered = sorted(filters)
    for start in range(0, len(ordered), _FILTERS_A_PACKET):
        yield ordered[start : start + _FILTERS_A_PACKET]
