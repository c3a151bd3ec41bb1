"""Find one asset's tags in a scan, and check and scale their values."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.inputs.formats.base import ABSENT, Reporting, Scan
from edge_agent.inputs.qualities import Code, verdict
from edge_agent.inputs.settings import InputSettings, Source, Tag
from edge_agent.inputs.values import order_shown_by, plant_value, read_date, stamp
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import LARGEST_VALUE, parse_timestamp
from edge_agent.signals.quality import Quality
from edge_agent.signals.units import DATE_NAME, unit_seconds
from edge_agent.tables.cells.durations import parse_duration
from edge_agent.tables.cells.numeric_dates import TIME_NAME, YEAR_1990, date_count_of

DATE = ""
"""The key of a date from the model's time column. No column has this name."""


class Update(NamedTuple):
    """New values by the model's names. NaN is a missing value."""

    values: Mapping[str, float]
    at: float
    stamped: bool
    """Whether `at` is by the source's clock, and not the time of receipt."""
    measured: bool = True
    """False: the values are to be held, but are not a new measurement."""
    reporting: Reporting = Reporting.BY_EXCEPTION
    faults: Mapping[str, RejectedReading] | None = None
    """By column, why a value is invalid. Such a value is missing, and such a time is left out."""


class TagMapper:
    def __init__(self, settings: InputSettings, profile: Profile) -> None:
        self.tags = settings.bind(profile)
        self._settings, self._columns = settings, profile.columns
        self._unit = unit_seconds(profile)
        self._running = settings.signals.running.name if settings.signals.running else None
        # A calendar whose age the agent counts needs no tag, and forecasts at every message.
        counted = settings.signals.age_from_clock
        self._any_scan = counted and not (profile.columns.inputs or self._running)
        sources = {() if tag.match else tag.sources for tag in self.tags.values()}
        self._common_sources = sources.pop() if len(sources) == 1 else ()
        self.learned: dict[str, dict[str, Any]] = {}
        """What earlier messages have settled, as a file's column would. It is saved as JSON."""
        self.unknown_codes: dict[str, Code] = {}
        """By column, its last quality code if that was not understood."""

    def wanted(self, source: Source, scan: Scan) -> dict[str, Tag]:
        """The tags that a scan from this source may hold for the asset."""
        if source in self._common_sources:
            return self.tags
        return {
            name: tag
            for name, tag in self.tags.items()
            if source in tag.sources and (not tag.match or _matches(scan, tag.match))
        }

    def extract(
        self, wanted: Mapping[str, Tag], scan: Scan, received: float, *, strict: bool = False
    ) -> Update | None:
        """With `strict`, as for `json`, true is not 1, and NaN alone is no measurement."""
        values: dict[str, float] = {}
        faults: dict[str, RejectedReading] = {}
        found, time = scan.values, self._columns.time
        plain = not (scan.qualities or scan.series or self.unknown_codes)
        for name, tag in wanted.items():
            raw = found.get(tag.name, ABSENT) if plain else ABSENT
            if raw is ABSENT and (raw := self._find(name, tag, scan)) is ABSENT:
                continue
            try:
                if name == time:
                    self._read_time(tag, raw, values)
                else:
                    values[name] = _number(tag, raw, not strict or name == self._running)
            except RejectedReading as error:
                faults[name] = error
                if name != time:
                    values[name] = math.nan
        if not (values or faults or self._any_scan):
            return None
        at = scan.timestamp
        if (key := self._settings.timestamp) and (raw := scan.get(key)) is not ABSENT:
            try:
                at = stamp(key, raw, self._order(key, raw))
            except RejectedReading as error:
                faults[DATE] = error
        if DATE in values and (len(values) > 1 or not self._columns.inputs):
            at = values[DATE]
        if faults and (not strict or self._has_a_value(values)):
            faults = {k: e for k, e in faults.items() if k == time or e.reason != "not_finite"}
        stamped = at is not None
        at = received if at is None else at
        return Update(values, at, stamped, scan.measured, scan.reporting, faults or None)

    def _has_a_value(self, values: Mapping[str, float]) -> bool:
        return any(not math.isnan(values.get(name, math.nan)) for name in self._columns.inputs)

    def _find(self, name: str, tag: Tag, scan: Scan) -> object:
        """A tag's raw value. It is None if the source calls it bad."""
        if (key := scan.key(tag.name)) is None:
            failed = scan.series and not scan.values
            ours = failed and self.learned.get("series", {}).get(name) == scan.series
            return None if ours else ABSENT
        if scan.series:
            self.learned.setdefault("series", {})[name] = scan.series
        self.unknown_codes.pop(name, None)
        for code in scan.qualities.get(key, ()):
            is_a_column = any(code.field == one.name for one in self.tags.values())
            if is_a_column or (name == self._columns.time and not code.own):
                continue
            quality = verdict(code, self.learned.setdefault("schemes", {}))
            if quality is Quality.BAD:
                return None
            if quality is Quality.UNKNOWN:
                self.unknown_codes[name] = code
        return scan.values[key]

    def _read_time(self, tag: Tag, raw: object, values: dict[str, float]) -> None:
        """Put the age or the date into `values`, unless it is missing."""
        number, dated = plant_value(raw) if type(raw) is str else raw, self._columns.dated
        if number is None:
            return
        if not dated and isinstance(number, str) and (seconds := parse_duration(number.strip())):
            number = seconds / self._unit if self._unit else number
        if dated or (dated is None and self._is_a_date(number)):
            if isinstance(number, int | float) and tag.scale != 1 and abs(number) < 1e20:
                raw = number * tag.scale
            date = read_date(tag.name, raw, self._order(tag.name, raw))
            values[DATE] = parse_timestamp(tag.name, date + tag.offset) if tag.offset else date
        elif (age := _number(tag, number, False)) >= 0:
            values[self._columns.time] = age
        else:
            raise RejectedReading("bad_time", f'"{tag.name}" is {age:g}. Send 0 or more.')

    def _is_a_date(self, value: object) -> bool:
        """For a model that takes either. As in a file, a number needs a column named for it."""
        if not isinstance(value, int | float):
            return isinstance(value, str)
        if not YEAR_1990 <= value < 1e20 or (value < 1e11 and not date_count_of(value)):
            return False
        name = self._columns.time.lower()
        return bool(DATE_NAME.search(name) or TIME_NAME.fullmatch(name))

    def _order(self, key: str, raw: object) -> str | None:
        """The order of day and month: the asset's, or else the one that a date has proven."""
        if self._settings.date_order:
            return self._settings.date_order
        if shown := order_shown_by(raw):
            self.learned.setdefault("order", {})[key] = shown
        return self.learned["order"].get(key) if "order" in self.learned else None


def _matches(scan: Scan, match: Mapping[str, str]) -> bool:
    return all(str(scan.labels.get(key, scan.get(key))) == value for key, value in match.items())


def _number(tag: Tag, raw: object, flags: bool) -> float:
    if type(raw) is str or (flags and type(raw) is bool):
        raw = plant_value(raw)
    if type(raw) is float or (type(raw) is int and abs(raw) < 1e300):
        if abs(value := raw * tag.scale + tag.offset) <= LARGEST_VALUE:
            return value
    elif raw is None:
        return math.nan
    if type(raw) is int or (type(raw) is float and math.isfinite(raw)):
        raise RejectedReading(
            "out_of_range",
            f'"{tag.name}" is {raw!r:.30}, which no sensor measures. Send null for a fault.',
        )
    fix = "Send a number, or null if it is missing."
    if isinstance(raw, str) and raw.count(",") == 1 and raw.replace(",", "").strip("-").isdigit():
        fix = "Its comma may mark decimals or thousands. Send a decimal point, and no grouping."
    reason = "not_finite" if type(raw) is float else "wrong_type"
    raise RejectedReading(reason, f'"{tag.name}" is {raw!r:.60}. {fix}')
