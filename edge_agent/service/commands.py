"""The operator's commands that change an asset's state. They run in the agent, if one runs."""

from typing import Any

from edge_agent.assets import transfer_file
from edge_agent.assets.importing import import_assets
from edge_agent.assets.registry import Registry
from edge_agent.errors import UserError
from edge_agent.service.committer import Committer


def execute(command: dict[str, Any], registry: Registry, committer: Committer) -> dict[str, Any]:
    """Returns the reply once the change is durable."""
    committer.commit_or_raise()
    reply: dict[str, Any] = {}
    match command:
        case {"do": "reset", "asset": name, "failed": failed, "from_zero": from_zero}:
            reply = registry.reset(name, failed=failed, from_zero=from_zero)
        case {"do": "move-out", "sections": sections}:
            for name, section in sections.items():
                registry.move_out(name, section)
        case {"do": "move-in", "file": file}:
            with transfer_file.opened(registry.store.path.with_name(file)) as transfer:
                reply = {"arrived": import_assets(transfer, registry, committer.commit_or_raise)}
        case _:
            raise UserError("The running agent is of another release. Restart it.")
    committer.commit_or_raise("The change is made, but not stored yet. ")
    return reply
