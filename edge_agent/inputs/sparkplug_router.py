"""Connect the Sparkplug host to the assets: which sources they read, and what each awaits."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.inputs.formats.base import Scan
from edge_agent.inputs.formats.sparkplug import scans_of
from edge_agent.inputs.settings import InputSettings, Source
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.topics import Filters, covers, has_wildcard
from edge_agent.protocols.sparkplug.host import Host, Report, data_topic

_MAX_PROBLEMS = 3


class Routed(NamedTuple):
    routes: list[tuple[str, Source]]
    """Each asset that it is for, with the source by which the asset reads it."""
    message: Message | None
    """None: messages were lost, and the scans list the tags whose values are no longer known."""
    scans: list[Scan] | RejectedReading


class SparkplugRouter:
    def __init__(self, assets: Callable[[], Iterable[InputSettings]]) -> None:
        self.host = Host(lambda source: bool(self._readers(source)), self._may_ask)
        self._assets = assets
        self._filters: Filters[tuple[str, Source, bool]] | None = None

    def assets_changed(self) -> None:
        self._filters = None

    def receive(self, message: Message) -> Iterator[Routed]:
        return map(self._routed, self.host.receive(message))

    def tick(self, now: float) -> Iterator[Routed]:
        return map(self._routed, self.host.tick(now))

    def interrupt(self) -> Iterator[Routed]:
        return map(self._routed, self.host.interrupt())

    def refresh(self, assets: Collection[str]) -> Iterator[Routed]:
        """For assets that are new or have new tags. Others on the same source lose nothing."""
        for source in self.host.sources:
            if routes := [one[:2] for one in self._readers(source) if one[0] in assets]:
                yield self._routed(self.host.refresh(source))._replace(routes=routes)

    def problems(self, settings: InputSettings) -> list[str]:
        names = []
        for source in settings.all_sources:
            if source.format == "sparkplug":
                own = source.subscriptions[0]
                _, group, *rest = own.split("/")
                if has_wildcard(name := "/".join([group, *rest[1:]])) or len(rest) < 2:
                    names += [one for one in self.host.sources if covers(own, data_topic(one))]
                else:
                    names.append(name)
        return list(dict.fromkeys(filter(None, map(self.host.problem, names))))[:_MAX_PROBLEMS]

    def _routed(self, report: Report) -> Routed:
        routes = [reader[:2] for reader in self._readers(report.source)]
        if isinstance(report.values, RejectedReading):
            return Routed(routes, report.message, report.values)
        return Routed(routes, report.message, scans_of(report))

    def _may_ask(self, source: str) -> bool:
        return any(rebirth for _, _, rebirth in self._readers(source))

    def _readers(self, source: str) -> Collection[tuple[str, Source, bool]]:
        if self._filters is None:
            self._filters = Filters(
                (one.subscriptions[0], (settings.asset, one, settings.rebirth))
                for settings in self._assets()
                for one in settings.all_sources
                if one.format == "sparkplug"
            )
        return self._filters.covering(data_topic(source))
