"""How a command reaches an agent's state: by asking the agent, or else by opening its store."""

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from edge_agent.config.schema import Config
from edge_agent.errors import UserError
from edge_agent.service import control
from edge_agent.service.control import Json
from edge_agent.store.database import REPAIR_WANTED, Store, open_store, read_store
from edge_agent.store.records import DamagedStore, is_damage

_LONG_ORDER = 1800.0  # seconds


def reload_agent(config: Config) -> list[str] | None:
    """Have a running agent read its configuration again. Its problems then; None if none runs."""
    reply = control.ask(config.agent.state_dir, {"do": "reload"}, _LONG_ORDER)
    return None if reply is None else list(reply["problems"])


def give_order(config: Config, order: Json, assets: Iterable[str]) -> Json:
    """Have one of `service.orders` carried out. It concerns only these assets."""
    folder, deadline = config.agent.state_dir, time.monotonic() + 10
    settings = {name: config.assets[name] for name in assets if name in config.assets}
    while (reply := control.ask(folder, order, _LONG_ORDER)) is None:
        from edge_agent.service.commands import carry_out
        from edge_agent.service.committer import Keeper

        try:
            with control.claim(folder, 0), _advice(folder), closing(open_store(folder)) as store:
                keeper = Keeper(store, config.agent)
                keeper.roster.configure(settings)
                return carry_out(order, keeper)
        except control.Busy:  # an agent is starting or stopping
            if time.monotonic() > deadline:
                raise
    return reply


@contextmanager
def reading_store(config: Config) -> Iterator[Store | None]:
    """What was last committed, whether the agent runs or not. None before its first start."""
    with _advice(config.agent.state_dir):
        if (store := read_store(config.agent.state_dir)) is None:
            yield None
        else:
            with closing(store):
                yield store


@contextmanager
def _advice(folder: Path) -> Iterator[None]:
    try:
        yield
    except (DamagedStore, sqlite3.DatabaseError, PermissionError) as error:
        if not is_damage(error):
            raise control.unusable(folder, error) from error
        # The agent may never read the bad row itself, so it is left word.
        with suppress(OSError):
            (folder / REPAIR_WANTED).touch()
        raise UserError(
            f"The store in {folder} is damaged: {error}. "
            "Start or restart the agent: it sets the file aside and recovers what it can."
        ) from error
