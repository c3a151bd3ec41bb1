"""Read one section of the configuration, with errors that name the key and the fix."""

import json
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from edge_agent.errors import UserError, did_you_mean
from edge_agent.signals.units import SECONDS


class Section:
    def __init__(self, place: str, values: Mapping[str, Any]) -> None:
        self.place, self.values = place, values

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def wrong(self, key: str, fix: str) -> UserError:
        shown = json.dumps(self.values[key], default=str)[:80] if key in self else "missing"
        return UserError(f"{self.place}.{key} is {shown}. {fix}")

    def allow(self, keys: Collection[str]) -> None:
        for key in self.values:
            if key not in keys:
                raise UserError(
                    f'{self.place} has no setting "{key}".{did_you_mean(key, keys)} '
                    f"Its settings: {', '.join(keys)}."
                )

    def part(self, key: str) -> "Section":
        values = self.values.get(key, {})
        if not isinstance(values, Mapping):
            raise self.wrong(key, f"Make it a table: [{self.place}.{key}].")
        return Section(f"{self.place}.{key}", values)

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is not None and not (isinstance(value, str) and value):
            raise self.wrong(key, "Give a name in quotes.")
        return value

    def choice(self, key: str, choices: Collection[str], default: str) -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str) or value not in choices:
            near = did_you_mean(str(value), choices).strip()
            raise self.wrong(key, f"{near} Use one of: {', '.join(choices)}.".strip())
        return value

    def switch(self, key: str, default: bool) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            raise self.wrong(key, "Use true or false, without quotes.")
        return value

    def number(self, key: str, default: float) -> float:
        value = self.values.get(key, default)
        if type(value) not in (int, float) or not abs(value) < 1e300:
            raise self.wrong(key, "Give a number, without quotes.")
        return float(value)

    def whole(self, key: str, low: int, high: int, default: int | None = None) -> int:
        value = self.values.get(key, default)
        if type(value) is not int or not low <= value <= high:
            raise self.wrong(key, f"Give a whole number from {low} to {high}.")
        return value

    def duration(self, key: str) -> float | None:
        """Seconds, from text such as "90s" or "1.5h"."""
        if key not in self:
            return None
        found = re.fullmatch(r"(\d+\.?\d*) ?([a-z]+)", str(self.values[key]))
        seconds = float(found[1]) * SECONDS.get(found[2], 0) if found else 0
        if not 0 < seconds < math.inf:
            raise self.wrong(key, 'Give a duration with its unit: "30s", "10min", "1h" or "2d".')
        return seconds
