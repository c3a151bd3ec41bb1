"""From `edge-agent run` to the loop: lock the state folder, open the store, and recover it."""

import math
import sqlite3
import time
from contextlib import closing
from pathlib import Path

from edge_agent.config.schema import load_config
from edge_agent.protocols.mqtt.client import Broker, check_secrets
from edge_agent.protocols.mqtt.inbox import Inbox
from edge_agent.service import control
from edge_agent.service.agent import Agent
from edge_agent.service.signals import Signals
from edge_agent.service.systemd import Notifier
from edge_agent.store.database import open_store
from edge_agent.store.records import DamagedStore, is_damage
from edge_agent.store.recovery import recover


def serve(path: Path, signals: Signals) -> None:
    """Run until told to stop."""
    config = load_config(path)
    check_secrets(Broker.of(config.mqtt))
    folder = config.agent.state_dir
    with control.lock(folder), control.listening(folder) as server:
        damage: Exception | None = None
        recovered = -math.inf
        while not signals.stop:
            try:
                if damage is not None:
                    recovered = math.inf
                    with Notifier().extended_timeout():
                        recover(folder, damage)
                    recovered = time.monotonic()
                with closing(open_store(folder)) as store:
                    agent = Agent(config, store, Inbox(signals.wakeup))
                    try:
                        agent.run(signals, server)
                    finally:
                        config = agent.config
            except (DamagedStore, sqlite3.DatabaseError, OSError) as error:
                # Damage during a recovery or soon after is the disk's: more copies would fill it.
                if not is_damage(error) or time.monotonic() - recovered < 10:
                    raise control.unusable(folder, error) from error
                damage = error
