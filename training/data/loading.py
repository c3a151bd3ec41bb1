"""From the user's files and options to a checked Fleet."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.laws.catalogue import find_law
from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import LARGEST_VALUE, Columns
from edge_agent.signals.units import HOUR, seconds_in
from edge_agent.tables.histories import column_names, read_columns, read_histories
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.sources import rereadable
from training.data import failures
from training.data.fleet import Fleet, Pairs, Unit
from training.data.inference import infer_states
from training.options import Options, chosen_method

FEWEST_ROWS = 3
FEWEST_PAIRS = 10


def load_fleet(data: Any, options: Options, read_options: ReadOptions) -> Fleet:
    """`data` is anything that the table reader takes, or None."""
    if isinstance(data, list | tuple) and not data:
        data = None
    data, options = rereadable(data), replace(options, pairs=rereadable(options.pairs))
    # Check the options first, because reading is slow.
    chosen_method(options, has_histories=data is not None)
    if options.degradation:
        find_law(options.degradation)
    options = _with_names_split(options, data if data is not None else options.pairs, read_options)
    if data is not None and not options.time:
        raise UserError(
            "Name the column of ages or dates with --time. `edge-train inspect` lists the columns."
        )
    if not options.readings:
        raise UserError(
            "Name the sensor columns with --readings, as in --readings vibration,current."
        )
    _check_roles(options)
    columns = Columns(
        unit=options.unit,
        time=options.time or "time",
        readings=options.readings,
        conditions=options.conditions,
        dated=None,
    )
    fleet = Fleet(columns=columns, threshold=options.threshold)
    if options.pairs is not None:
        fleet = _with_pairs(fleet, options, read_options)
    if data is not None:
        fleet = _with_lives(_with_units(fleet, data, options, read_options), options)
    return _checked_sensors(fleet) if fleet.units or fleet.pairs else fleet


def counts_hours(time_unit: str | None) -> bool:
    """Whether --time-unit can stand for the hours in which dates are counted."""
    return seconds_in(time_unit or "") in (None, HOUR)


def _with_names_split(options: Options, data: Any, read_options: ReadOptions) -> Options:
    """Split lists at commas, except a whole value that names a column."""
    given = (*options.readings, *options.conditions)
    commas = data is not None and any("," in value for value in given)
    whole = {name.casefold() for name in column_names(data, read_options)} if commas else set()

    def split(values: Sequence[str]) -> tuple[str, ...]:
        lists = [[v] if v.casefold() in whole else v.split(",") for v in values]
        return tuple(dict.fromkeys(n.strip() for names in lists for n in names if n.strip()))

    return replace(options, readings=split(options.readings), conditions=split(options.conditions))


def _check_roles(options: Options) -> None:
    roles = {
        "--unit": [options.unit],
        "--time": [options.time],
        "--readings": options.readings,
        "--conditions": options.conditions,
    }
    taken: dict[str, str] = {}
    for flag, names in roles.items():
        for name in filter(None, names):
            if (other := taken.setdefault(name.casefold(), flag)) != flag:
                raise UserError(f'"{name}" is given to both {other} and {flag}. Keep one of them.')


def _with_pairs(fleet: Fleet, options: Options, read_options: ReadOptions) -> Fleet:
    if options.state is None:
        raise UserError("--pairs needs --state, to name the column of true damage in that file.")
    values, notes = read_columns(
        options.pairs, [*fleet.columns.inputs, options.state], read_options
    )
    values = _without_extremes(values)
    complete = values[np.isfinite(values[:, -1])]
    if len(complete) < len(values):
        notes = [*notes, f"{len(values) - len(complete)} pairs have no state, and are left out."]
    if len(complete) < FEWEST_PAIRS:
        raise UserError(
            f"--pairs has {len(complete)} usable rows, and the ensemble needs {FEWEST_PAIRS}; "
            "50 are usually enough. Add pairs, or use --measurement direct if the reading is the "
            "damage."
        )
    sensors = len(options.readings)
    pairs = Pairs(
        state=complete[:, -1], readings=complete[:, :sensors], conditions=complete[:, sensors:-1]
    )
    return replace(fleet, pairs=pairs, notes=tuple(notes))


def _with_units(fleet: Fleet, data: Any, options: Options, read_options: ReadOptions) -> Fleet:
    state = options.state
    if state and fleet.pairs:
        names = column_names(data, read_options)
        present = {name.casefold() for name in names} | {f"c{i + 1}" for i in range(len(names))}
        state = state if state.casefold() in present else None
    inputs, sensors = fleet.columns.inputs, len(options.readings)
    wanted = [*inputs, state] if state and state not in inputs else [*inputs]
    read = read_histories(
        data, unit=options.unit, time=fleet.columns.time, columns=wanted, read_options=read_options
    )
    units, notes = [], [*fleet.notes, *read.notes]
    if read.dated and not counts_hours(options.time_unit):
        notes.append(f"Dates are counted in hours, so --time-unit {options.time_unit} is not used.")
    for history in read.units:
        values = _without_extremes(history.values)
        if extreme := int((np.isnan(values) != np.isnan(history.values)).sum()):
            notes.append(
                f'Unit "{history.name}" has {extreme} values beyond 1e15, taken as missing.'
            )
        unit = Unit(
            name=history.name,
            ages=history.ages,
            readings=values[:, :sensors],
            conditions=values[:, sensors : len(inputs)],
            state=values[:, wanted.index(state)] if state else None,
            life=float(history.ages[-1]),
            failed=True,
        )
        if unit.ages[0] < 0:
            raise UserError(
                f'Unit "{unit.name}" has the age {unit.ages[0]:g} in "{read.time}". '
                "--time must count up from when the part was new."
            )
        needed = unit.level if options.threshold is not None or state else unit.ages
        if np.isfinite(needed).sum() >= FEWEST_ROWS:
            units.append(unit)
        else:
            notes.append(
                f'Unit "{unit.name}" has under {FEWEST_ROWS} usable rows, and is left out.'
            )
    if state and not units and max(len(history.ages) for history in read.units) > 2 * FEWEST_ROWS:
        raise UserError(
            f'No unit has {FEWEST_ROWS} values of "{state}", so its trend is unknown. Leave out '
            "--state and --threshold, and end each unit's rows at its failure."
        )
    if sum(len(unit.ages) for unit in units) < 2 * FEWEST_ROWS:
        raise UserError(
            f"The data has too few rows: a fit needs {2 * FEWEST_ROWS} with values, and "
            f"{FEWEST_ROWS} for each unit. Check --unit and --time, or give no data and use "
            "--method trend with a --threshold."
        )
    columns = Columns(
        unit=read.unit,
        time=read.time,
        readings=tuple(read.columns[:sensors]),
        conditions=tuple(read.columns[sensors : len(inputs)]),
        dated=read.dated,
    )
    return replace(fleet, columns=columns, units=tuple(units), notes=tuple(notes))


def _without_extremes(values: Floats) -> Floats:
    return np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan)


def _with_lives(fleet: Fleet, options: Options) -> Fleet:
    _checked_sensors(fleet)  # a dead sensor is a better explanation than a distant threshold
    fleet = infer_states(fleet, options)
    if options.threshold is None:
        names = {unit.name for unit in fleet.units}
        lists = [[v] if v in names else v.split(",") for v in options.survivors]
        survivors = [name.strip() for names in lists for name in names if name.strip()]
        return replace(fleet, units=tuple(failures.by_last_row(fleet.units, survivors)))
    column = options.state or fleet.columns.readings[0]
    exact = fleet.units[0].state is not None and not fleet.state_is_inferred
    if np.ptp([v for unit in fleet.units for v in unit.level[np.isfinite(unit.level)]]) == 0:
        raise UserError(
            f'"{column}" is constant, so it cannot reach --threshold. The threshold applies to '
            "--state, or else to the first of --readings: put the damage measure there."
        )
    units, rising, notes = failures.by_threshold(
        fleet.units, options.threshold, column, exact=exact
    )
    if options.method != "trend":
        failures.check_approach(units, options.threshold, column)
    return replace(fleet, units=tuple(units), rising=rising, notes=(*fleet.notes, *notes))


def _checked_sensors(fleet: Fleet) -> Fleet:
    """Refuse data in which no sensor moves, and name those that do not."""
    readings, conditions = np.hsplit(fleet.inputs, [len(fleet.columns.readings)])
    for name, values in zip(fleet.columns.conditions, conditions.T, strict=True):
        if not np.isfinite(values).any():
            raise UserError(f'"{name}" is empty in every row. Leave it out of --conditions.')
    dead = [
        f'"{name}"'
        for name, values in zip(fleet.columns.readings, readings.T, strict=True)
        if len(np.unique(values[np.isfinite(values)])) < 2
    ]
    if len(dead) == len(fleet.columns.readings):
        raise UserError(
            f"{', '.join(dead)}: constant or empty in every row, so it says nothing about wear. "
            "Check the sensor and the export, or name another column with --readings."
        )
    note = f"Constant or empty, and not used: {', '.join(dead)}."
    return replace(fleet, notes=(*fleet.notes, note)) if dead else fleet
