"""The topic filters that the broker should hold for us, and those that it may still hold."""

from collections.abc import Iterable, Iterator

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

_FILTERS_PER_PACKET = 100


class Subscriptions:
    """The loop sets `wanted` and reads the other public fields; the link's thread does the rest."""

    def __init__(self, held: Iterable[str]) -> None:
        self.wanted: frozenset[str] = frozenset()
        self.held = frozenset(held)
        """All that the broker may hold. It outlives the agent, so it is kept in the store."""
        self.refused: frozenset[str] = frozenset()
        self._requested: frozenset[str] | None = None
        self._waiting: dict[int | None, list[str]] = {}

    @property
    def complete(self) -> bool:
        return self._requested is self.wanted and not self._waiting

    @property
    def problem(self) -> str | None:
        if not (refused := sorted(self.refused)):
            return None
        return (
            f"The broker refused the subscription to {', '.join(refused[:10])}. "
            "Let this client read there in the broker's ACL, then reload."
        )

    def restart(self) -> None:
        """On a new connection, subscribe to everything again: the broker may have lost it."""
        self._requested, self._waiting = None, {}

    def send_requests(self, client: Client) -> None:
        wanted = self.wanted
        if wanted is self._requested:
            return
        new = wanted - ((self._requested or frozenset()) - self.refused)
        self.held |= wanted
        self.refused &= wanted
        for filters in _packets(new):
            self._waiting[client.subscribe([(topic, 1) for topic in filters])[1]] = filters
        for filters in _packets(self.held - wanted):
            self._waiting[client.unsubscribe(filters)[1]] = filters
        self._requested = wanted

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
    for start in range(0, len(ordered), _FILTERS_PER_PACKET):
        yield ordered[start : start + _FILTERS_PER_PACKET]
