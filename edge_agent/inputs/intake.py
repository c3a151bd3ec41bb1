"""Route each message to the assets that draw on it. It is decoded once for each format."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.inputs.assembler import Result
from edge_agent.inputs.feed import Feed
from edge_agent.inputs.formats import find_format
from edge_agent.inputs.formats.base import Format
from edge_agent.inputs.scan import Scan
from edge_agent.inputs.settings import InputSettings, Source
from edge_agent.prognosis.profile import Profile
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.topics import Filters, covers, fewest

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    asset: str
    result: Result


class Intake:
    """Every asset's input. Use it from one thread at a time."""

    def __init__(self, saved: Mapping[str, bytes]) -> None:
        """`saved` holds all that `unsaved` has given."""
        self._saved = dict(saved)
        self._unsaved: dict[str, bytes] = {}
        self._feeds: dict[str, Feed] = {}
        self._routes: Filters[tuple[str, Source]] | None = None
        # No call may cost more with more assets, so those that need attention are listed.
        self._changed: set[str] = set()
        self._waiting: set[str] = set()
        self._idle: set[str] = set()
        self._requests: list[tuple[str, bytes]] = []
        self._formats: dict[str, Format] = {}

    @property
    def topics(self) -> frozenset[str]:
        return fewest(topic for feed in self._feeds.values() for topic in feed.settings.topics)

    def add(
        self, name: str, settings: InputSettings, profile: Profile, saved: bytes | None = None
    ) -> None:
        """Begin to feed an asset, or change its settings or model.

        `saved` is the state that it brings from another gateway, in place of any held here.
        """
        feed = Feed(settings, profile)
        self.remove(name)
        if saved is not None:
            self._saved[f"asset/{name}"], feed.changed = saved, True
        self._restore(f"asset/{name}", feed.restore)
        self._feeds[name] = feed
        self._note(name)
        for form in {source.format for source in settings.all_sources} - self._formats.keys():
            self._formats[form] = find_format(form)()
            self._restore(f"format/{form}", self._formats[form].restore)

    def remove(self, name: str) -> None:
        """Stop feeding an asset. Its state is kept, in case it comes back."""
        if name in self._feeds:
            feed = self._feeds.pop(name)
            self._keep(name, feed)
            self._saved[f"asset/{name}"] = feed.save()
        for names in self._changed, self._waiting, self._idle:
            names.discard(name)
        self._routes = None

    def reset(self, name: str) -> None:
        if name in self._feeds:
            self._feeds[name].reset()
            self._note(name)

    def receive(self, message: Message) -> list[Outcome]:
        decoded: dict[str, list[Scan] | RejectedReading] = {}
        requests: list[tuple[str, bytes]] = []
        outcomes: list[Outcome] = []
        refusals: dict[str, tuple[Source, RejectedReading]] = {}
        takers: dict[str, str] = {}  # and the formats in which they read it
        for name, source in self._route(message.topic):
            feed = self._feeds[name]
            if message.retained and feed.is_repeat(message):
                takers[name] = source.format
                continue
            if source.format not in decoded:
                decoded[source.format] = self._decode(source.format, message)
                requests += self._formats[source.format].requests()
            if requests and feed.settings.rebirth:
                self._requests += requests
                requests = []
            scans = decoded[source.format]
            try:
                if isinstance(scans, RejectedReading):
                    # Its other subscriptions, such as a device's node, carry none of its readings.
                    if covers(source.subscriptions[0], message.topic):
                        refusals[name] = source, scans
                    continue
                for result in feed.take(source, message, scans):
                    outcomes.append(Outcome(name, result))
                takers[name] = source.format
                self._note(name)
                if feed.running is False:
                    self._idle.add(name)
            except RejectedReading as error:
                refusals[name] = source, error
        for name, (source, refusal) in refusals.items():
            # On a shared topic, a message for another asset is no fault.
            for_another = refusal.reason == "no_values" and source.format in takers.values()
            if not for_another and name not in takers:
                outcomes.append(Outcome(name, self._feeds[name].refuse(source, message, refusal)))
        return outcomes

    def tick(self, now: float) -> list[Outcome]:
        """End waits and windows that are over. `now` is by a steady clock."""
        outcomes = []
        for name in sorted(self._waiting):
            outcomes += [Outcome(name, one) for one in self._feeds[name].tick(now)]
            self._note(name)
        return outcomes

    def requests(self) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish at QoS 0, such as a request for a Sparkplug rebirth."""
        requests, self._requests = self._requests, []
        return requests

    def problems(self, name: str) -> list[str]:
        return self._feeds[name].problems() if name in self._feeds else []

    def activity(self, name: str) -> str | None:
        return self._feeds[name].activity() if name in self._feeds else None

    def idle(self) -> set[str]:
        """The assets heard from since the last call whose machines stand still."""
        idle, self._idle = self._idle, set()
        return idle

    def unsaved(self) -> dict[str, bytes]:
        """What changed since the last call. Store it with the readings, in one transaction."""
        while self._changed:
            name = self._changed.pop()
            self._keep(name, self._feeds[name])
        unsaved, self._unsaved = self._unsaved, {}
        for name, form in self._formats.items():
            if (state := form.unsaved()) is not None:
                unsaved[f"format/{name}"] = state
        return unsaved

    def _note(self, name: str) -> None:
        feed = self._feeds[name]
        if feed.changed:
            self._changed.add(name)
        if feed.waiting:
            self._waiting.add(name)
        else:
            self._waiting.discard(name)

    def _keep(self, name: str, feed: Feed) -> None:
        if feed.changed:
            self._unsaved[f"asset/{name}"] = feed.save()
            feed.changed = False

    def _restore(self, key: str, restore: Callable[[bytes], None]) -> None:
        try:
            if key in self._saved:
                restore(self._saved.pop(key))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning("The saved input state of %s is unreadable and starts anew: %s", key, error)

    def _route(self, topic: str) -> Sequence[tuple[str, Source]]:
        if self._routes is None:
            self._routes = Filters(
                (wanted, (name, source))
                for name, feed in self._feeds.items()
                for source in feed.settings.all_sources
                for wanted in source.subscriptions
            )
        return self._routes.covering(topic)

    def _decode(self, form: str, message: Message) -> list[Scan] | RejectedReading:
        try:
            return self._formats[form].read(message)
        except RejectedReading as error:
            return error
