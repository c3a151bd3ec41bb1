"""Commands that change an asset's state. The agent carries them out, or else the command itself."""

from typing import Any

from edge_agent.assets import importing as arrival
from edge_agent.assets import transfer_file as parcel
from edge_agent.errors import UserError
from edge_agent.service.committer import Keeper


def carry_out(order: dict[str, Any], keeper: Keeper) -> dict[str, Any]:
    """Returns the answer once the change is durable."""
    if not keeper.commit():
        raise UserError(keeper.failure)
    answer: dict[str, Any] = {}
    match order:
        case {"do": "reset", "asset": name, "failed": failed, "from_zero": from_zero}:
            answer = keeper.roster.reset(name, failed=failed, from_zero=from_zero)
        case {"do": "move-out", "sections": sections}:
            for name, section in sections.items():
                keeper.roster.release(name, section)
        case {"do": "move-in", "file": file}:
            with parcel.opened(keeper.store.path.with_name(file)) as moved:
                answer = {"arrived": arrival.move_in(moved, keeper)}
        case _:
            raise UserError("The running agent is of another release. Restart it.")
    if not keeper.commit():
        raise UserError(f"The change is made, but not stored yet. {keeper.failure}")
    return answer
