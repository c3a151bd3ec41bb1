"""How an agent stands: asked of it while it runs, read from its store when it does not."""

from edge_agent.admin.access import reading_store
from edge_agent.assets.diagnostics import Diagnostics
from edge_agent.assets.state import asset_report, read_states
from edge_agent.config.schema import Config
from edge_agent.errors import UserError
from edge_agent.service import control
from edge_agent.service.control import Json


def agent_status(config: Config) -> Json:
    folder = config.agent.state_dir
    try:
        status = control.ask(folder, {"do": "status"}, patience=10) or _from_store(config)
    except control.Busy as error:
        status = _from_store(config) | {"running": True}
        status["problems"].insert(0, str(error))
    return {"id": config.agent.id, "broker": config.mqtt.address, **status}


def _from_store(config: Config) -> Json:
    status: Json = {"schema": 1, "running": False, "online": False, **Diagnostics({}).counts()}
    status |= {"backlog": 0, "store_mb": 0.0, "problems": []}
    states = {}
    try:
        with reading_store(config) as store:
            if store is not None:
                ledger = store.ledger()
                status |= ledger.read("counts", {}) | {"problems": ledger.read("problems", [])}
                status |= {"backlog": store.outbox.backlog, "store_mb": round(store.size / 1e6, 1)}
                states = read_states(store, ledger)
    except UserError as error:
        status["problems"].insert(0, str(error))
    return status | {"assets": {name: asset_report(states.get(name), []) for name in config.assets}}
