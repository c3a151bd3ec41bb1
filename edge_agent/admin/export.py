"""The kept readings as a CSV, and the work on the parts as a log, for `edge-train fit`.

A unit is a series: an asset's readings from one reset to the next. The readings have passed the
running rule and the window already. They are written so that passing them again changes nothing.
"""

import csv
import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TextIO

from edge_agent.admin.kept_lives import KeptLife, kept_lives
from edge_agent.admin.models import present_models
from edge_agent.assets.profiles import Profiles
from edge_agent.assets.state import AssetState, load_states
from edge_agent.clock import HOUR
from edge_agent.config.schema import Config
from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.profile import Profile
from edge_agent.signals.settings import Running, settings_of
from edge_agent.store.database import Store
from edge_agent.store.records import Row
from edge_agent.tables.writing import safe_text
from edge_agent.text import iso_time

ADDED_COLUMNS = "timestamp", "life", "began", "ended"
"""The last columns. One gets the prefix `gateway_` if the model has a column of its name."""

_NOTHING_KEPT = "No readings are kept yet. `edge-agent status` shows whether any arrive."
_SHORTEST_STOP = 1.0  # seconds


class LogEntry(NamedTuple):
    unit: str
    time: float | str
    """As in the readings' time column."""
    event: str


@dataclass
class Unit:
    name: str
    lives: list[KeptLife]
    truncated: bool
    """Whether its first readings were dropped at the store's size limit."""
    age: float
    date: float
    """These two are of the last row written."""
    step: float = 0.0
    life: int = -1
    """The position of that row's life in `lives`."""
    lowest: float = math.inf
    highest: float = -math.inf
    """Of the first sensor."""


@dataclass
class Exported:
    profile: Profile
    model: FittedModel | None
    """The model that the assets run, if its file can be read."""
    rows: int = 0
    units: list[Unit] = field(default_factory=list)
    """Each with those of its lives of which readings are kept."""
    log: list[LogEntry] = field(default_factory=list)

    @property
    def lives(self) -> list[KeptLife]:
        return [life for unit in self.units for life in unit.lives]


def export_readings(
    config: Config, store: Store | None, names: Sequence[str], like: str | None, file: TextIO
) -> Exported:
    """Write the assets in `names` and those with the model of `like`; with neither, all."""
    if store is None:
        raise UserError(_NOTHING_KEPT)
    saved = store.key_values()
    profiles = Profiles(saved)
    states = _chosen(load_states(store, saved), names, like, profiles)
    models = {model.checksum: model for model in present_models(config).values()}
    lives: dict[tuple[str, int], list[KeptLife]] = {}
    for name, state in states.items():
        profile = models[state.model].profile if state.model in models else profiles[state.model]
        for life in kept_lives(state, saved, config.assets.get(name), profile):
            lives.setdefault((name, life.series), []).append(life)

    checksum = states[like or next(iter(states))].model
    model = models.get(checksum)
    writer = _Writer(Exported(model.profile if model else profiles[checksum], model), file)
    for row in store.rows():
        # A running agent may have begun a series since its state was read.
        if (own := lives.get((row.asset, row.life))) and row.id > states[row.asset].moves.since:
            writer.add(row, profiles.reading(row, writer.columns).values, own)
    return writer.finish()


