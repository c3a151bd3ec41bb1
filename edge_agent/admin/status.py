"""An agent's status: from the agent while it runs, otherwise from its store."""

from edge_agent.admin.access import read_only_store
from edge_agent.assets.diagnostics import Diagnostics, asset_report
from edge_agent.assets.state import load_states
from edge_agent.config.schema import Config
from edge_agent.errors import UserError
from edge_agent.service import control
from edge_agent.service.control import Json
from edge_agent.store.records import KeyValues


def agent_status(config: Config) -> Json:
    folder = config.agent.state_dir
    try:
        status = control.request(folder, {"do": "status"}, timeout=10) or _from_store(config)
    except control.Busy as error:
        status = _from_store(config) | {"running": True}
        status["problems"].insert(0, str(error))
    return {"id": config.agent.id, "broker": config.mqtt.address, **status}


def _from_store(config: Config) -> Json:
    saved, states, backlog, size, problems = KeyValues(), {}, 0, 0, []
    try:
        with read_only_store(config) as store:
            if store is not None:
                saved, backlog, size = store.key_values(), store.outbox.backlog, store.size
                states = load_states(store, saved)
    except UserError as error:
        problems.append(str(error))
    diagnostics = Diagnostics(saved)
    return {
        "schema": 1,
        "running": False,
        "online": False,
        **diagnostics.counts(),
        "backlog": backlog,
        "store_mb": round(size / 1e6, 1),
        "problems": problems + diagnostics.saved_summary,
        "assets": {name: asset_report(states.get(name), []) for name in config.assets},
    }
