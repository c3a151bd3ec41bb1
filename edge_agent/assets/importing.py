"""Taking in assets that have moved out of another gateway.

Their rows are appended to the journal under new ids, and their notes are made to agree. If an
asset was on standby here, the readings that it kept are then offered to it once more, and those
that the old gateway never had are accepted.
"""

from collections.abc import Mapping
from dataclasses import replace

from edge_agent.assets.asset import Asset
from edge_agent.assets.state import AssetState, Moves, in_columns, read_profiles
from edge_agent.assets.transfer_file import MovedAsset, Parcel
from edge_agent.config.inputs import parse_input
from edge_agent.errors import UserError
from edge_agent.prognosis.reading import Reading
from edge_agent.service.committer import Keeper
from edge_agent.store.records import Row

_ROWS_A_COMMIT = 10_000
_SAME_MOMENT = 2.0  # seconds by which two gateways may differ on when one message came

_Ends = dict[tuple[str, int], Reading]
"""The last reading of each asset and life."""


def move_in(parcel: Parcel, keeper: Keeper) -> list[str]:
    """Returns the assets that have arrived. The rest had done so before."""
    roster, store = keeper.roster, keeper.store
    states = {name: moved.state() for name, moved in parcel.assets.items()}
    states = {name: s for name, s in states.items() if _is_new(s, roster.states.get(name))}
    for name in states.keys() & roster.assets.keys():
        _check_standby(parcel.assets[name], roster.assets[name])

    for checksum, profile in read_profiles(parcel.profiles).items():
        roster.remember(checksum, profile)
    store.reserve(since := store.last_row + 1)
    numbers, ends = _append_rows(parcel, states, keeper, since)
    now = keeper.clock.now()
    for name, state in states.items():
        moved, waiting = parcel.assets[name], roster.assets.get(name)
        kept = _unseen(waiting, state, ends, keeper) if waiting else []
        state.shift(parcel.skew - (now.wall - now.steady))
        state.row, state.answered = numbers[state.row], numbers[state.answered]
        state.skipped = [numbers[row] for row in state.skipped]
        state.moves = Moves(state.moves.tickets, since)
        if moved.checkpoint:
            saved, tracker = moved.checkpoint[0], parcel.read(moved.checkpoint[1])
            store.save_checkpoint(saved._replace(row=numbers[saved.row], tracker=tracker))
        store.note_all("life", moved.notes.kind("life"))
        for letter in moved.letters:
            store.outbox.post(name, letter)
        # An input that has been listening here holds newer values than the one in the file.
        held = None if kept else moved.notes.get(f"input/asset/{name}")
        roster.settle_in(state, parse_input(name, moved.section), held)
        for reading in kept:
            roster.assets[name].admit(reading, now)
    return list(states)


def _is_new(moved: AssetState, here: AssetState | None) -> bool:
    """Whether this very move has yet to be made. Raises if it must not be."""
    if here is None:
        return True
    tickets, known = moved.moves.tickets, here.moves.tickets
    if known == tickets:
        return here.moves.away
    if known[: len(tickets)] == tickets:
        raise UserError(
            f"{moved.name} has moved again since this file was written. "
            "Use the file from its last `edge-agent asset move-out`."
        )
    if here.seq and not here.moves.away:
        raise UserError(
            f'This gateway has had forecasts for an asset "{moved.name}" of its own. '
            f"To give that one up, move it out first: `edge-agent asset move-out {moved.name}`."
        )
    return True


def _check_standby(moved: MovedAsset, waiting: Asset) -> None:
    theirs = parse_input(moved.name, moved.section), moved.section.get("age_offset", 0)
    if theirs != (waiting.settings.input, waiting.settings.age_offset):
        keys = {key: value for key, value in moved.section.items() if key != "model"}
        raise UserError(
            f"[assets.{moved.name}] takes its readings differently here than on the old gateway, "
            f"where it had {keys}. Make them alike, or give up what was kept here with "
            f"`edge-agent asset remove {moved.name}`. Then move it in."
        )


def _append_rows(
    parcel: Parcel, states: Mapping[str, AssetState], keeper: Keeper, gone: int
) -> tuple[dict[int, int], _Ends]:
    """Returns the new ids of the rows that notes refer to; `gone` for those that were dropped."""
    numbers = dict.fromkeys(
        [row for state in states.values() for row in (state.row, state.answered, *state.skipped)]
        + [moved.checkpoint[0].row for moved in parcel.assets.values() if moved.checkpoint],
        gone,
    ) | {0: 0}
    last, ends = dict[str, int](), _Ends()
    for count, (old, previous, name, life, seq, model, reading) in enumerate(parcel.rows(), 1):
        if name in states:
            previous = previous and last.get(name, gone)
            last[name] = keeper.store.append(previous, name, life, seq, model, reading)
            ends[name, life] = reading
            if old in numbers:
                numbers[old] = last[name]
        if count % _ROWS_A_COMMIT == 0 and not keeper.commit():
            raise UserError(keeper.failure)
    return numbers, ends


def _unseen(waiting: Asset, state: AssetState, ends: _Ends, keeper: Keeper) -> list[Reading]:
    """What the standby has kept, as it came, less what the age alone would not show to be old."""
    profiles, line = keeper.roster.profiles, waiting.state.timeline
    profile = profiles[waiting.state.model]
    if waiting.settings.input.counts_age(profile):
        return []  # their ages were counted from another start
    rows: list[Row] = [*keeper.store.chain(waiting.state.row)][::-1]
    kept = [in_columns(row, profile.columns, profiles) for row in rows]
    dated = line.origin is not None
    for life in [state.life - 1, state.life] if dated else [state.life - 1]:
        if (end := ends.get((state.name, life))) is not None:
            kept = _after(end, kept)
    return [replace(r, age=None if dated else (r.age or 0) + (line.zero or 0)) for r in kept]


def _after(end: Reading, readings: list[Reading]) -> list[Reading]:
    """One that has no time of its own was stamped a little differently on each gateway."""
    then = end.timestamp or 0.0
    twins = [one.timestamp or 0.0 for one in readings if repr(one.values) == repr(end.values)]
    nearest = min(twins, key=lambda stamp: abs(stamp - then), default=then)
    cut = max(nearest, then) if abs(nearest - then) < _SAME_MOMENT else then
    return [one for one in readings if (one.timestamp or 0.0) > cut]
