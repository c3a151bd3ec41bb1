"""Route each message to the assets that subscribe to it. It is decoded once for each format."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.inputs.asset_input import AssetInput
from edge_agent.inputs.formats import find_format
from edge_agent.inputs.formats.base import Format, Scan
from edge_agent.inputs.settings import InputSettings, Source
from edge_agent.prognosis.profile import Profile
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.topics import Filters, covers, fewest
from edge_agent.signals.stage import Result

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    asset: str
    result: Result


class Intake:
    """Every asset's input. Use it from one thread at a time."""

    def __init__(self, saved: Mapping[str, bytes]) -> None:
        """`saved` holds all that `unsaved` has returned."""
        self._saved = dict(saved)
        self._unsaved: dict[str, bytes] = {}
        self._assets: dict[str, AssetInput] = {}
        self._routes: Filters[tuple[str, Source]] | None = None
        # No call may cost more with more assets, so those that need attention are listed.
        self._changed: set[str] = set()
        self._waiting: set[str] = set()
        self._idle: set[str] = set()
        self._requests: list[tuple[str, bytes]] = []
        self._formats: dict[str, Format] = {}

    @property
    def topics(self) -> frozenset[str]:
        return fewest(topic for asset in self._assets.values() for topic in asset.settings.topics)

    def add(
        self, name: str, settings: InputSettings, profile: Profile, saved: bytes | None = None
    ) -> None:
        """Add an asset, or change its settings or model.

        `saved` is the state that it brings from another gateway, in place of any held here.
        """
        asset = AssetInput(settings, profile)
        self.remove(name)
        if saved is not None:
            self._saved[f"asset/{name}"] = saved
            self._changed.add(name)
        self._restore(f"asset/{name}", asset.restore)
        self._assets[name] = asset
        if asset.assembler.waiting:
            self._waiting.add(name)
        for form in {source.format for source in settings.all_sources} - self._formats.keys():
            self._formats[form] = find_format(form)()
            if session := self._formats[form].session:
                self._restore(f"format/{form}", session.restore)

    def remove(self, name: str) -> None:
        """Its state is kept, in case the asset comes back."""
        if name in self._assets:
            state = self._saved[f"asset/{name}"] = self._assets.pop(name).save()
            if name in self._changed:
                self._unsaved[f"asset/{name}"] = state
        for names in self._changed, self._waiting, self._idle:
            names.discard(name)
        self._routes = None

    def reset(self, name: str) -> None:
        if name in self._assets:
            self._assets[name].reset()
            self._mark_changed(name)

    def receive(self, message: Message) -> list[Outcome]:
        decoded: dict[str, list[Scan] | RejectedReading] = {}
        requests: list[tuple[str, bytes]] = []
        outcomes: list[Outcome] = []
        rejected: dict[str, tuple[Source, RejectedReading]] = {}
        accepted: dict[str, str] = {}  # asset -> the format in which it read the message
        for name, source in self._route(message.topic):
            asset = self._assets[name]
            if message.retained and asset.is_repeat(message):
                accepted[name] = source.format
                continue
            if source.format not in decoded:
                decoded[source.format] = self._decode(source.format, message)
                if session := self._formats[source.format].session:
                    requests += session.requests()
            if requests and asset.settings.rebirth:
                self._requests += requests
                requests = []
            scans = decoded[source.format]
            if isinstance(scans, RejectedReading):
                # Its other subscriptions, such as a device's node, carry none of its readings.
                if covers(source.subscriptions[0], message.topic):
                    rejected[name] = source, scans
                continue
            try:
                results = asset.take(source, message, scans)
            except RejectedReading as error:
                rejected[name] = source, error
                continue
            accepted[name] = source.format
            if results is not None:
                outcomes += [Outcome(name, one) for one in results]
                self._mark_changed(name)
            if asset.assembler.running is False:
                self._idle.add(name)
        for name, (source, rejection) in rejected.items():
            # On a shared topic, a message for another asset is no fault.
            for_another = rejection.reason == "no_values" and source.format in accepted.values()
            if not for_another and name not in accepted:
                diagnosis = self._assets[name].diagnosis
                outcomes.append(Outcome(name, diagnosis.note_rejected(source, message, rejection)))
        return outcomes

    def tick(self, now: float) -> list[Outcome]:
        """End waits and windows that are over. `now` is by a monotonic clock."""
        outcomes = []
        for name in sorted(self._waiting):
            if (results := self._assets[name].tick(now)) is not None:
                outcomes += [Outcome(name, one) for one in results]
                self._mark_changed(name)
        return outcomes

    def requests(self) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish at QoS 0, such as a request for a Sparkplug rebirth."""
        requests, self._requests = self._requests, []
        return requests

    def problems(self, name: str) -> list[str]:
        return self._assets[name].problems() if name in self._assets else []

    def activity(self, name: str) -> str | None:
        return self._assets[name].activity() if name in self._assets else None

    def idle(self) -> set[str]:
        """The assets that had a message since the last call, and whose machines are stopped."""
        idle, self._idle = self._idle, set()
        return idle

    def unsaved(self) -> dict[str, bytes]:
        """What changed since the last call. Store it with the readings, in one transaction."""
        unsaved, self._unsaved = self._unsaved, {}
        while self._changed:
            name = self._changed.pop()
            unsaved[f"asset/{name}"] = self._assets[name].save()
        for name, form in self._formats.items():
            if form.session and (state := form.session.unsaved()):
                unsaved[f"format/{name}"] = state
        return unsaved

    def _mark_changed(self, name: str) -> None:
        self._changed.add(name)
        if self._assets[name].assembler.waiting:
            self._waiting.add(name)
        else:
            self._waiting.discard(name)

    def _restore(self, key: str, restore: Callable[[bytes], None]) -> None:
        try:
            if key in self._saved:
                restore(self._saved.pop(key))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning("The saved input state of %s is unreadable, and is dropped: %s", key, error)

    def _route(self, topic: str) -> Sequence[tuple[str, Source]]:
        if self._routes is None:
            self._routes = Filters(
                (wanted, (name, source))
                for name, asset in self._assets.items()
                for source in asset.settings.all_sources
                for wanted in source.subscriptions
            )
        return self._routes.covering(topic)

    def _decode(self, form: str, message: Message) -> list[Scan] | RejectedReading:
        try:
            return self._formats[form].read(message)
        except RejectedReading as error:
            return error
