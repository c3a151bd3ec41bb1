"""One asset's whole input, and what to tell its operator when no readings come of it."""

import json
import logging
import math
import zlib
from array import array
from collections.abc import Iterable
from itertools import islice

from edge_agent.errors import RejectedReading, did_you_mean
from edge_agent.inputs.assembler import Assembler, Result
from edge_agent.inputs.formats import detect
from edge_agent.inputs.picker import DATE, Picker, Update
from edge_agent.inputs.scan import Scan
from edge_agent.inputs.settings import InputSettings, Source
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Reading
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.topics import covers
from edge_agent.text import printable

log = logging.getLogger(__name__)

_FORMAT = 1
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_MOST_TOPICS, _MOST_SEEN = 256, 1000
_STEPS, _FAR = 9, 5.0
_UNREADABLE = ("not_utf8", "not_json", "wrong_format", "no_values", "wrong_type", "unknown_alias")


class Feed:
    def __init__(self, settings: InputSettings, profile: Profile) -> None:
        settings.check(profile)
        self.settings, self._profile = settings, profile
        self._picker = Picker(settings, profile)
        self._assembler = Assembler(settings, profile, self._picker.tags)
        self._last_on: dict[str, int] = {}  # each topic's last payload, as a checksum
        self._furthest = 0.0, 0.0  # the highest age and timestamp of any life
        self._ages = array("d")  # of the last few readings
        self._heard: tuple[str, ...] = ()
        self._heard_all = False
        self._seen: dict[str, str] = {}  # tags that came by, under their short and full names
        self._faults: dict[Source, tuple[str, str]] = {}  # the reason, and the same in words
        self._unmatched = False
        self._messages = 0
        self._warned: tuple[str, ...] = ()
        self.changed = False

    @property
    def running(self) -> bool | None:
        return self._assembler.running

    @property
    def waiting(self) -> bool:
        return self._assembler.waiting

    def take(self, source: Source, message: Message, scans: list[Scan]) -> list[Result]:
        """Raises `RejectedReading`, with nothing changed, if the asset's part is garbage."""
        updates, addressed = self._pick(source, message, scans)
        alone = addressed and self._assembler.whole and source.format == "json"
        if alone and not self._senses(updates):
            raise self._no_values(scans[0])
        self._faults.pop(source, None)
        self._warn()
        if not updates:
            return []
        if message.retained and message.topic in self._last_on:
            updates = [self._unless_old(update) for update in updates]
        self._remember(message.topic, zlib.crc32(message.payload))
        return self._noted(self._assembler.add(updates, message.received))

    def refuse(self, source: Source, message: Message, error: RejectedReading) -> RejectedReading:
        """Note a message that could not be used, and say so if another format would read it."""
        # Detection parses the message once for each format, so a run of one fault is spared it.
        if error.reason not in _UNREADABLE or self._faults.get(source, ("",))[0] == error.reason:
            return error
        found = detect(message) if len(message.payload) < 65_536 else None
        # Any text can be read as a value, so only a number speaks for that format.
        fits = found != "value" or message.payload.strip()[-1:].isdigit()
        if fits and found not in (None, source.format):
            hint = f'It looks like {found}: set format = "{found}".'
            error = RejectedReading(error.reason, f"{error} {hint}")
        self._faults[source] = error.reason, f"On {message.topic:.200}: {error}"
        return error

    def is_repeat(self, message: Message) -> bool:
        """Whether it is the message that came last on its topic."""
        return self._last_on.get(message.topic) == zlib.crc32(message.payload)

    def tick(self, now: float) -> list[Result]:
        results = self._assembler.tick(now)
        return [] if results is None else self._noted(results)

    def reset(self) -> None:
        self._assembler.reset()
        self._ages, self.changed = array("d"), True

    def save(self) -> bytes:
        state = {
            "format": _FORMAT,
            "last_on": self._last_on,
            "furthest": self._furthest,
            "assembler": self._assembler.save(),
        }
        return _encode(state).encode()

    def restore(self, saved: bytes) -> None:
        state = json.loads(saved)
        if state["format"] != _FORMAT:
            raise ValueError(f"format {state['format']} is not known")
        self._assembler.restore(state["assembler"])
        age, timestamp = state["furthest"]
        self._last_on, self._furthest = dict(state["last_on"]), (age, timestamp)
        self._hear(self._assembler.held)

    def activity(self) -> str:
        """What it is doing, for an asset that has no forecast yet."""
        if self.running is False:
            return "waits for its machine to run"
        if self._assembler.in_window:
            return "gathers samples until its window ends"
        return f"listens to {', '.join(self.settings.topics) or 'its Modbus server'}"

    def problems(self) -> list[str]:
        found = [text for _, text in self._faults.values()] + self._missing_tags() + self._rate()
        rule = self.settings.running
        if rule and rule.name in self._heard and self.running is None:
            found.append(f'"{rule.name}" has no good value, so the machine counts as stopped.')
        return [printable(problem) for problem in found]

    def _pick(
        self, source: Source, message: Message, scans: list[Scan]
    ) -> tuple[list[Update], bool]:
        updates, addressed = [], False
        for scan in scans:
            if scan.topic and not covers(source.subscriptions[0], scan.topic):
                continue
            wanted = self._picker.wanted(source, scan)
            self._unmatched |= not wanted
            addressed |= bool(wanted)
            if wanted and not self._heard_all:
                self._look_at(scan)
            if update := self._picker.pick(wanted, scan, message.received):
                updates.append(update)
                if not self._heard_all:
                    self._hear(update.values)
        return updates, addressed

    def _senses(self, updates: list[Update]) -> bool:
        """Whether they hold more than a time."""
        for update in updates:
            for name in update.values:
                if name not in (self._profile.columns.time, DATE):
                    return True
        return False

    def _hear(self, names: Iterable[str]) -> None:
        self._heard = tuple({*self._heard, *names})
        self._heard_all = all(name in self._heard for name in self._assembler.needed)
        if self._heard_all:
            self._seen = {}

    def _warn(self) -> None:
        """Log each lasting problem once. Looking costs time, so it is done ever more rarely."""
        self._messages = count = self._messages + 1
        if count >= 16 and (count.bit_count() == 1 or count % 4096 == 0):
            for problem in [*self._missing_tags(), *self._rate()]:
                gist = problem.partition(" has not been")[0].partition(" every ")[0]
                if gist not in self._warned:
                    self._warned += (gist,)
                    log.warning("%s: %s", self.settings.asset, printable(problem))

    def _look_at(self, scan: Scan) -> None:
        scope = "" if scan.scopes[:1] in ((), ("$.",)) else scan.scopes[0]
        for name, value in islice(scan.values.items(), 10 * _MOST_SEEN):
            if len(self._seen) < _MOST_SEEN and not isinstance(value, dict | list):
                self._seen[f"{scope}{name}"[:200]] = name[:200]

    def _unless_old(self, update: Update) -> Update:
        """A retained message may have been taken before, even in an earlier life.

        Unless its own time shows it to be new, its values are held and make no reading.
        """
        age, timestamp = self._furthest
        if self._profile.columns.time in update.values:
            new = update.values[self._profile.columns.time] > age
        else:
            new = update.stamped and update.at > timestamp
        return update if new else update._replace(measured=False)

    def _remember(self, topic: str, checksum: int) -> None:
        self._last_on.pop(topic, None)
        self._last_on[topic] = checksum
        if len(self._last_on) > _MOST_TOPICS:
            del self._last_on[next(iter(self._last_on))]

    def _noted(self, results: list[Result]) -> list[Result]:
        self.changed = True
        for result in results:
            if isinstance(result, Reading):
                timestamp = result.timestamp or 0.0
                age = timestamp / 3600 if result.age is None else result.age
                self._furthest = max(self._furthest[0], age), max(self._furthest[1], timestamp)
                if not self._ages or age != self._ages[-1]:
                    self._ages.append(age)
                    del self._ages[: -_STEPS - 1]
        return results

    def _no_values(self, scan: Scan) -> RejectedReading:
        wanted = [self._picker.tags[name].name for name in self._profile.columns.inputs]
        has = printable(", ".join(name[:40] for name in islice(scan.values, 12))) or "nothing"
        return RejectedReading(
            "no_values", f"The message has none of the tags {', '.join(wanted)}. It has: {has}."
        )

    def _missing_tags(self) -> list[str]:
        missing = [name for name in self._assembler.needed if name not in self._heard]
        if DATE in self._heard and self._profile.columns.time in missing:
            missing.remove(self._profile.columns.time)
        if missing and self._unmatched and not self._seen and not self._heard:
            rules = {k: v for tag in self._picker.tags.values() for k, v in tag.match.items()}
            shown = ", ".join(f'{key} = "{value}"' for key, value in rules.items())
            return [f"Messages arrive, but none has {shown}. Check match."] if rules else []
        taken = {self._picker.tags[name].name for name in self._heard if name != DATE}
        spare = {full: short for full, short in self._seen.items() if not taken & {full, short}}
        problems = []
        for name in missing if self._seen else []:
            tag = self._picker.tags[name].name
            near = did_you_mean(tag, [*spare, *spare.values()])
            others = f" Other tags seen: {', '.join(islice(spare, 8))}." if spare else ""
            clock = name == self._profile.columns.time and not near
            problems.append(
                f'The tag "{tag}" has not been seen.{near or others} '
                f"Set {name} in [assets.{self.settings.asset}.tags]"
                + (', or age = "clock" if the plant has no meter.' if clock else ".")
            )
        return problems

    def _rate(self) -> list[str]:
        typical, unit = self._profile.typical_step, self._profile.time_unit
        steps = [b - a for a, b in zip(self._ages, self._ages[1:], strict=False) if b > a]
        if not typical or len(steps) < _STEPS // 2 + 1:
            return []
        step = sorted(steps)[len(steps) // 2]
        if abs(math.log(step / typical)) < math.log(_FAR):
            return []
        fix = (
            f"Intervals may be too narrow: set window = {typical:.3g}."
            if step < typical
            else "Send readings more often, or check the unit of the age."
        )
        return [f"Readings come every {step:.3g} {unit}; in training, every {typical:.3g}. {fix}"]