def write_log(entries: Sequence[LogEntry], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(LogEntry._fields)
    writer.writerows(entry._replace(unit=safe_text(entry.unit)) for entry in entries)


class _Writer:
    def __init__(self, done: Exported, file: TextIO) -> None:
        self._done, self.columns = done, done.profile.columns
        self._units: dict[tuple[str, int], Unit] = {}
        self._csv = csv.writer(file, lineterminator="\n")
        inputs = self.columns.inputs
        self._rule = rule = settings_of(done.profile.signals).running
        header = [self.columns.unit or "unit", self.columns.time, *inputs]
        self._running: list[float] = []
        """The cell of the running rule's column, where that is no input and so was not kept."""
        if rule and rule.name not in header:
            header.append(rule.name)
            self._running.append(_value_for(rule, running=True))
        self._stop = [
            _value_for(rule, running=False) if rule and name == rule.name else ""
            for name in header[2:]
        ]
        taken = {name.casefold() for name in header}
        header += [f"gateway_{name}" if name in taken else name for name in ADDED_COLUMNS]
        self._csv.writerow(map(safe_text, header))

    def add(self, row: Row, values: tuple[float, ...], lives: list[KeptLife]) -> None:
        if (unit := self._units.get((row.asset, row.life))) is None:
            # No asset's name holds "#", so no two units can get one name.
            name = row.asset if lives[0].number == 1 else f"{row.asset}#{lives[0].number}"
            unit = Unit(name, lives, bool(row.previous), row.age, row.timestamp or 0.0)
            self._units[row.asset, row.life] = unit
            self._log_beginning(unit)
        else:
            self._advance(unit, row)
        while (life := unit.lives[unit.life]).closed_by and row.age >= life.end:
            suspected = life.closed_by.kind == "suspected_replacement" and not life.closed_by.told
            self._log(unit, 0.0, "suspected_replacement" if suspected else life.ended)
            unit.life += 1
        if values:
            unit.lowest, unit.highest = min(unit.lowest, values[0]), max(unit.highest, values[0])
        cells = [*("" if math.isnan(value) else value for value in values), *self._running]
        self._write(unit, cells, "" if row.timestamp is None else iso_time(row.timestamp))
        self._done.rows += 1

    def finish(self) -> Exported:
        for unit in self._units.values():
            # Just after the last reading, which belongs to the old life. A model without readings
            # is fitted on the log alone, which must then say how long the last part has run.
            if (ended := unit.lives[unit.life].ended) != "running" or not self.columns.readings:
                self._log(unit, (unit.step or 1.0) / 1000, ended)
            del unit.lives[unit.life + 1 :]
            self._done.units.append(unit)
        return self._done

    def _log_beginning(self, unit: Unit) -> None:
        first = bisect_right([life.start for life in unit.lives], unit.age) - 1
        unit.lives, unit.life = unit.lives[first:], 0
        if (life := unit.lives[0]).began != "unknown":
            work = "replacement" if life.began == "new" else "repair"
            self._log(unit, life.start - unit.age, work)

    def _advance(self, unit: Unit, row: Row) -> None:
        """Dates are made from ages, which leaves out every jump of a clock.

        With a running rule, the time that the age lacks was a stop. A row marks its beginning.
        """
        unit.step, unit.age = row.age - unit.age, row.age
        unit.date += unit.step * HOUR
        if self._rule and self.columns.dated and (row.timestamp or 0) - unit.date > _SHORTEST_STOP:
            self._write(unit, self._stop, "")
            unit.date = row.timestamp or 0.0

    def _write(self, unit: Unit, cells: Sequence[float | str], timestamp: str) -> None:
        life = unit.lives[unit.life]
        added = timestamp, life.number, life.began, life.ended
        self._csv.writerow([safe_text(unit.name), self._time(unit, 0.0), *cells, *added])

    def _log(self, unit: Unit, later: float, event: str) -> None:
        self._done.log.append(LogEntry(unit.name, self._time(unit, later), event))

    def _time(self, unit: Unit, later: float) -> float | str:
        """The time column's cell for this much age after the unit's last row."""
        if self.columns.dated:
            return iso_time(round(unit.date + later * HOUR, 3))
        return unit.age + later


def _value_for(rule: Running, *, running: bool) -> float:
    values = 0.0, 1.0, rule.limit, rule.limit + abs(rule.limit), rule.limit - abs(rule.limit), -1.0
    return next(value for value in values if rule.holds(value) == running)


def _chosen(
    states: dict[str, AssetState], names: Sequence[str], like: str | None, profiles: Profiles
) -> dict[str, AssetState]:
    here = {n: s for n, s in states.items() if s.model in profiles and not s.moves.away}
    read = {name: state for name, state in here.items() if state.position.last or state.series > 1}
    for name in [*names, like] if like else names:
        if name not in read:
            raise UserError(
                f'No readings of "{name}" are kept.{did_you_mean(name, read)} '
                "`edge-agent status` shows which assets have had any."
            )
    alike = [name for name, state in read.items() if like and state.model == read[like].model]
    chosen = {name: read[name] for name in [*names, *alike] or read}
    if not chosen:
        raise UserError(_NOTHING_KEPT)
    kinds: dict[object, list[str]] = {}
    for name, state in chosen.items():
        columns, signals = profiles[state.model].columns, profiles[state.model].signals
        kind = columns.time, columns.dated, frozenset(columns.inputs), signals.get("running")
        kinds.setdefault(kind, []).append(name)
    if len(kinds) > 1:
        groups = "; ".join(", ".join(group[:5]) for group in list(kinds.values())[:5])
        raise UserError(
            f"These groups of assets have different columns or running rules: {groups}. "
            "Export one group at a time, with --asset or --like."
        )
    return chosen
