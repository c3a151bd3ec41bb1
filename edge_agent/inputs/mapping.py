"""Find one asset's tags in a scan, and check and scale their values."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.inputs.formats.base import ABSENT, Scan, plant_value, stamp
from edge_agent.inputs.settings import InputSettings, Source, Tag
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import LARGEST_VALUE, parse_timestamp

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


class TagMapper:
    __slots__ = ("_columns", "_common_sources", "_running", "_timestamp", "tags")

    def __init__(self, settings: InputSettings, profile: Profile) -> None:
        self.tags = settings.bind(profile)
        self._columns, self._timestamp = profile.columns, settings.timestamp
        self._running = settings.signals.running.name if settings.signals.running else None
        sources = {() if tag.match else tag.sources for tag in self.tags.values()}
        self._common_sources = sources.pop() if len(sources) == 1 else ()

    def wanted(self, source: Source, scan: Scan) -> dict[str, Tag]:
        """The tags that a scan from this source may hold for the asset."""
        if source in self._common_sources:
            return self.tags
        return {
            name: tag
            for name, tag in self.tags.items()
            if source in tag.sources and (not tag.match or _matches(scan, tag.match))
        }

    def extract(self, wanted: Mapping[str, Tag], scan: Scan, received: float) -> Update | None:
        """Raises `RejectedReading` if one of the values is invalid."""
        values = {}
        for name, tag in wanted.items():
            raw = scan.values.get(tag.name, ABSENT)
            if raw is ABSENT and (raw := _find(scan, tag.name)) is ABSENT:
                continue
            if name != self._columns.time:
                values[name] = _number(tag, plant_value(raw) if name == self._running else raw)
            elif raw is None:
                continue
            elif self._columns.dated or (self._columns.dated is None and isinstance(raw, str)):
                if isinstance(raw, int | float) and tag.scale != 1 and abs(raw) < 1e20:
                    raw *= tag.scale
                values[DATE] = parse_timestamp(tag.name, raw) + tag.offset
                parse_timestamp(tag.name, values[DATE])
            elif (age := _number(tag, raw)) >= 0:
                values[name] = age
            else:
                raise RejectedReading("bad_time", f'"{tag.name}" is {age:g}. Send 0 or more.')
        if not values:
            return None
        at = scan.timestamp
        if self._timestamp and (raw := _find(scan, self._timestamp)) is not ABSENT:
            at = stamp(self._timestamp, raw)
        if DATE in values and len(values) > 1:
            at = values[DATE]
        return Update(values, received if at is None else at, at is not None, scan.measured)


def _find(scan: Scan, tag: str) -> object:
    """Also finds `axes[0]`, which the `json` format calls `axes.0`."""
    value = scan.get(tag)
    return scan.get(re.sub(r"\[(\d+)\]", r".\1", tag)) if value is ABSENT and "[" in tag else value


def _matches(scan: Scan, match: Mapping[str, str]) -> bool:
    return all(str(scan.labels.get(key, scan.get(key))) == value for key, value in match.items())


def _number(tag: Tag, raw: object) -> float:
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
    raise RejectedReading(
        "not_finite" if type(raw) is float else "wrong_type",
        f'"{tag.name}" is {raw!r:.60}. Send a number, or null if it is missing.',
    )
