"""The kept readings as a CSV that `edge-train fit` takes: one unit for each life of an asset."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TextIO

from edge_agent.assets.profiles import Profiles
from edge_agent.assets.state import AssetState, load_states
from edge_agent.clock import HOUR, iso_time
from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.reading import Columns
from edge_agent.store.database import Store
from edge_agent.store.records import Row
from edge_agent.tables.writing import safe_text

_NOTHING_KEPT = "No readings are kept yet. `edge-agent status` shows whether any arrive."


@dataclass
class Exported:
    columns: Columns
    rows: int = 0
    failed: list[str] = field(default_factory=list)
    survivors: list[str] = field(default_factory=list)
    """Still running, or replaced before they failed."""
    truncated: list[str] = field(default_factory=list)
    """Units whose first readings were dropped at the store's size limit."""


def export_readings(
    store: Store | None, names: Sequence[str], like: str | None, file: TextIO
) -> Exported:
    """Write the assets in `names` and those with the model of `like`; with neither, all."""
    if store is None:
        raise UserError(_NOTHING_KEPT)
    saved = store.key_values()
    profiles = Profiles(saved)
    states = _chosen(load_states(store, saved), names, like, profiles)
    columns = profiles[next(iter(states.values())).model].columns
    done, origins = Exported(columns), dict[str, float]()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(safe_text, [columns.unit or "unit", columns.time, *columns.inputs]))
    for row in store.rows():
        if row.asset not in states or row.id <= states[row.asset].moves.since:
            continue
        # No asset's name holds "#", so no two lives can get one name.
        unit = row.asset if row.life == 1 else f"{row.asset}#{row.life}"
        if unit not in origins:
            origins[unit] = (row.timestamp or 0.0) - row.age * HOUR
            failed = _failed(row, states[row.asset], saved.read(f"life/{row.asset}/{row.life}"))
            (done.failed if failed else done.survivors).append(unit)
            done.truncated += [unit] if row.previous else []
        cells = profiles.reading(row, columns).values
        # Dates are made from ages, which leaves out every jump of a clock.
        when = iso_time(origins[unit] + row.age * HOUR) if columns.dated else row.age
        writer.writerow([safe_text(unit), when, *("" if math.isnan(c) else c for c in cells)])
        done.rows += 1
    return done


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
        columns = profiles[state.model].columns
        kinds.setdefault((columns.time, columns.dated, frozenset(columns.inputs)), []).append(name)
    if len(kinds) > 1:
        groups = "; ".join(", ".join(group[:5]) for group in list(kinds.values())[:5])
        raise UserError(
            f"These groups of assets have different columns: {groups}. "
            "Export one group at a time, with --asset or --like."
        )
    return chosen


def _failed(row: Row, state: AssetState, ended: dict[str, object] | None) -> bool:
    if row.life == state.series:
        return state.publisher.status == "failed"
    return bool(ended and ended["failed"])
