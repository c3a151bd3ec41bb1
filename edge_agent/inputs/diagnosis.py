"""Explain why an asset's messages give no readings, or give them at the wrong rate."""

import logging
import math
from array import array
from collections.abc import Iterable, Mapping
from itertools import islice, pairwise

from edge_agent.errors import RejectedReading, did_you_mean
from edge_agent.inputs.formats import detect
from edge_agent.inputs.formats.base import Scan
from edge_agent.inputs.mapping import DATE
from edge_agent.inputs.settings import Source, Tag
from edge_agent.prognosis.profile import Profile
from edge_agent.protocols.message import Message
from edge_agent.text import printable

log = logging.getLogger(__name__)

RATE_TOLERANCE = 5.0
"""The factor by which the step between readings may differ from the step in training."""
_MAX_SEEN, _STEPS = 1000, 9
_UNREADABLE = ("not_utf8", "not_json", "wrong_format", "no_values", "wrong_type", "unknown_alias")


class Diagnosis:
    def __init__(
        self, asset: str, profile: Profile, tags: Mapping[str, Tag], expected: tuple[str, ...]
    ) -> None:
        self._asset, self._profile, self._tags, self._expected = asset, profile, tags, expected
        self.received: tuple[str, ...] = ()  # the columns that have had a value
        self.received_all = False
        self.unmatched = False  # whether a scan lacked the labels that `match` asks for
        self.ages = array("d")  # of the last few readings
        self._seen: dict[str, str] = {}  # the tags in messages: full name -> short name
        self._faults: dict[Source, tuple[str, str]] = {}  # the reason, and its text
        self._messages = 0
        self._warned: tuple[str, ...] = ()

    def note_scan(self, scan: Scan) -> None:
        scope = "" if scan.scopes[:1] in ((), ("$.",)) else scan.scopes[0]
        for name, value in islice(scan.values.items(), 10 * _MAX_SEEN):
            if len(self._seen) < _MAX_SEEN and not isinstance(value, dict | list):
                self._seen[f"{scope}{name}"[:200]] = name[:200]

    def note_columns(self, names: Iterable[str]) -> None:
        self.received = tuple({*self.received, *names})
        self.received_all = all(name in self.received for name in self._expected)
        if self.received_all:
            self._seen = {}

    def note_age(self, age: float) -> None:
        if not self.ages or age != self.ages[-1]:
            self.ages.append(age)
            del self.ages[: -_STEPS - 1]

    def note_accepted(self, source: Source) -> None:
        """Clear the source's fault, and log each lasting problem once."""
        self._faults.pop(source, None)
        self._messages = count = self._messages + 1
        if count >= 16 and (count.bit_count() == 1 or count % 4096 == 0):  # the check is slow
            for problem in [*self._missing_tags(), *self._wrong_rate()]:
                subject = problem.partition(" has not been")[0].partition(" every ")[0]
                if subject not in self._warned:
                    self._warned += (subject,)
                    log.warning("%s: %s", self._asset, printable(problem))

    def note_rejected(
        self, source: Source, message: Message, error: RejectedReading
    ) -> RejectedReading:
        """Returns the error, with a hint if another format would read the message."""
        # Detection parses the message once for each format, so a repeated fault skips it.
        if error.reason not in _UNREADABLE or self._faults.get(source, ("",))[0] == error.reason:
            return error
        found = detect(message) if len(message.payload) < 65_536 else None
        # Any text can be read as a value, so only a number suggests that format.
        fits = found != "value" or message.payload.strip()[-1:].isdigit()
        if fits and found not in (None, source.format):
            hint = f'It looks like {found}: set format = "{found}".'
            error = RejectedReading(error.reason, f"{error} {hint}")
        self._faults[source] = error.reason, f"On {message.topic:.200}: {error}"
        return error

    def problems(self) -> list[str]:
        faults = [text for _, text in self._faults.values()]
        return faults + self._missing_tags() + self._wrong_rate()

    def _missing_tags(self) -> list[str]:
        time = self._profile.columns.time
        present = {*self.received, time} if DATE in self.received else self.received
        missing = [name for name in self._expected if name not in present]
        if missing and self.unmatched and not self._seen and not self.received:
            rules = {k: v for tag in self._tags.values() for k, v in tag.match.items()}
            shown = ", ".join(f'{key} = "{value}"' for key, value in rules.items())
            return [f"Messages arrive, but none has {shown}. Check match."] if rules else []
        used = {self._tags[name].name for name in self.received if name != DATE}
        unused = {full: short for full, short in self._seen.items() if not used & {full, short}}
        others = f" Other tags seen: {', '.join(islice(unused, 8))}." if unused else ""
        problems = []
        for name in missing if self._seen else []:
            tag = self._tags[name].name
            near = did_you_mean(tag, [*unused, *unused.values()])
            clock = ', or age = "clock" if there is no hour meter' * (name == time and not near)
            problems.append(
                f'The tag "{tag}" has not been seen.{near or others} '
                f"Set {name} in [assets.{self._asset}.tags]{clock}."
            )
        return problems

    def _wrong_rate(self) -> list[str]:
        typical, unit = self._profile.typical_step, self._profile.time_unit
        steps = [b - a for a, b in pairwise(self.ages) if b > a]
        if not typical or len(steps) < _STEPS // 2 + 1:
            return []
        step = sorted(steps)[len(steps) // 2]
        if abs(math.log(step / typical)) < math.log(RATE_TOLERANCE):
            return []
        fix = (
            f"Intervals may be too narrow: set window = {typical:.3g}."
            if step < typical
            else "Send readings more often, or check the unit of the age."
        )
        return [f"Readings come every {step:.3g} {unit}; in training, every {typical:.3g}. {fix}"]
