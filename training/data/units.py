"""Make a unit to learn from of each life: whether and when it failed, and how old it was."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.renewal.wear import WearIndex
from edge_agent.text import counted, listed
from training.data import failures
from training.data.cut import Span
from training.data.fleet import Fleet, Unit
from training.data.inference import infer_states
from training.data.life import Life
from training.data.wear import corrected
from training.data.wear_curve import (
    first_wear,
    fit_wear_index,
    with_virtual_ages,
    without_false_returns,
)
from training.options import Options

FEWEST_ROWS = 3


def with_units(fleet: Fleet, spans: Sequence[Span], options: Options) -> Fleet:
    """Adds the units, the lives and the wear index."""
    maintained = is_maintained(spans)
    pairs = list(zip(spans, _names(spans), strict=True))
    step = np.median(np.concatenate([np.diff(each.ages) for each in fleet.records] + [[0.0]]))
    early = max(2 * step, np.median([span.end_age - span.start_age for span in spans]) / 20)
    units, short = [], []
    for span, name in pairs:
        # In a tidy fleet the time column is the part's own age. So it is if it begins near 0.
        from_zero = not maintained or (not fleet.columns.dated and span.start_age <= early)
        unit = _unit(span, name, from_zero=from_zero)
        if maintained and options.threshold is None and not options.state and unit.life > 0:
            unit = _padded(unit)
        needed = (
            unit.level if options.threshold is not None or unit.state is not None else unit.ages
        )
        if np.isfinite(needed).sum() >= FEWEST_ROWS:
            units.append(unit)
        else:
            short.append(name)
    note = f"These have under {FEWEST_ROWS} usable rows, and are left out: {listed(short, 10)}."
    fleet = replace(fleet, units=tuple(units), notes=fleet.notes + (note,) * bool(short))
    if units:
        fleet = _with_failures(infer_states(fleet, options), dict(map(reversed, pairs)), options)  # type: ignore[arg-type]
        fleet = _with_ages(fleet, spans, maintained)
    by_name = {unit.name: unit for unit in fleet.units}
    lives = [_life(span, by_name.get(name), fleet, maintained) for span, name in pairs]
    return replace(fleet, lives=tuple(lives))


def is_maintained(spans: Sequence[Span]) -> bool:
    """Whether the records are of machines whose parts get changed, and not of one life each."""
    return any(span.began or span.ended != "running" for span in spans)


def _names(spans: Sequence[Span]) -> list[str]:
    """A machine's name, and its life's number if it has several."""
    names, counts = [], dict[str, int]()
    for span in spans:
        counts[span.record.name] = number = counts.get(span.record.name, 0) + 1
        alone = number == 1 and span.rows.stop == len(span.record.ages)
        names.append(span.record.name if alone else f"{span.record.name}#{number}")
    return names


def _unit(span: Span, name: str, *, from_zero: bool) -> Unit:
    record, rows = span.record, span.rows
    origin = 0.0 if from_zero and span.began is None else span.start_age
    return Unit(
        name=name,
        ages=record.ages[rows] - origin,
        readings=record.readings[rows],
        conditions=record.conditions[rows],
        state=None if record.state is None else record.state[rows],
        life=span.end_age - origin,
        failed=span.ended == "failure",
        began=span.began or ("new" if from_zero else "unknown"),
    )


def _padded(unit: Unit) -> Unit:
    """A life with hardly a row still counts, or the fleet would seem to live longer."""
    if len(unit.ages) >= FEWEST_ROWS:
        return unit
    ages = np.union1d(unit.ages, np.linspace(0, unit.life, FEWEST_ROWS))
    rows = np.searchsorted(ages, unit.ages)
    readings, conditions = (
        np.full((len(ages), each.shape[1]), np.nan) for each in (unit.readings, unit.conditions)
    )
    readings[rows], conditions[rows] = unit.readings, unit.conditions
    return replace(unit, ages=ages, readings=readings, conditions=conditions)


def _with_failures(fleet: Fleet, spans: dict[str, Span], options: Options) -> Fleet:
    maintained = is_maintained(list(spans.values()))
    if options.threshold is not None:
        return _by_threshold(fleet, options, maintained)
    names = {record.name for record in fleet.records}
    lists = [[v] if v in names else v.split(",") for v in options.survivors]
    survivors = [name.strip() for names in lists for name in names if name.strip()]
    if not maintained:
        return replace(fleet, units=tuple(failures.by_last_row(fleet.units, survivors)))
    if fleet.failures:
        return fleet
    units = [replace(u, failed=spans[u.name].ended == "replacement") for u in fleet.units]
    if not any(span.logged for span in spans.values()):
        units = _ended_as_worn(replace(fleet, units=tuple(units)), spans, survivors)
    note = (
        "With no --threshold and no --failure, each replacement counts as the end of a useful "
        "life. The model forecasts the time until the next replacement."
    )
    return replace(fleet, units=tuple(units), notes=(*fleet.notes, note))


def _ended_as_worn(fleet: Fleet, spans: dict[str, Span], survivors: Sequence[str]) -> list[Unit]:
    """A record that stops at the wear at which other parts were replaced stops at a failure."""
    index = fit_wear_index(fleet)

    def is_worn_out(unit: Unit) -> bool:
        span = spans[unit.name]
        if not index.curve or span.ended != "running" or span.record.name in survivors:
            return False
        wear = index.of(unit.readings[-3:], unit.conditions[-3:])
        return bool(np.nanmax(wear, initial=0) >= 1 - index.spread[-1])

    return [replace(unit, failed=unit.failed or is_worn_out(unit)) for unit in fleet.units]


def _by_threshold(fleet: Fleet, options: Options, maintained: bool) -> Fleet:
    assert options.threshold is not None
    units, column = list(fleet.units), options.state or fleet.columns.readings[0]
    exact = units[0].state is not None and not fleet.state_is_inferred
    levels = np.concatenate([unit.level for unit in units])
    if np.nanmin(levels) == np.nanmax(levels):
        raise UserError(
            f'"{column}" is constant, so it cannot reach --threshold. The threshold applies to '
            "--state, or else to the first of --readings: put the damage measure there."
        )
    if not maintained:
        units, rising, notes = failures.by_threshold(units, options.threshold, column, exact=exact)
        return replace(fleet, units=tuple(units), rising=rising, notes=(*fleet.notes, *notes))
    # A part is not worn out because the load was high for a day.
    steady = [unit.level for unit in units]
    if fleet.is_direct:
        at_usual = corrected(steady, [unit.conditions for unit in units])[1]
        steady = [np.where(np.isnan(a), b, a) for a, b in zip(at_usual, steady, strict=True)]
    proxies = [replace(unit, state=level) for unit, level in zip(units, steady, strict=True)]
    judged, rising, notes = failures.by_threshold(proxies, options.threshold, column, exact=exact)
    crossed = {unit.name: unit.life if unit.failed else None for unit in judged}
    units = [
        replace(
            unit,
            life=crossed[unit.name] or unit.life,
            failed=unit.failed or bool(crossed[unit.name]),
        )
        for unit in units
        if unit.name in crossed
    ]
    return replace(fleet, units=tuple(units), rising=rising, notes=(*fleet.notes, *notes))


def _with_ages(fleet: Fleet, spans: Sequence[Span], maintained: bool) -> Fleet:
    """Tell the parts that were new at their first row, and give the others their virtual ages."""
    units = fleet.units
    if fleet.columns.dated and not maintained:
        units = _worn_at_first_row(fleet)
    index = fit_wear_index(replace(fleet, units=units))
    logs = [np.log(unit.life) for unit in units if unit.failed and unit.began == "new"]
    spread = float(np.std(logs)) if len(logs) > 1 else 0.0
    aged = [u if u.began == "new" else with_virtual_ages(index, u, spread) for u in units]
    units = tuple(
        replace(unit, began="new") if _looks_new(index, estimate) else estimate
        for unit, estimate in zip(units, aged, strict=True)
    )
    first_age = "unknown" if maintained else "new" if fleet.columns.dated else "given"
    # Where parts do get changed, some of what the cut missed is real.
    index = without_false_returns(index, units, allowed=0.1 if maintained else 0.02)
    index = replace(index, first_age=first_age)  # type: ignore[arg-type]
    notes = fleet.notes
    if unknown := sum(unit.began == "unknown" for unit in units):
        source = "the wear" if index.curve else "the other lives"
        notes += (
            f"The age at the first row is unknown for {counted(unknown, 'part')}, and is "
            f"estimated from {source}.",
        )
    return replace(fleet, units=units, wear=index, notes=notes)


def _looks_new(index: WearIndex, unit: Unit) -> bool:
    young = unit.began == "unknown" and unit.age_from_wear and unit.ages[0] < unit.life / 10
    return young and first_wear(index, unit) <= index.tolerance


def _worn_at_first_row(fleet: Fleet) -> tuple[Unit, ...]:
    """Dates do not say that a part was new at its first row, and its reading may deny it."""
    if not fleet.is_direct or fleet.threshold is None:
        return fleet.units
    sign = 1 if fleet.rising else -1
    levels = corrected([u.level for u in fleet.units], [u.conditions for u in fleet.units])[1]
    starts = sign * np.array([_first(level) for level in levels])
    new = np.nanquantile(starts, 0.1, method="lower")
    worn = starts - new > (sign * fleet.threshold - new) / 4
    return tuple(
        replace(u, began="unknown") if w else u for u, w in zip(fleet.units, worn, strict=True)
    )


def _first(level: Floats) -> float:
    known = level[np.isfinite(level)][:3]
    return float(np.median(known)) if len(known) else np.nan


def _life(span: Span, unit: Unit | None, fleet: Fleet, maintained: bool) -> Life:
    record, end, end_age, ended, failed_at = span.record, span.end, span.end_age, span.ended, None
    began = unit.began if unit else span.began or ("unknown" if maintained else "new")
    start, start_age = span.start, span.start_age
    if span.began is None and began == "new" and not fleet.columns.dated:
        start = start_age = 0.0
    if unit and unit.failed and fleet.threshold is not None:
        failure_age = float(record.ages[span.rows.start] + unit.life - unit.ages[0])
        if failure_age < end_age or ended != "failure":
            failed_at = float(np.interp(failure_age, record.ages, record.times))
        if ended == "running":
            end, end_age = failed_at or end, failure_age
        ended = "repair" if ended == "repair" else "failure"
    elif unit and unit.failed and ended == "running":
        ended = "failure"
    return Life(
        unit=record.name,
        start=start,
        end=end,
        length=end_age - start_age,
        began=began,
        ended=ended,
        logged=span.logged,
        failed_at=failed_at,
    )
