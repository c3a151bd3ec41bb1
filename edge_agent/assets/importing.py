"""Importing the assets of a transfer file.

Their rows are appended to the journal under new ids, and their state is renumbered to match. If an
asset was on standby here, the readings stored meanwhile are validated again, and those that the old
gateway never had are accepted.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from edge_agent.assets.asset import Asset
from edge_agent.assets.registry import Registry
from edge_agent.assets.state import AssetState, JournalPosition, Moves
from edge_agent.assets.transfer_file import TransferFile
from edge_agent.config.inputs import parse_input
from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Reading
from edge_agent.store.database import Store
from edge_agent.store.records import Checkpoint, KeyValues

_ROWS_PER_COMMIT = 10_000
_SAME_MOMENT = 2.0  # seconds by which two gateways may differ on when one message came

_Ends = dict[tuple[str, int], Reading]
"""The last reading of each asset and series."""


def import_assets(
    transfer: TransferFile, registry: Registry, commit: Callable[[], None]
) -> list[str]:
    """Returns the assets that were imported. The file's others had been imported before."""
    store = registry.store
    states = {n: s for n, s in transfer.states.items() if _is_new(s, registry.states.get(n))}
    for name in states.keys() & registry.assets.keys():
        _check_standby(name, transfer.assets[name].section, registry.assets[name])

    for checksum, profile in transfer.profiles.items():
        registry.profiles.add(store, checksum, profile)
    store.reserve(since := store.last_row + 1)
    numbers, ends = _append_rows(transfer, states, store, commit, since)
    now = registry.clock.now()
    for name, state in states.items():
        moved, standby = transfer.assets[name], registry.assets.get(name)
        kept = _standby_readings(standby, state, ends, registry) if standby else []
        state.shift(transfer.skew - (now.wall - now.steady))
        last, published, *skipped = (numbers[row] for row in _rows_named(state))
        state.position = JournalPosition(last, published, skipped)
        state.moves = Moves(state.moves.ids, since)
        if moved.checkpoint:
            life, model, row, member = moved.checkpoint
            tracker = transfer.read(member)
            store.save_checkpoint(Checkpoint(name, life, model, numbers[row], tracker))
        values = KeyValues.from_text(moved.values)
        store.put_all("life", values.under("life"))
        for payload in moved.unsent:
            store.outbox.add(name, payload.encode())
        # An input that has been listening here holds newer values than the one in the file.
        held = None if kept else values.get(f"input/asset/{name}")
        registry.add_imported(state, parse_input(name, moved.section), held)
        for reading in kept:
            registry.assets[name].admit(reading, now)
    return list(states)


def _rows_named(state: AssetState) -> list[int]:
    return [state.position.last, state.position.published, *state.position.skipped]


def _is_new(moved: AssetState, here: AssetState | None) -> bool:
    """Whether this move is not yet imported. Raises if it must be refused."""
    if here is None:
        return True
    ids, known = moved.moves.ids, here.moves.ids
    if known == ids:
        return here.moves.away
    if known[: len(ids)] == ids:
        raise UserError(
            f"{moved.name} has moved again since this file was written. "
            "Use the file from its last `edge-agent asset move-out`."
        )
    if here.publisher.seq and not here.moves.away:
        raise UserError(
            f'This gateway has had forecasts for an asset "{moved.name}" of its own. '
            f"To give that one up, move it out first: `edge-agent asset move-out {moved.name}`."
        )
    return True


def _check_standby(name: str, section: dict[str, Any], standby: Asset) -> None:
    theirs = parse_input(name, section), section.get("age_offset", 0)
    if theirs != (standby.settings.input, standby.settings.age_offset):
        keys = {key: value for key, value in section.items() if key != "model"}
        raise UserError(
            f"[assets.{name}] takes its readings differently here than on the old gateway, "
            f"where it had {keys}. Make them alike, or give up what was kept here with "
            f"`edge-agent asset remove {name}`. Then move it in."
        )


def _append_rows(
    transfer: TransferFile,
    states: Mapping[str, AssetState],
    store: Store,
    commit: Callable[[], None],
    gone: int,
) -> tuple[dict[int, int], _Ends]:
    """Returns the new ids of the rows that the states name; `gone` for those that were dropped."""
    numbers = dict.fromkeys(
        [row for state in states.values() for row in _rows_named(state)]
        + [moved.checkpoint[2] for moved in transfer.assets.values() if moved.checkpoint],
        gone,
    ) | {0: 0}
    last, ends = dict[str, int](), _Ends()
    for count, (old, previous, name, life, seq, model, reading) in enumerate(transfer.rows(), 1):
        if name in states:
            previous = previous and last.get(name, gone)
            last[name] = store.append(previous, name, life, seq, model, reading)
            ends[name, life] = reading
            if old in numbers:
                numbers[old] = last[name]
        if count % _ROWS_PER_COMMIT == 0:
            commit()
    return numbers, ends


def _standby_readings(
    standby: Asset, state: AssetState, ends: _Ends, registry: Registry
) -> list[Reading]:
    """The standby's readings as they arrived, less the old ones that an age check would miss."""
    profiles, timeline = registry.profiles, standby.state.timeline
    profile = profiles[standby.state.model]
    if standby.settings.input.counts_age(profile):
        return []  # their ages were counted from another start
    rows = [*registry.store.chain(standby.state.position.last)][::-1]
    kept = [profiles.reading(row, profile.columns) for row in rows]
    dated = timeline.origin is not None
    for series in [state.series - 1, state.series] if dated else [state.series - 1]:
        if (end := ends.get((state.name, series))) is not None:
            kept = _after(end, kept)
    return [replace(r, age=None if dated else (r.age or 0) + (timeline.zero or 0)) for r in kept]


def _after(end: Reading, readings: list[Reading]) -> list[Reading]:
    """The readings after `end`. One with no time of its own got a stamp on each gateway."""
    then = end.timestamp or 0.0
    same_values = [one.timestamp or 0.0 for one in readings if repr(one.values) == repr(end.values)]
    nearest = min(same_values, key=lambda stamp: abs(stamp - then), default=then)
    cut = max(nearest, then) if abs(nearest - then) < _SAME_MOMENT else then
    return [one for one in readings if (one.timestamp or 0.0) > cut]
