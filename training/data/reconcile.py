"""Bring a log's events and the returns that the readings show into one list, with each job once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_agent.lives.events import Event
from edge_agent.lives.settle import at_returns, pair, settle
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.renewal.wear import CONFIRMATIONS
from edge_agent.text import counted, listed
from training.data.life import Record

_STILL_WORN = 0.3  # in the wear index, above the machine's lowest


class Work(NamedTuple):
    """What was done on one machine."""

    logged: list[Event]
    unlogged: list[Event]
    denied: list[Event]
    """Logged as leaving a new part, but the wear goes on. Only the failures stay in `logged`."""
    moved: int
    """How many logged events the readings place outside the time that the log states."""


def reconcile(
    records: Sequence[Record],
    wears: Sequence[Floats],
    told: Sequence[Sequence[Event]],
    noticed: Sequence[Sequence[Event]],
    *,
    dated: bool,
) -> list[Work]:
    """Each argument has an item for each machine."""
    usual = sum(np.ptp(each.times) for each in records) / max(sum(map(len, noticed)), 1)
    settled = _settled(records, wears, told, dated)
    pairs = [
        pair(logged, own, record.times, usual)
        for record, logged, own in zip(records, settled, noticed, strict=True)
    ]
    # Readings that show few of the logged events may follow another part, and can deny none.
    can_deny = 2 * sum(map(len, pairs)) > sum(map(_count_within, records, told))
    found = []
    for record, wear, logged, own, paired in zip(
        records, wears, settled, noticed, pairs, strict=True
    ):
        events = at_returns(logged, paired, record.times)
        denied = [e for e in logged if can_deny and e not in paired and _goes_on(record, wear, e)]
        kept = [e for e in events if e.kind == "failure" or e not in denied]
        moved = sum(not e.earliest <= e.time <= e.latest for e in kept)
        found.append(Work(kept, [e for e in own if e not in paired.values()], denied, moved))
    return found


def _count_within(record: Record, events: Sequence[Event]) -> int:
    return sum(bool(record.times[0] < event.time <= record.times[-1]) for event in events)


def _settled(
    records: Sequence[Record], wears: Sequence[Floats], told: Sequence[Sequence[Event]], dated: bool
) -> list[list[Event]]:
    """The log's events, moved only if the reading shows a fair share of them: else it is chance."""
    found = [
        settle(events, record.times, wear, dated=dated)
        for record, wear, events in zip(records, wears, told, strict=True)
    ]
    if 3 * sum(shown for _, shown in found) >= sum(map(_count_within, records, told)):
        return [events for events, _ in found]
    return [list(events) for events in told]


def _goes_on(record: Record, wear: Floats, event: Event) -> bool:
    """Whether a part that the log calls new stays as worn as the old one."""
    known = np.isfinite(wear)
    row, wear = int(np.searchsorted(record.times[known], event.time)), wear[known]
    if event.kind == "repair" or not CONFIRMATIONS <= row <= len(wear) - CONFIRMATIONS:
        return False
    before = np.median(wear[row - CONFIRMATIONS : row])
    after = np.median(wear[row : row + CONFIRMATIONS])
    return bool(after > max(np.quantile(wear, 0.02) + _STILL_WORN, before - _STILL_WORN / 2))


def differences(records: Sequence[Record], work: Sequence[Work]) -> list[str]:
    """Notes on where the readings and the log disagree."""
    notes = []
    if moved := sum(each.moved for each in work):
        notes.append(f"The readings place {counted(moved, 'logged event')} at another time.")
    if denied := sum(len(each.denied) for each in work):
        names = listed(r.name for r, each in zip(records, work, strict=True) if each.denied)
        notes.append(
            f"The wear goes on unchanged after {counted(denied, 'logged event')}, in {names}. "
            "Such a replacement is ignored, and such a failure leaves a repaired part. "
            "--split none takes the log as it is."
        )
    if unlogged := [event for each in work for event in each.unlogged]:
        repairs = sum(event.kind == "repair" for event in unlogged)
        counts = {"replacement": len(unlogged) - repairs, "repair": repairs}
        shown = " and ".join(counted(count, kind) for kind, count in counts.items() if count)
        lacks = " that the log lacks" if any(each.logged for each in work) else ""
        notes.append(
            f"The readings show {shown}{lacks}. "
            "`edge-train lives` shows them, and --split none ignores them."
        )
    return notes
