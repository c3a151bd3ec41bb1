"""Route each message to the assets that subscribe to it. It is decoded once for each format."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.inputs.asset_input import AssetInput
from edge_agent.inputs.formats import find_format
from edge_agent.inputs.formats.base import Format, Scan
from edge_agent.inputs.settings import InputSettings, Source
from edge_agent.prognosis.profile import Profile
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.topics import Filters, fewest
from edge_agent.signals.stage import Result
from edge_agent.text import printable

if TYPE_CHECKING:
    from edge_agent.inputs.sparkplug_router import Routed, SparkplugRouter

log = logging.getLogger(__name__)

_SPARKPLUG_STATE = "format/sparkplug"
_Decoded = dict[str, list[Scan] | RejectedReading]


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
        self._added: set[str] = set()  # since the last message or tick, or with new tags
        self._interrupted = True
        self._formats: dict[str, Format] = {}
        self._sparkplug: SparkplugRouter | None = None

    @property
    def topics(self) -> frozenset[str]:
        return fewest(topic for asset in self._assets.values() for topic in asset.settings.topics)

    def add(
        self, name: str, settings: InputSettings, profile: Profile, saved: bytes | None = None
    ) -> None:
        """Add an asset, or change its settings or model.

        `saved` is the state that it brings from another gateway, in place of any held here.
        """
        asset, before = AssetInput(settings, profile), self._assets.get(name)
        if not before or before.tags != asset.tags or settings.rebirth > before.settings.rebirth:
            self._added.add(name)
        self.remove(name)
        if saved is not None:
            self._saved[f"asset/{name}"] = saved
            self._changed.add(name)
        self._restore(f"asset/{name}", partial(asset.restore, moved=saved is not None))
        self._assets[name] = asset
        if before and name not in self._added and before.settings == asset.settings:
            asset.assembler.stop_check = before.assembler.stop_check
        if asset.assembler.waiting:
            self._waiting.add(name)
        for form in {source.format for source in settings.all_sources} - self._formats.keys():
            self._formats[form] = find_format(form)()
            if form == "sparkplug":
                from edge_agent.inputs.sparkplug_router import SparkplugRouter

                self._sparkplug = SparkplugRouter(self._settings)
                self._restore(_SPARKPLUG_STATE, self._sparkplug.host.restore)
                self._interrupted = True

    def resume_age(self, name: str, age: float, timestamp: float) -> None:
        """For an asset whose age came from dates or a meter, and is counted from now on."""
        self._assets[name].assembler.signals.resume(age, timestamp)

    def interrupt(self) -> None:
        """The connection to the broker was lost, and messages may have been missed."""
        self._interrupted = True

    def remove(self, name: str) -> None:
        """Its state is kept, in case the asset comes back."""
        if name in self._assets:
            state = self._saved[f"asset/{name}"] = self._assets.pop(name).save()
            if name in self._changed:
                self._unsaved[f"asset/{name}"] = state
        for names in self._changed, self._waiting, self._idle:
            names.discard(name)
        self._routes = None
        if self._sparkplug:
            self._sparkplug.assets_changed()

    def reset(self, name: str) -> None:
        if name in self._assets:
            self._assets[name].reset()
            self._mark_changed(name)

    def receive(self, message: Message) -> list[Outcome]:
        outcomes = self._resynchronize() if self._interrupted or self._added else []
        if routes := self._route(message.topic):
            outcomes += self._deliver(message, routes, {})
        if self._sparkplug:
            outcomes += self._deliver_routed(self._sparkplug.receive(message))
        return outcomes

    def tick(self, now: float) -> list[Outcome]:
        """End waits and windows that are over. `now` is by a monotonic clock."""
        outcomes = self._resynchronize()
        if self._sparkplug:
            outcomes += self._deliver_routed(self._sparkplug.tick(now))
        for name in sorted(self._waiting):
            if (results := self._assets[name].tick(now)) is not None:
                outcomes += self._outcomes(name, results)
        return outcomes

    def requests(self) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish at QoS 0: the requests for a Sparkplug rebirth."""
        return self._sparkplug.host.requests() if self._sparkplug else []

    def problems(self, name: str) -> list[str]:
        if (asset := self._assets.get(name)) is None:
            return []
        awaited = self._sparkplug.problems(asset.settings) if self._sparkplug else []
        return [*map(printable, awaited), *asset.problems()]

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
        if self._sparkplug and (state := self._sparkplug.host.unsaved()):
            unsaved[_SPARKPLUG_STATE] = state
        return unsaved

    def _deliver(
        self, message: Message, routes: Sequence[tuple[str, Source]], decoded: _Decoded
    ) -> list[Outcome]:
        outcomes: list[Outcome] = []
        rejected: dict[str, tuple[Source, RejectedReading]] = {}
        accepted: dict[str, str] = {}  # asset -> the format in which it read the message
        for name, source in routes:
            asset = self._assets[name]
            if source.format not in decoded:
                decoded[source.format] = self._decode(source.format, message)
            if isinstance(scans := decoded[source.format], RejectedReading):
                rejected[name] = source, scans
                continue
            try:
                if message.retained and asset.is_repeat(message):
                    asset.take_repeat(source, message, scans)
                elif (results := asset.take(source, message, scans)) is not None:
                    outcomes += self._outcomes(name, results)
            except RejectedReading as error:
                rejected[name] = source, error
                continue
            accepted[name] = source.format
            if asset.assembler.idle:
                self._idle.add(name)
        for name, (source, rejection) in rejected.items():
            # On a shared topic, a message for another asset is no fault.
            for_another = rejection.reason == "no_values" and source.format in accepted.values()
            if not for_another and name not in accepted:
                diagnosis = self._assets[name].diagnosis
                outcomes.append(Outcome(name, diagnosis.note_rejected(source, message, rejection)))
        return outcomes

    def _deliver_routed(self, routed: "Iterable[Routed]") -> list[Outcome]:
        outcomes = []
        for routes, message, scans in routed:
            if message is not None:
                outcomes += self._deliver(message, routes, {"sparkplug": scans})
            elif isinstance(scans, list):
                for name, source in routes:
                    outcomes += self._outcomes(name, self._assets[name].distrust(source, scans))
        return outcomes

    def _resynchronize(self) -> list[Outcome]:
        """Tell the assets that may have missed messages: all after an interruption, or new ones."""
        everyone, self._interrupted = self._interrupted, False
        names = self._assets.keys() if everyone else self._added & self._assets.keys()
        self._added = set()
        for name in names:
            self._assets[name].interrupt()
        if not self._sparkplug or not names:
            return []
        router = self._sparkplug
        return self._deliver_routed(router.interrupt() if everyone else router.refresh(names))

    def _settings(self) -> list[InputSettings]:
        return [asset.settings for asset in self._assets.values()]

    def _outcomes(self, name: str, results: list[Result]) -> list[Outcome]:
        self._mark_changed(name)
        return [Outcome(name, one) for one in results]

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
                (source.topic, (name, source))
                for name, asset in self._assets.items()
                for source in asset.settings.all_sources
                if source.format != "sparkplug"
            )
        return self._routes.covering(topic)

    def _decode(self, form: str, message: Message) -> list[Scan] | RejectedReading:
        try:
            return self._formats[form].read(message)
        except RejectedReading as error:
            return error
