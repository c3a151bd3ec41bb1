"""One asset's input: from scans to readings, using each retained message only once."""

import json
import zlib
from itertools import islice

from edge_agent.errors import RejectedReading
from edge_agent.inputs.assembler import Assembler
from edge_agent.inputs.diagnosis import Diagnosis
from edge_agent.inputs.formats.base import Scan
from edge_agent.inputs.mapping import DATE, TagMapper, Update
from edge_agent.inputs.settings import InputSettings, Source
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Reading
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.topics import covers
from edge_agent.signals.stage import Result
from edge_agent.signals.units import HOUR
from edge_agent.text import printable

_FORMAT = 1
_MAX_TOPICS = 256
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class AssetInput:
    def __init__(self, settings: InputSettings, profile: Profile) -> None:
        settings.check(profile)
        self.settings, self._columns = settings, profile.columns
        self._mapper = TagMapper(settings, profile)
        tags = self._mapper.tags
        self.assembler = Assembler(settings, profile, tags)
        self.diagnosis = Diagnosis(settings.asset, profile, tags, self.assembler.joiner.expected)
        self._last_on: dict[str, int] = {}  # each topic's last payload, as a checksum
        self._furthest = 0.0, 0.0  # the highest age and timestamp of any life

    def take(self, source: Source, message: Message, scans: list[Scan]) -> list[Result] | None:
        """None: nothing was for this asset. Raises `RejectedReading` before it changes anything."""
        updates = self._updates(source, message, scans)
        self.diagnosis.note_accepted(source)
        if not updates:
            return None
        if self._last_on.pop(message.topic, None) is not None and message.retained:
            updates = [self._unless_old(update) for update in updates]
        self._last_on[message.topic] = zlib.crc32(message.payload)
        if len(self._last_on) > _MAX_TOPICS:
            del self._last_on[next(iter(self._last_on))]
        return self._record(self.assembler.add(updates, message.received))

    def is_repeat(self, message: Message) -> bool:
        """Whether it is the message that came last on its topic."""
        return self._last_on.get(message.topic) == zlib.crc32(message.payload)

    def tick(self, now: float) -> list[Result] | None:
        results = self.assembler.tick(now)
        return results and self._record(results)

    def reset(self) -> None:
        self.assembler.reset()
        del self.diagnosis.ages[:]

    def save(self) -> bytes:
        state = {"format": _FORMAT, "last_on": self._last_on, "furthest": self._furthest}
        state["assembler"] = self.assembler.save()
        return _encode(state).encode()

    def restore(self, saved: bytes) -> None:
        state = json.loads(saved)
        if state["format"] != _FORMAT:
            raise ValueError(f"format {state['format']} is not known")
        self.assembler.restore(state["assembler"])
        age, timestamp = state["furthest"]
        self._last_on, self._furthest = dict(state["last_on"]), (age, timestamp)
        self.diagnosis.note_columns(self.assembler.joiner.state.held)

    def activity(self) -> str:
        """What it is doing, for an asset that has no forecast yet."""
        if self.assembler.running is False:
            return "waits for its machine to run"
        if self.assembler.signals.in_window:
            return "gathers samples until its window ends"
        return f"listens to {', '.join(self.settings.topics) or 'its Modbus server'}"

    def problems(self) -> list[str]:
        found, rule = self.diagnosis.problems(), self.settings.signals.running
        if rule and rule.name in self.diagnosis.received and self.assembler.running is None:
            found.append(f'"{rule.name}" has no good value, so the machine counts as stopped.')
        return [printable(problem) for problem in found]

    def _updates(self, source: Source, message: Message, scans: list[Scan]) -> list[Update]:
        updates, addressed, diagnosis = [], False, self.diagnosis
        for scan in scans:
            if scan.topic and not covers(source.subscriptions[0], scan.topic):
                continue
            if not (wanted := self._mapper.wanted(source, scan)):
                diagnosis.unmatched = True
                continue
            addressed = True
            if not diagnosis.received_all:
                diagnosis.note_scan(scan)
            if update := self._mapper.extract(wanted, scan, message.received):
                updates.append(update)
                if not diagnosis.received_all:
                    diagnosis.note_columns(update.values)
        if addressed and self.assembler.self_contained and source.format == "json":
            self._require_a_value(updates, scans[0])
        return updates

    def _require_a_value(self, updates: list[Update], scan: Scan) -> None:
        for update in updates:
            for name in update.values:
                if name not in (self._columns.time, DATE):
                    return
        wanted = [self._mapper.tags[name].name for name in self._columns.inputs]
        has = printable(", ".join(name[:40] for name in islice(scan.values, 12))) or "nothing"
        raise RejectedReading(
            "no_values", f"The message has none of the tags {', '.join(wanted)}. It has: {has}."
        )

    def _unless_old(self, update: Update) -> Update:
        """A retained message may have been used before, even in an earlier life.

        Unless its own time shows it to be new, its values are held and make no reading.
        """
        age, timestamp = self._furthest
        if self._columns.time in update.values:
            new = update.values[self._columns.time] > age
        else:
            new = update.stamped and update.at > timestamp
        return update if new else update._replace(measured=False)

    def _record(self, results: list[Result]) -> list[Result]:
        for result in results:
            if isinstance(result, Reading):
                timestamp = result.timestamp or 0.0
                age = timestamp / HOUR if result.age is None else result.age
                self._furthest = max(self._furthest[0], age), max(self._furthest[1], timestamp)
                self.diagnosis.note_age(age)
        return results
