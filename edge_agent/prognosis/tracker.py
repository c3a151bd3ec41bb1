"""One asset's fixed-size state: it takes a reading and returns a forecast."""

import hashlib
import math
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from edge_agent.errors import RejectedReading
from edge_agent.prognosis.alarm import AlarmRule, AlarmTimers
from edge_agent.prognosis.forecast import ALARMS, Event, Forecast
from edge_agent.prognosis.input_check import InputCheck
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Estimate, Method, Specification
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import LARGEST_VALUE, Reading
from edge_agent.prognosis.renewal.detector import Change, ReturnDetector
from edge_agent.prognosis.renewal.part import Part
from edge_agent.prognosis.renewal.wear import CONFIRMATIONS, WearIndex
from edge_agent.prognosis.summary import summarise
from edge_agent.prognosis.tracker_format_1 import read_format_1
from edge_agent.text import iso_time

_KEPT_THROUGH_MAINTENANCE = ("progress", "renewal/")


class Design(NamedTuple):
    """What all the trackers of one model share."""

    method: Method
    spec: Specification
    profile: Profile
    checksum: str
    wear: WearIndex


class Tracker:
    """Get one from `Model.track`. Use it from one thread at a time."""

    def __init__(
        self, asset: str, design: Design, rule: AlarmRule, is_new: bool, split: bool, /
    ) -> None:
        self._asset, self._design, self._rule = asset, design, rule
        self._splits = split and design.wear.acts
        self._age_is_known = is_new or design.wear.first_age == "given"
        self._start()

    def _start(self) -> None:
        method, _, profile, checksum, wear = self._design
        seed = hashlib.sha256(f"{profile.seed}/{self._asset}".encode()).digest()
        self._memory = memory = Memory(seed, owner=checksum)
        self._progress = memory.array("progress", 3)  # seq, age, first timestamp
        with memory.scope("renewal"):
            self._part, self._detector = Part(wear, memory), ReturnDetector(wear, memory)
            self._previous_alarm = memory.array("alarm", 1)
            self._suspected = memory.array("suspected", 1)
            # The age and values of the last readings, with which a restarted estimator begins.
            shape = CONFIRMATIONS - 1, 1 + len(profile.columns.inputs)
            self._recent = memory.array("recent", shape, math.nan)
        self._alarm = AlarmTimers(self._rule, profile.typical_step, memory)
        self._input_check = InputCheck(profile, memory)
        self._estimator = method.start(memory)

    def update(self, reading: Mapping[str, object] | Reading) -> Forecast:
        """Forecast from one more reading, keyed by the model's columns.

        A sensor that is absent, None or NaN is left out. Raises `RejectedReading`, and changes
        nothing, if the reading is malformed or not later than the last.
        """
        profile = self._design.profile
        if not isinstance(reading, Reading):
            reading = profile.columns.parse(reading)
        seq, last, origin = self._progress.tolist()
        if not seq:
            origin = reading.timestamp or 0.0
        age = _age(reading, origin, last if seq else None)

        change = self._follow_maintenance(age, reading, first=not seq)
        values, held = reading.values, change == "held"
        if self._splits and (peak := self._detector.sawtooth_peak()) is not None:
            values, held = (peak if change == "cleaning" else math.nan, *values[1:]), False
        estimate = self._estimate(age, values, held=held)
        if estimate.life is not None and self._part.is_uncertain:
            wider = self._part.with_uncertain_age(estimate.life, self._detector.wear)
            estimate = estimate._replace(life=wider)

        part_age = self._part.age(age)
        lead = self._rule.lead_time or (profile.typical_life or part_age) / 10
        life = summarise(estimate, lead, profile.horizon or 10 * part_age)
        raised = self._alarm.level
        level = self._alarm.update(int(seq), age - last, life.within_lead or 0.0, lead)
        if held and level < raised:  # a doubtful reading clears no alarm
            level = self._alarm.level = raised
        self._progress[:] = seq + 1, age, origin
        self._recent[int(seq) % len(self._recent)] = age, *reading.values

        state_p05, state, state_p95 = estimate.state or (None, None, None)
        return Forecast(
            asset=self._asset,
            model=self._design.checksum,
            seq=int(seq) + 1,
            timestamp=None if reading.timestamp is None else iso_time(reading.timestamp),
            time=part_age,
            time_unit=profile.time_unit,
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
            life=self._part.number,
            event=None if change == "held" or change == "cleaning" else change,
        )

    def _estimate(self, age: float, values: tuple[float, ...], *, held: bool = False) -> Estimate:
        sensors = len(self._design.profile.columns.readings)
        if held:
            values = (math.nan,) * sensors + values[sensors:]
        checked, suspect = self._input_check(age, values)
        virtual_age = self._part.virtual_age(age)
        estimate = self._estimator.update(virtual_age, checked[:sensors], checked[sensors:])
        if estimate.status != "ok":
            self._input_check.restart_stuck_timers(checked)
        elif suspect or held:
            estimate = estimate._replace(status="suspect")
        return estimate

    def _follow_maintenance(
        self, age: float, reading: Reading, *, first: bool
    ) -> Event | Change | None:
        """Begin a new life or set the wear back, if the log or the readings say so."""
        part, detector = self._part, self._detector
        if reading.after:
            detector.restart()
        counted, sensors = detector.count, len(self._design.profile.columns.readings)
        change = detector.update(reading.values[:sensors], reading.values[sensors:])
        if reading.after or (first and not self._age_is_known):
            part.begin(reading.after or "unknown", age - reading.since_work)
            self._restart(age, [])
            return reading.after
        if not self._splits and change:
            return self._report_only(change)
        if change is None and not (part.is_estimated and counted < detector.count == CONFIRMATIONS):
            return None
        if change == "held" or change == "cleaning":
            return change

        recent = sorted(row for row in self._recent.tolist() if not math.isnan(row[0]))
        alarm = 0
        if change is None:
            # An age that was estimated from one reading now has three to go by. If that one was
            # an outlier, or the last of the previous part, its alarm goes with it.
            sound = [r for r in recent if detector.agrees(r[1 : 1 + sensors], r[1 + sensors :])]
            alarm, recent = self._alarm.level if sound == recent else 0, sound
        elif change == "resumed":
            part.resume()
            alarm = int(self._previous_alarm[0])
        else:
            part.begin(change, recent[0][0])
            self._previous_alarm[0] = self._alarm.level
        self._restart(age, recent, estimate_age=change != "resumed")
        self._alarm.level = alarm
        return change

    def _report_only(self, change: Change) -> Event | None:
        """For a model that does not act: a suspected replacement, and the end of that suspicion."""
        if change in ("held", "cleaning"):
            return None
        was_suspected, self._suspected[0] = self._suspected[0], change == "replacement"
        if change == "resumed" and was_suspected:
            return "resumed"
        return "suspected_replacement" if change == "replacement" else None

    def _restart(self, age: float, recent: list[list[float]], *, estimate_age: bool = True) -> None:
        """Start the estimator anew, and give it the readings that led to this."""
        if estimate_age and self._part.is_estimated:
            self._part.estimate_age(age, self._detector.wear)
        old = self._memory
        self._start()
        self._memory.take_over(old, _KEPT_THROUGH_MAINTENANCE)
        ages = [self._part.virtual_age(each) for each in (*(row[0] for row in recent), age)]
        for (then, *values), (earlier, later) in zip(recent, pairwise(ages), strict=True):
            if earlier < later:
                self._estimate(then, tuple(values))

    def save(self) -> bytes:
        """The whole state. Its size never changes."""
        return self._memory.save()

    def restore(self, saved: bytes) -> None:
        """Go on exactly where `save` was called on a tracker of the same model."""
        read_old = partial(read_format_1, self._design.profile, self._design.spec)
        state = self._memory.parse(saved, read_old)
        if self._progress[0]:  # an array that `saved` lacks must have its initial value
            self._start()
        self._memory.load(state)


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
