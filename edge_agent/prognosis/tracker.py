"""One asset's fixed-size state: it takes a reading and returns a forecast."""

import hashlib
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import partial

from edge_agent.errors import RejectedReading
from edge_agent.prognosis.alarm import AlarmRule, AlarmTimers
from edge_agent.prognosis.forecast import ALARMS, Forecast, summarise
from edge_agent.prognosis.input_check import InputCheck
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Method, Specification
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import LARGEST_VALUE, Reading
from edge_agent.prognosis.tracker_format_1 import read_format_1


class Tracker:
    """Get one from `Model.track`. Use it from one thread at a time."""

    def __init__(
        self,
        asset: str,
        method: Method,
        spec: Specification,
        profile: Profile,
        checksum: str,
        rule: AlarmRule,
        /,
    ) -> None:
        self._asset, self._profile, self._checksum, self._rule = asset, profile, checksum, rule
        self._method, self._spec = method, spec
        self._start()

    def _start(self) -> None:
        seed = hashlib.sha256(f"{self._profile.seed}/{self._asset}".encode()).digest()
        self._memory = memory = Memory(seed, owner=self._checksum)
        self._progress = memory.array("progress", 3)  # seq, age, first timestamp
        self._alarm = AlarmTimers(self._rule, self._profile.typical_step, memory)
        self._input_check = InputCheck(self._profile, memory)
        self._estimator = self._method.start(memory)

    def update(self, reading: Mapping[str, object] | Reading) -> Forecast:
        """Forecast from one more reading, keyed by the model's columns.

        A sensor that is absent, None or NaN is left out. Raises `RejectedReading`, and changes
        nothing, if the reading is malformed or not later than the last.
        """
        if not isinstance(reading, Reading):
            reading = self._profile.columns.parse(reading)
        seq, last, origin = self._progress.tolist()
        if not seq:
            origin = reading.timestamp or 0.0
        age = _age(reading, origin, last if seq else None)

        values, suspect = self._input_check(age, reading.values)
        sensors = len(self._profile.columns.readings)
        estimate = self._estimator.update(age, values[:sensors], values[sensors:])
        if estimate.status != "ok":
            self._input_check.restart_stuck_timers(values)
        elif suspect:
            estimate = estimate._replace(status="suspect")

        lead = self._rule.lead_time or (self._profile.typical_life or age) / 10
        life = summarise(estimate, lead, self._profile.horizon or 10 * age)
        level = self._alarm.update(int(seq), age - last, life.within_lead or 0.0, lead)
        self._progress[:] = seq + 1, age, origin

        state_p05, state, state_p95 = estimate.state or (None, None, None)
        return Forecast(
            asset=self._asset,
            model=self._checksum,
            seq=int(seq) + 1,
            timestamp=None if reading.timestamp is None else iso_time(reading.timestamp),
            time=age,
            time_unit=self._profile.time_unit,
            status=estimate.status,
            rul=life.median,
            rul_mean=life.mean,
            rul_p05=life.p05,
            rul_p16=life.p16,
            rul_p84=life.p84,
            rul_p95=life.p95,
            beyond_horizon=life.beyond_horizon,
            state=state,
            state_p05=state_p05,
            state_p95=state_p95,
            failure_probability=life.within_lead,
            lead_time=lead,
            alarm="critical" if estimate.status == "failed" else ALARMS[level],
        )

    def save(self) -> bytes:
        """The whole state. Its size never changes."""
        return self._memory.save()

    def restore(self, saved: bytes) -> None:
        """Go on exactly where `save` was called on a tracker of the same model."""
        state = self._memory.parse(saved, partial(read_format_1, self._profile, self._spec))
        if self._progress[0]:  # an array that `saved` lacks must have its initial value
            self._start()
        self._memory.load(state)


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
