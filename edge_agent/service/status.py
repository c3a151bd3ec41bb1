"""How an agent stands: asked of it while it runs, read from its store when it does not."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from edge_agent.errors import UserError
from edge_agent.service import control
from edge_agent.service.config import Config
from edge_agent.service.control import Json
from edge_agent.service.health import Health
from edge_agent.service.salvage import damaged, read_store
from edge_agent.service.state import AssetState, read_states
from edge_agent.service.store import DamagedStore, is_damage


def asset_report(
    state: AssetState | None, problems: list[str], activity: str | None = None
) -> Json:
    forecast = state.latest() if state else None
    return {
        "life": state.life if state else 1,
        "forecast": forecast,
        "waiting": None if forecast or problems else activity,
        "problems": problems,
    }


def agent_status(config: Config) -> Json:
    folder = config.agent.state_dir
    try:
        status = control.ask(folder, {"do": "status"}, patience=10) or _from_store(config)
    except control.Busy as error:
        status = _from_store(config) | {"running": True}
        status["problems"].insert(0, str(error))
    return {"id": config.agent.id, "broker": config.mqtt.address, **status}


@contextmanager
def store_errors(folder: Path) -> Iterator[None]:
    """For commands that open the store: turn its failures into advice."""
    try:
        yield
    except (DamagedStore, sqlite3.DatabaseError, PermissionError) as error:
        advice = damaged if is_damage(error) else control.unusable
        raise advice(folder, error) from error


def _from_store(config: Config) -> Json:
    status: Json = {"schema": 1, "running": False, "online": False, **Health({}).counts()}
    status |= {"backlog": 0, "store_mb": 0.0, "problems": []}
    states = {}
    try:
        with store_errors(config.agent.state_dir):
            if (store := read_store(config.agent.state_dir)) is not None:
                with closing(store):
                    ledger = store.ledger()
                    status |= Health(ledger.read("counts", {})).counts()
                    status |= {"backlog": store.backlog, "store_mb": round(store.size / 2**20, 1)}
                    status["problems"] = ledger.read("problems", [])
                    states = read_states(ledger)
    except UserError as error:
        status["problems"].insert(0, str(error))
    return status | {"assets": {name: asset_report(states.get(name), []) for name in config.assets}}
