"""Training data, read and checked: units, and when each failed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from edge_agent.prognosis.method import Floats
from edge_agent.prognosis.reading import Columns, Reading
from edge_agent.prognosis.renewal.wear import WearIndex
from training.data.life import Began, Life, Record


@dataclass(frozen=True, kw_only=True, eq=False)
class Unit:
    """One part's history. Missing values are NaN. Rows may go on past the failure."""

    name: str
    ages: Floats
    """Shape (rows,), rising."""
    readings: Floats
    """Shape (rows, readings)."""
    conditions: Floats
    """Shape (rows, conditions)."""
    state: Floats | None = None
    """The true damage, shape (rows,), where `--state` gave it."""
    life: float
    """The age at failure or, if it had not failed, at its last row."""
    failed: bool
    began: Began = "new"
    """Unless "new", `ages` are virtual: the first is an estimate, and their steps are facts."""
    age_from_wear: bool = False
    """Whether that estimate comes from readings that show the wear, and so can be relied on."""

    def alive(self) -> "Unit":
        """The rows up to and including the moment of failure."""
        keep = self.ages <= self.life
        return replace(
            self,
            ages=self.ages[keep],
            readings=self.readings[keep],
            conditions=self.conditions[keep],
            state=None if self.state is None else self.state[keep],
        )

    @property
    def level(self) -> Floats:
        """What the threshold applies to: the state, or else the first reading."""
        return self.readings[:, 0] if self.state is None else self.state

    def as_readings(self) -> list[Reading]:
        """The rows as the gateway would hand them to a tracker."""
        rows = np.hstack([self.readings, self.conditions]).tolist()
        return [Reading(tuple(row), age) for row, age in zip(rows, self.ages.tolist(), strict=True)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Pairs:
    """True states beside their readings, without time."""

    state: Floats
    readings: Floats
    conditions: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Fleet:
    columns: Columns
    units: tuple[Unit, ...] = ()
    """Empty when `fit` was given no data."""
    pairs: Pairs | None = None
    threshold: float | None = None
    rising: bool = True
    """Whether the state rises to the threshold. Without units this is only an assumption."""
    state_is_inferred: bool = False
    """The units' states were inferred from their readings, not measured."""
    records: tuple[Record, ...] = ()
    lives: tuple[Life, ...] = ()
    """The machines, and how their records were cut. `units` are the lives that can be used."""
    signals: Mapping[str, str | float] = field(default_factory=dict)
    """As in `Profile`."""
    wear: WearIndex | None = None
    notes: tuple[str, ...] = ()
    """What the user should know about how the data was read."""

    @property
    def inputs(self) -> Floats:
        """Every row of the units and the pairs, shape (rows, `columns.inputs`)."""
        sources: list[Unit | Pairs] = [*self.units, *([self.pairs] if self.pairs else [])]
        rows = [np.hstack([source.readings, source.conditions]) for source in sources]
        return np.vstack([np.zeros((0, len(self.columns.inputs))), *rows])

    @property
    def is_direct(self) -> bool:
        """Whether the threshold applies to the first reading of the histories."""
        return self.threshold is not None and bool(self.units) and self.units[0].state is None

    @property
    def failures(self) -> list[Unit]:
        return [unit for unit in self.units if unit.failed]

    @property
    def typical_life(self) -> float:
        return float(np.median([unit.life for unit in self.failures or self.units]))

    @property
    def typical_step(self) -> float:
        return float(np.median(np.concatenate([np.diff(unit.ages) for unit in self.units])))

    def only(self, units: Iterable[Unit]) -> "Fleet":
        return replace(self, units=tuple(units))
