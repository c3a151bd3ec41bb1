"""A command's access to an agent's state: through the control socket, or else the store."""

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

from edge_agent.config.schema import Config
from edge_agent.errors import UserError
from edge_agent.service import control
from edge_agent.service.control import Json
from edge_agent.store.database import FILE_NAME, RECOVERY_FLAG, Store, open_store
from edge_agent.store.records import DamagedStore, is_damage

_TIMEOUT = 1800.0  # seconds


def reload_agent(config: Config) -> list[str] | None:
    """Have a running agent reload its configuration. Returns its problems, or None if none runs."""
    reply = control.request(config.agent.state_dir, {"do": "reload"}, _TIMEOUT)
    return None if reply is None else list(reply["problems"])


def send_command(config: Config, command: Json, assets: Iterable[str]) -> Json:
    """Execute one of `service.commands`: in the agent, or else here, with only these assets."""
    folder, deadline = config.agent.state_dir, time.monotonic() + 10
    settings = {name: config.assets[name] for name in assets if name in config.assets}
    while (reply := control.request(folder, command, _TIMEOUT)) is None:
        from edge_agent.assets.registry import Registry
        from edge_agent.service.commands import execute
        from edge_agent.service.committer import Committer

        try:
            with control.lock(folder, 0), _explained(folder), closing(open_store(folder)) as store:
                registry = Registry(store, store.key_values())
                registry.configure(settings)
                return execute(command, registry, Committer(registry, config.agent))
        except control.Busy:  # an agent is starting or stopping
            if time.monotonic() > deadline:
                raise
    return reply


@contextmanager
def read_only_store(config: Config) -> Iterator[Store | None]:
    """What was last committed, whether the agent runs or not. None before its first start."""
    with _explained(config.agent.state_dir):
        path = config.agent.state_dir / FILE_NAME
        with closing(Store(path, mode="ro")) if path.exists() else nullcontext() as store:
            yield store


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except (DamagedStore, sqlite3.DatabaseError, PermissionError) as error:
        if not is_damage(error):
            raise control.unusable(folder, error) from error
        # The agent may never read the bad row itself, so flag the store for recovery.
        with suppress(OSError):
            (folder / RECOVERY_FLAG).touch()
        raise UserError(
            f"The store in {folder} is damaged: {error}. "
            "Start or restart the agent: it sets the file aside and recovers what it can."
        ) from error
