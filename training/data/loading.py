"""From the user's files and options to a checked Fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge_agent.errors import UserError
from edge_agent.lives.events import Event, check_has_log, events_for
from edge_agent.lives.readings import Signals
from edge_agent.prognosis.laws.catalogue import find_law
from edge_agent.prognosis.reading import Columns
from edge_agent.signals.units import HOUR, seconds_in
from edge_agent.tables.histories import column_names, has_column_a_unit, read_columns
from edge_agent.tables.layout.unit_columns import EACH_COLUMN
from edge_agent.tables.options import ReadOptions
from edge_agent.tables.sources import rereadable
from training.data import auto_window, cautions, failures
from training.data.cut import Cut, cut
from training.data.fleet import Fleet, Pairs, Unit
from training.data.life import Record
from training.data.logged import fleet_from_lifetimes, fleet_from_log
from training.data.records import Samples, read_samples, with_records, without_extremes
from training.data.returns import Flags
from training.data.units import FEWEST_ROWS, is_maintained, with_units
from training.data.wear import rough_wear
from training.options import Options, chosen_method
from training.progress import Progress, silent

FEWEST_PAIRS = 10


def load_fleet(
    data: Any, options: Options, read_options: ReadOptions, progress: Progress = silent
) -> Fleet:
    """`data` is anything that the table reader takes, or None."""
    fleet = cut_fleet(data, options, read_options, progress)
    if fleet.records:
        _check_enough(fleet, options)
    return _checked_sensors(fleet, fleet.units) if fleet.records or fleet.pairs else fleet


def cut_fleet(
    data: Any, options: Options, read_options: ReadOptions, progress: Progress = silent
) -> Fleet:
    """The data cut into lives, whether or not they are enough for a fit."""
    if isinstance(data, list | tuple) and not data:
        data = None
    data, options = rereadable(data), replace(options, pairs=rereadable(options.pairs))
    if data is None and options.events:
        return fleet_from_log(options, read_options)
    if data is None:
        check_has_log(options)
    # Check the options first, because reading is slow.
    chosen_method(options, has_histories=data is not None)
    if options.degradation:
        find_law(options.degradation)
    options = _with_names_split(options, data if data is not None else options.pairs, read_options)
    if data is not None and not options.time:
        raise UserError(
            "Name the column of ages or dates with --time. `edge-train inspect` lists the columns."
        )
    if data is not None and options.time and not options.readings:
        if _is_wide(data, options.time, options, read_options):
            options = replace(options, unit=EACH_COLUMN, readings=("reading",))
        elif not options.events:
            return fleet_from_lifetimes(data, options, read_options)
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
    fleet = Fleet(columns=columns, threshold=options.threshold, signals=options.signals)
    if options.pairs is not None:
        fleet = _with_pairs(fleet, options, read_options)
    if data is not None:
        fleet = _with_lives(fleet, data, options, read_options, progress)
    return fleet


def _is_wide(data: Any, time: str, options: Options, read_options: ReadOptions) -> bool:
    """Whether the data have one column a unit. Patterns without a log are about lifetimes."""
    if options.unit or (options.patterns() and not options.events):
        return options.unit == EACH_COLUMN
    return has_column_a_unit(data, time, read_options)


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
    values = without_extremes(values)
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


def _with_lives(
    fleet: Fleet, data: Any, options: Options, read_options: ReadOptions, progress: Progress
) -> Fleet:
    samples = read_samples(fleet, data, options, read_options)
    events, notes = events_for(samples.histories, data, options, read_options)
    if samples.histories.dated and seconds_in(options.time_unit or "") not in (None, HOUR):
        notes.append(f"Dates are counted in hours, so --time-unit {options.time_unit} is not used.")
    start = replace(fleet, notes=(*fleet.notes, *notes))
    fleet, found, stopped = _cut(start, samples, options.signals, events, options, progress)
    column = options.state or fleet.columns.readings[0]
    cycle, dated, window, notes = found.cycle, bool(fleet.columns.dated), None, []
    if cycle:
        window = None if options.window else auto_window.over_cleanings(cycle, fleet.records, dated)
        notes.append(cautions.sawtooth(column, window))
    elif not options.window:
        of_machines = is_maintained(found.spans) or bool(options.running)
        if window := auto_window.for_dense_rows(found, dated, of_machines=of_machines):
            notes.append(
                "A life has far more rows than a forecast needs, so the model takes means over "
                f"--window {window}, which you may change."
            )
    if window:
        del fleet, found, stopped  # they are as large as the export
        again = replace(options, split="none") if cycle else options
        signals = options.signals | {"window": window}
        fleet, found, stopped = _cut(start, samples, signals, events, again, progress)
    notes += found.notes
    if cautions.has_standstills(stopped):
        notes.append(cautions.standstills(fleet.records, stopped, fleet.columns.readings[0]))
        for record, rows in zip(fleet.records, stopped, strict=True):
            record.readings[rows] = record.conditions[rows] = np.nan
    _checked_sensors(fleet, fleet.records)  # a better explanation than a distant threshold
    fleet = with_units(replace(fleet, notes=(*fleet.notes, *notes)), found.spans, options)
    notes = cautions.failures_at_the_end(fleet) + cautions.returns_from_the_threshold(fleet, column)
    # The gateway would take each cleaning of a sawtooth for a repair.
    acts = options.split == "auto" and not cycle
    wear = fleet.wear and (fleet.wear if acts else replace(fleet.wear, acts=False))
    return replace(fleet, wear=wear, notes=(*fleet.notes, *notes))


def _cut(
    fleet: Fleet,
    samples: Samples,
    signals: Signals,
    events: Mapping[str, Sequence[Event]],
    options: Options,
    progress: Progress,
) -> tuple[Fleet, Cut, list[Flags]]:
    fleet = with_records(fleet, samples, signals, progress)
    of_state = bool(options.state or options.measurement == "logit")
    wears, stopped = rough_wear(fleet.records, options.threshold, of_state=of_state)
    dated, split = bool(fleet.columns.dated), options.split == "auto"
    return fleet, cut(fleet.records, wears, events, dated=dated, split=split), stopped


def _check_enough(fleet: Fleet, options: Options) -> None:
    if (
        options.state
        and not fleet.units
        and max(len(r.ages) for r in fleet.records) > 2 * FEWEST_ROWS
    ):
        raise UserError(
            f'No unit has {FEWEST_ROWS} values of "{options.state}", so its trend is unknown. '
            "Leave out --state and --threshold, and end each unit's rows at its failure."
        )
    if sum(len(unit.ages) for unit in fleet.units) < 2 * FEWEST_ROWS:
        raise UserError(
            f"The data has too few rows: a fit needs {2 * FEWEST_ROWS} with values, and "
            f"{FEWEST_ROWS} for each unit. Check --unit and --time, or give no data and use "
            "--method trend with a --threshold."
        )
    if options.threshold is not None and options.method != "trend" and not fleet.failures:
        column = options.state or fleet.columns.readings[0]
        try:
            failures.check_approach(fleet.units, options.threshold, column)
        except UserError as error:
            raise UserError(" ".join([str(error), *fleet.notes])) from None


def _checked_sensors(fleet: Fleet, sources: Sequence[Record | Unit]) -> Fleet:
    """Refuse data in which no sensor moves, and name those that do not."""
    every = [*sources, *([fleet.pairs] if fleet.pairs else [])]
    readings = np.vstack([each.readings for each in every])
    conditions = np.vstack([each.conditions for each in every])
    for name, values in zip(fleet.columns.conditions, conditions.T, strict=True):
        if not np.isfinite(values).any():
            raise UserError(f'"{name}" is empty in every row. Leave it out of --conditions.')
    dead = [
        f'"{name}"'
        for name, values in zip(fleet.columns.readings, readings.T, strict=True)
        if not np.nanmin(values, initial=np.inf) < np.nanmax(values, initial=-np.inf)
    ]
    if len(dead) == len(fleet.columns.readings):
        raise UserError(
            f"{', '.join(dead)}: constant or empty in every row, so it says nothing about wear. "
            "Check the sensor and the export, or name another column with --readings."
        )
    note = f"Constant or empty, and not used: {', '.join(dead)}."
    return replace(fleet, notes=(*fleet.notes, note)) if dead else fleet
