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
from edge_agent.inputs.settings import InputSettings, Source, Tag, asset_place, toml_key
from edge_agent.prognosis.profile import Profile
from edge_agent.protocols.message import Message
from edge_agent.signals.units import format_duration, three_figures, unit_seconds
from edge_agent.text import printable

log = logging.getLogger(__name__)

RATE_TOLERANCE = 5.0
"""The factor by which the step between readings may differ from the step in training."""
_MAX_SEEN, _MAX_INVALID, _STEPS, _MISSING = 1000, 5, 9, 3
_UNREADABLE = ("not_utf8", "not_json", "wrong_format", "no_values")


class Diagnosis:
    def __init__(
        self,
        settings: InputSettings,
        profile: Profile,
        tags: Mapping[str, Tag],
        expected: tuple[str, ...],
    ) -> None:
        self._settings, self._profile = settings, profile
        self._tags, self._expected = tags, expected
        self.received: tuple[str, ...] = ()  # the columns that have had a value
        self.received_all = False
        self.unmatched = False  # whether a scan lacked the labels that `match` asks for
        self._ages = array("d")  # of the last few readings
        self._missing: dict[str, int] = {}  # by column, the last readings in a row that lacked it
        self._seen: dict[str, str] = {}  # the tags in messages: full name -> short name
        self._faults: dict[Source, tuple[str, str, str]] = {}  # the reason, the text and its hint
        self._invalid: dict[str, str] = {}  # by topic, why its last value was refused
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

    def note_reading(self, age: float, values: tuple[float, ...]) -> None:
        if not self._ages or age != self._ages[-1]:
            self._ages.append(age)
            del self._ages[: -_STEPS - 1]
        if self._missing or math.isnan(sum(values)):
            pairs = zip(self._profile.columns.inputs, values, strict=True)
            self._missing = {k: self._missing.get(k, 0) + 1 for k, v in pairs if math.isnan(v)}

    def reset(self) -> None:
        del self._ages[:]

    def note_invalid(self, topic: str, error: RejectedReading) -> None:
        self._invalid[topic] = f"On {topic:.200}: {error}"
        if len(self._invalid) > _MAX_INVALID:
            del self._invalid[next(iter(self._invalid))]

    def note_accepted(self, source: Source, topic: str | None) -> None:
        """Clear the faults of a source, and of a topic that gave values. Log lasting ones once."""
        self._faults.pop(source, None)
        if self._invalid and topic:
            self._invalid.pop(topic, None)
        self._messages = count = self._messages + 1
        if count >= 16 and (count.bit_count() == 1 or count % 4096 == 0):  # the check is slow
            for problem in [*self._missing_tags(), *self._wrong_rate()]:
                subject = problem.partition(" has not been")[0].partition(" every ")[0]
                if subject not in self._warned:
                    self._warned += (subject,)
                    log.warning("%s: %s", self._settings.asset, printable(problem))

    def note_rejected(
        self, source: Source, message: Message, error: RejectedReading
    ) -> RejectedReading:
        """Returns the error, with a hint if another format would read the message."""
        # A missing birth is told by the Sparkplug host, and an invalid value by `note_invalid`.
        if error.reason == "unknown_alias" or self._invalid.get(message.topic, "").endswith(
            str(error)
        ):
            return error
        before, hint = self._faults.get(source, ("", "", ""))[::2]
        if error.reason != before:  # detection parses the message once for each format
            hint = self._format_hint(source, message) if error.reason in _UNREADABLE else ""
        error = RejectedReading(error.reason, f"{error}{hint}")
        self._faults[source] = error.reason, f"On {message.topic:.200}: {error}", hint
        return error

    def problems(self) -> list[str]:
        faults = [*(text for _, text, _ in self._faults.values()), *self._invalid.values()]
        return faults + self._missing_tags() + self._missing_values() + self._wrong_rate()

    def _format_hint(self, source: Source, message: Message) -> str:
        found = detect(message) if len(message.payload) < 65_536 else None
        # Any text can be read as a value, so only a number suggests that format.
        fits = found != "value" or message.payload.strip()[-1:].isdigit()
        if not fits or found in (None, source.format):
            return ""
        own = [toml_key(name) for name, tag in self._tags.items() if source in tag.sources]
        where = ""
        if own and source.format != self._settings.format:
            where = f" for {', '.join(own)} in [{asset_place(self._settings.asset)}.tags]"
        return f' It looks like {found}: set format = "{found}"{where}.'

    def _missing_tags(self) -> list[str]:
        time = self._profile.columns.time
        present = {*self.received, time} if DATE in self.received else self.received
        missing = [name for name in self._expected if name not in present]
        if missing and self.unmatched and not self._seen and not self.received:
            rules = {k: v for tag in self._tags.values() for k, v in tag.match.items()}
            shown = ", ".join(f'{toml_key(key)} = "{value}"' for key, value in rules.items())
            return [f"Messages arrive, but none has {shown}. Check match."] if rules else []
        return [self._missing_tag(name) for name in missing] if self._seen else []

    def _missing_tag(self, name: str) -> str:
        tag, columns, settings = self._tags[name].name, self._profile.columns, self._settings
        entry = f"{toml_key(name)} in [{asset_place(settings.asset)}.tags]"
        if tag in self._seen or tag in self._seen.values():
            cause = "has no good value, or " if name == columns.time else ""
            return (
                f'The tag "{tag}" arrives, but {cause}is not in the messages that its topic and '
                f"match select. Check the source, and {entry}."
            )
        used = {self._tags[one].name for one in self.received if one != DATE}
        unused = {full: short for full, short in self._seen.items() if not used & {full, short}}
        others = f" Other tags seen: {', '.join(islice(unused, 8))}." if unused else ""
        near, fix = did_you_mean(tag, [*unused, *unused.values()]), f"Set {entry}"
        if name == columns.time:
            can_count = not near and unit_seconds(self._profile)
            fix += ', or age = "clock" if there is no hour meter' if can_count else ""
        elif name not in columns.inputs and "running" not in settings.own_signals:
            fix = f"The model's running rule needs it. {fix}, or running = false"
        elif name not in columns.inputs and name not in settings.tags:
            fix = f"Correct running in [{asset_place(settings.asset)}]"
        return f'The tag "{tag}" has not been seen.{near or others} {fix}.'

    def _missing_values(self) -> list[str]:
        periodic = any(s.format in ("json", "telegraf") for s in self._settings.all_sources)
        hold = ' If it is sent only when it changes, set hold = "1d".'
        return [
            f'"{self._tags[name].name}" has had no good value in the last {count} readings. '
            f"Check the sensor.{hold if periodic and self._settings.hold is None else ''}"
            for name, count in self._missing.items()
            if count >= _MISSING and name in self.received
        ]

    def _wrong_rate(self) -> list[str]:
        typical, unit = self._profile.typical_step, self._profile.time_unit
        steps = [b - a for a, b in pairwise(self._ages) if b > a]
        if not typical or len(steps) < _STEPS // 2 + 1:
            return []
        step = sorted(steps)[len(steps) // 2]
        if abs(math.log(step / typical)) < math.log(RATE_TOLERANCE):
            return []
        window, seconds = self._settings.signals.window, unit_seconds(self._profile)
        setting, length = three_figures(typical), window.age if window else None
        if window and window.seconds:  # by the clock, so the advice is too
            seconds = seconds or window.seconds / step
            setting, length = f'"{format_duration(typical * seconds)}"', window.seconds / seconds
        if step < typical and (length or 0) < typical:
            fix = f"Intervals may be too narrow: set window = {setting}."
        elif step < typical:
            fix = "Check the unit of the age."
        elif length and length > step / 2:
            fix = f"The window is too long: set window = {setting}."
        else:
            fix = "Send readings more often, or check the unit of the age."
        return [f"Readings come every {step:.3g} {unit}; in training, every {typical:.3g}. {fix}"]
