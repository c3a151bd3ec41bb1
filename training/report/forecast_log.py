"""Read back forecasts, one JSON object a line, from `replay` or from a subscriber to the broker."""

import json
import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.scores import QUANTILE_KEYS

_NUMBERS = ("time", *QUANTILE_KEYS, "state", "state_p05", "state_p95")
_KEYS = (*_NUMBERS, "alarm", "suspect", "failed")
_ALARMS = {"warning": 1.0, "critical": 2.0}


@dataclass
class Life:
    """One asset's forecasts, from its first, a reset or a replacement."""

    asset: str
    name: str
    number: int
    """The payload's `life`."""
    time_unit: str
    rows: "array[float]"
    """One forecast after another, each as the numbers of `_KEYS`."""

    def columns(self) -> dict[str, Floats]:
        """By the payload's keys; NaN for null. `alarm` is 0, 1 or 2, and a status 0 or 1."""
        table = np.array(self.rows).reshape(-1, len(_KEYS))
        return dict(zip(_KEYS, table.T, strict=True))


def read_lives(lines: Iterable[str], source: str) -> list[Life]:
    lives: dict[str, list[Life]] = {}
    latest: dict[str, tuple[int, float]] = {}  # each asset's last seq and age
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            payload = json.loads(line)
            asset, seq, unit = str(payload["asset"]), int(payload["seq"]), str(payload["time_unit"])
            life = int(payload.get("life", 1))
            numbers = [
                math.nan if payload[key] is None else float(payload[key]) for key in _NUMBERS
            ]
            numbers += [_ALARMS.get(payload["alarm"], 0.0)]
            numbers += [float(payload["status"] == status) for status in ("suspect", "failed")]
            if not math.isfinite(numbers[0]) or any(map(math.isinf, numbers)):
                raise ValueError
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise UserError(
                f"{source}, line {number} is not a forecast. "
                "Give what `edge-agent replay` printed, with one JSON object a line."
            ) from None
        if latest.get(asset) == (seq, numbers[0]):
            continue  # the broker may deliver a message twice
        own = lives.setdefault(asset, [])
        if payload.get("event") == "resumed" and len(own) > 1 and own[-1].number > life:
            own.pop()  # the replacement was taken back, so the life before it goes on
        if not own or numbers[0] < latest[asset][1]:
            name = f"{asset}#{len(own) + 1}" if own else asset
            own.append(Life(asset, name, life, unit, array("d")))
        own[-1].rows.extend(numbers)
        latest[asset] = seq, numbers[0]
    return [each for own in lives.values() for each in own]
