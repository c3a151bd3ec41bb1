"""Settle the moment of logged work from the readings: logs give only the day, or a later one."""

from collections.abc import Mapping, Sequence

import numpy as np

from edge_agent.lives.events import Event
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.renewal.wear import CONFIRMATIONS, SIGNIFICANT
from edge_agent.signals.units import DAY

_LATEST_ENTRY = 4 * DAY  # work before a long weekend may be entered after it
_SMALLEST_FALL = 0.08  # in the wear index: half of what is believed without a log
_SAME_ROWS = 2  # a logged event this close to a return is that return
_REACH = 1 / 3  # of the usual time between returns: how far off a log's entry may be


def settle(
    events: Sequence[Event], times: Floats, wear: Floats, *, dated: bool
) -> tuple[list[Event], int]:
    """Move each event to the clear fall in `wear` near it. Also count those that have one.

    An event's `time` is then later than every row of the old life, and no later than the new.
    """
    known = np.isfinite(wear)
    times, wear = times[known], wear[known]
    if len(times) < 2 * CONFIRMATIONS:
        return list(events), 0
    wear, step = median_of_three(wear), float(np.median(np.diff(times)))
    late = _LATEST_ENTRY if dated else (times[-1] - times[0]) / (20 * len(events) + 20)
    late, settled = max(late, CONFIRMATIONS * step), list[Event]()
    shown = 0
    for index, event in enumerate(events):
        opens = max(event.earliest - late, settled[-1].time + step / 2 if settled else -np.inf)
        closes = event.latest + late / 4
        if index + 1 < len(events):
            closes = min(closes, (event.latest + events[index + 1].earliest) / 2)
        first, last = np.searchsorted(times, [opens, closes]).tolist()
        floor = int(np.searchsorted(times, settled[-1].time)) if settled else 0
        if row := _clear_fall(wear, max(first, floor + 1), last, floor):
            inside = times[row - 1] < event.time <= times[row]
            event = event if inside else event._replace(time=float(times[row]))
            shown += 1
        settled.append(event)
    return settled, shown


def _clear_fall(wear: Floats, first: int, last: int, floor: int) -> int | None:
    """The row from `first` to `last` at which one step down fits best, if the step is clear."""
    start = max(first - CONFIRMATIONS, floor)
    part = wear[start : last + CONFIRMATIONS]
    counts = np.arange(first - start, min(last - start, len(part) - 1) + 1)
    if not len(counts):
        return None
    surplus = np.cumsum(part - part.mean())[counts - 1]
    count = int(counts[np.argmax(surplus / np.sqrt(counts * (len(part) - counts)))])
    before, after = part[:count], part[count:]
    scatter = np.median(np.abs(np.r_[before - np.median(before), after - np.median(after)])) * 1.48
    fall = np.median(before) - np.median(after)
    return start + count if fall >= max(_SMALLEST_FALL, SIGNIFICANT * scatter) else None


def pair(
    logged: Sequence[Event], returns: Sequence[Event], times: Floats, usual: float
) -> dict[Event, Event]:
    """The return that each logged event means: one at its time, or else the nearest of its kind.

    `returns` are those that the readings show, in order, and `usual` is the time between two.
    Without this, a job that was entered weeks off would count twice.
    """
    places = np.searchsorted([each.time for each in returns], [each.time for each in logged])
    near = [
        (event, found)
        for event, place in zip(logged, places.tolist(), strict=True)
        for found in returns[max(place - 1, 0) : place + 1]
    ]
    pairs, taken = dict[Event, Event](), set[Event]()
    for event, found in sorted(near, key=lambda each: abs(each[0].time - each[1].time)):
        alike = (event.kind == "repair") == (found.kind == "repair")
        free = alike and found not in taken and abs(event.time - found.time) <= _REACH * usual
        if event not in pairs and (free or _coincide(event, found, times)):
            pairs[event] = found
            taken.add(found)
    return pairs


def at_returns(logged: Sequence[Event], pairs: Mapping[Event, Event], times: Floats) -> list[Event]:
    """The events in order, each moved to its return unless it is there already."""
    far = {e: found.time for e, found in pairs.items() if not _coincide(e, found, times)}
    return sorted(event._replace(time=far.get(event, event.time)) for event in logged)


def _coincide(event: Event, other: Event, times: Floats) -> bool:
    return bool(np.ptp(np.searchsorted(times, [event.time, other.time])) <= _SAME_ROWS)


def median_of_three(values: Floats) -> Floats:
    smooth, (a, b, c) = values.copy(), (values[:-2], values[1:-1], values[2:])
    smooth[1:-1] = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return smooth
