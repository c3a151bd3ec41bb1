"""One asset's input: from scans to readings, using each retained message only once."""

import json
import zlib
from collections.abc import Mapping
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
from edge_agent.signals.stage import Result
from edge_agent.signals.units import HOUR, format_duration
from edge_agent.text import printable

_FORMAT = 1
_MAX_TOPICS = 256
_LONG_GAPS = 3
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class AssetInput:
    def __init__(self, settings: InputSettings, profile: Profile) -> None:
        settings.check(profile)
        self.settings = settings = settings.for_model(profile)
        self._columns = profile.columns
        self._mapper = TagMapper(settings, profile)
        self.tags = tags = self._mapper.tags
        self.assembler = Assembler(settings, profile, tags)
        self.diagnosis = Diagnosis(settings, profile, tags, self.assembler.joiner.expected)
        self._last_on: dict[str, int] = {}  # each topic's last payload, as a checksum
        self._furthest = 0.0, 0.0  # the highest age and timestamp of any life

    def take(self, source: Source, message: Message, scans: list[Scan]) -> list[Result] | None:
        """None: nothing was for this asset. Raises `RejectedReading` before it changes anything."""
        updates, topic = self._updates(source, message, scans), message.topic
        for update in updates:
            if update.faults:
                return self._reject(update.faults, updates, message, scans[0].topic or topic)
        self.diagnosis.note_accepted(source, (scans[0].topic or topic) if updates else None)
        if not updates:
            return None
        if self._last_on.pop(topic, None) is not None and message.retained:
            updates = [self._unless_old(update) for update in updates]
        self._last_on[topic] = zlib.crc32(message.payload)
        if len(self._last_on) > _MAX_TOPICS:
            del self._last_on[next(iter(self._last_on))]
        return self._record(self.assembler.add(updates, message))

    def take_repeat(self, source: Source, message: Message, scans: list[Scan]) -> None:
        """A retained message that comes again shows that its running tag has not changed."""
        self.assembler.confirm(self._updates(source, message, scans), message)

    def distrust(self, source: Source, scans: list[Scan]) -> list[Result]:
        """Messages were lost that may have changed the tags in these scans."""
        lost = [
            name
            for scan in scans
            for name, tag in self._mapper.wanted(source, scan).items()
            if scan.key(tag.name) is not None
        ]
        return self._record(self.assembler.distrust(lost))

    def interrupt(self) -> None:
        """The agent was offline, and may have missed messages."""
        if self.assembler.stop_check:
            self.assembler.stop_check.interrupted = True

    def is_repeat(self, message: Message) -> bool:
        """Whether it is the message that came last on its topic."""
        return self._last_on.get(message.topic) == zlib.crc32(message.payload)

    def tick(self, now: float) -> list[Result] | None:
        results = self.assembler.tick(now)
        return results and self._record(results)

    def reset(self) -> None:
        self.assembler.reset()
        self.diagnosis.reset()

    def save(self) -> bytes:
        state = {"format": _FORMAT, "last_on": self._last_on, "furthest": self._furthest}
        state["assembler"] = self.assembler.save()
        if self._mapper.learned:
            state["learned"] = self._mapper.learned
        return _encode(state).encode()

    def restore(self, saved: bytes, *, moved: bool = False) -> None:
        state = json.loads(saved)
        if state["format"] != _FORMAT:
            raise ValueError(f"format {state['format']} is not known")
        self.assembler.restore(state["assembler"], moved=moved)
        self._mapper.learned = dict(state.get("learned", {}))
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
        found = self.diagnosis.problems() + self._running_problems()
        for name, code in self._mapper.unknown_codes.items():
            fix = 'If it means a bad value, send "Bad" or null instead.'
            if code.value in (0, "0"):
                fix = (
                    '0 is good in OPC UA and bad in OPC DA: name the field "StatusCode" for the '
                    'first, "OPCQuality" for the second, or "Valid" if 1 is good and 0 bad.'
                )
            found.append(
                f'The quality code {code.value!r:.40} in "{code.field:.60}" is not understood, so '
                f'the value of "{self.tags[name].name}" is used. {fix}'
            )
        return [printable(problem) for problem in found]

    def _running_problems(self) -> list[str]:
        assembler, check = self.assembler, self.assembler.stop_check
        if check is None or check.flag not in self.diagnosis.received:
            return []
        tag = self.tags[check.flag].name
        if assembler.running is None:
            return [f'"{tag}" has no good value, so the machine counts as stopped.']
        if not assembler.running and check.doubt:
            return [
                f'"{tag}" last said that the machine is stopped, but {check.doubt}, so a start may '
                "have been missed. No reading is made until it comes again. Have it sent "
                "regularly, and not only when it changes."
            ]
        if assembler.long_gaps >= _LONG_GAPS:
            longest = format_duration(assembler.max_gap)
            return [
                f"Messages come more than {longest} apart, and only that much of each gap counts "
                "as operating time. Set hold to more than the longest gap while it runs."
            ]
        return []

    def _updates(self, source: Source, message: Message, scans: list[Scan]) -> list[Update]:
        updates, addressed, diagnosis = [], False, self.diagnosis
        is_json = source.format == "json"
        for scan in scans:
            if not (wanted := self._mapper.wanted(source, scan)):
                diagnosis.unmatched = True
                continue
            addressed = True
            if not diagnosis.received_all:
                diagnosis.note_scan(scan)
            if update := self._mapper.extract(wanted, scan, message.received, strict=is_json):
                updates.append(update)
                if not diagnosis.received_all:
                    diagnosis.note_columns([*update.values, *(update.faults or ())])
        whole = is_json and self.assembler.self_contained
        if addressed and whole and (self._columns.inputs or not updates):
            self._require_a_value(updates, scans[0])
        return updates

    def _reject(
        self,
        faults: Mapping[str, RejectedReading],
        updates: list[Update],
        message: Message,
        topic: str,
    ) -> list[Result] | None:
        """The message makes no reading, and a held value does not outlast an invalid one."""
        error = next(iter(faults.values()))
        self.diagnosis.note_invalid(topic, error)
        if self.assembler.direct:
            raise error
        return [*self._record(self.assembler.hold(updates, message)), error]

    def _require_a_value(self, updates: list[Update], scan: Scan) -> None:
        for update in updates:
            if update.faults:
                return
            for name in update.values:
                if name not in (self._columns.time, DATE):
                    return
        wanted = [
            self._mapper.tags[name].name for name in self._columns.inputs or self._mapper.tags
        ]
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
                self.diagnosis.note_reading(age, result.values)
        return results
