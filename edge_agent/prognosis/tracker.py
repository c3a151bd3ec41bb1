"""One asset's fixed-size state: it takes a reading and returns a forecast."""

import hashlib
import math
from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np

from edge_agent.errors import RejectedReading
from edge_agent.prognosis.alarm import AlarmRule, AlarmState
from edge_agent.prognosis.forecast import Alarm, Forecast
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import (
    LEVELS,
    MASSES,
    MEDIAN,
    P05,
    P16,
    P84,
    P95,
    Floats,
    Method,
    Outlook,
)
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import LARGEST_VALUE, Reading

_ALARMS: tuple[Alarm, ...] = ("none", "warning", "critical")
_PUBLISHED = np.array([P05, P16, MEDIAN, P84, P95])


class Tracker:
    """Get one from `Model.track`. Use it from one thread at a time."""

    def __init__(
        self, asset: str, method: Method, profile: Profile, checksum: str, rule: AlarmRule
    ) -> None:
        self._asset, self._profile, self._checksum, self._rule = asset, profile, checksum, rule
        seed = hashlib.sha256(f"{profile.seed}/{asset}".encode()).digest()
        self._memory = Memory(seed, owner=checksum)
        self._progress = self._memory.array(5)  # seq, age, first timestamp, alarm level and wait
        self._estimator = method.start(self._memory)

    def update(self, reading: Mapping[str, object] | Reading) -> Forecast:
        """Forecast from one more reading, keyed by the model's columns.

        A sensor that is absent, None or NaN is left out. Raises `RejectedReading`, and changes
        nothing, if the reading is malformed or not later than the last.
        """
        if not isinstance(reading, Reading):
            reading = self._profile.columns.parse(reading)
        seq, last, origin, level, waited = self._progress.tolist()
        if not seq:
            origin = reading.timestamp or 0.0
        age = _age(reading, origin, last if seq else None)

        values, strange = self._screen(reading.values)
        sensors = len(self._profile.columns.readings)
        outlook = self._estimator.update(age, values[:sensors], values[sensors:])
        if strange and outlook.status == "ok":
            outlook = outlook._replace(status="suspect")

        lead = self._rule.lead_time or (self._profile.typical_life or age) / 10
        probability = _failure_probability(outlook, lead)
        alarm = AlarmState(int(level), waited)
        if outlook.status == "failed":
            alarm = AlarmState(2)
        else:
            alarm = self._rule.next(alarm, probability or 0.0, age - last if seq else age, lead)
        # A failure that only the very first reading vouches for must not hold the alarm up.
        kept = AlarmState() if outlook.status == "failed" and not seq else alarm
        self._progress[:] = seq + 1, age, origin, *kept

        p05, p16, median, p84, p95, mean, beyond = self._summarise(outlook, age)
        state_p05, state, state_p95 = outlook.state or (None, None, None)
        return Forecast(
            asset=self._asset,
            model=self._checksum,
            seq=int(seq) + 1,
            timestamp=None if reading.timestamp is None else iso_time(reading.timestamp),
            time=age,
            time_unit=self._profile.time_unit,
            status=outlook.status,
            rul=median,
            rul_mean=mean,
            rul_p05=p05,
            rul_p16=p16,
            rul_p84=p84,
            rul_p95=p95,
            beyond_horizon=beyond,
            state=state,
            state_p05=state_p05,
            state_p95=state_p95,
            failure_probability=probability,
            lead_time=lead,
            alarm=_ALARMS[alarm.level],
        )

    def save(self) -> bytes:
        """The whole state. Its size never changes."""
        return self._memory.save()

    def restore(self, saved: bytes) -> None:
        """Go on exactly where `save` was called on a tracker of the same model."""
        self._memory.restore(saved)

    def _screen(self, values: tuple[float, ...]) -> tuple[Floats, bool]:
        """Blank what no sensor can measure, and tell whether anything is unlike training."""
        screened = np.array(values, float)
        familiar, strange = self._profile.familiar, False
        for index, value in enumerate(values):
            if abs(value) > LARGEST_VALUE:
                screened[index], strange = math.nan, True
            elif familiar and (value < familiar[index][0] or value > familiar[index][1]):
                strange = True
        return screened, strange

    def _summarise(self, outlook: Outlook, age: float) -> list[float] | list[None]:
        """The published quantiles, the mean, and the probability of outliving the horizon."""
        if outlook.life is None:
            return [0.0] * 7 if outlook.status == "failed" else [None] * 7
        horizon = self._profile.horizon or 10 * age
        life = np.minimum(outlook.life, horizon)
        mean = min(float(MASSES @ life), horizon)
        return [*life[_PUBLISHED].tolist(), mean, 1 - _within(outlook.life, horizon)]


def iso_time(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).isoformat().replace("+00:00", "Z")


def _age(reading: Reading, origin: float, last: float | None) -> float:
    if reading.age is not None:
        age = float(reading.age)
    else:
        age = math.nan if reading.timestamp is None else (reading.timestamp - origin) / 3600
    if last is not None and age <= last:
        raise RejectedReading(
            "out_of_order",
            f"The reading's age, {age:g}, is not later than the last, {last:g}. "
            "After a repair, start a new life for the asset.",
        )
    if not 0 <= age <= LARGEST_VALUE:
        raise RejectedReading("bad_time", f"The reading's age is {age:g}. Send 0 or more.")
    return age


def _failure_probability(outlook: Outlook, lead: float) -> float | None:
    if outlook.life is None:
        return 1.0 if outlook.status == "failed" else None
    return _within(outlook.life, lead)


def _within(life: Floats, time: float) -> float:
    return float(np.interp(time, life, LEVELS, left=0.0, right=1.0))
