"""The loop: take messages, commit, acknowledge, send, and tell everyone how things stand."""

import json
import logging
import math
import select
import socket
import time
from importlib.metadata import version

from edge_agent.assets.state import asset_report
from edge_agent.config.schema import Config, load_config
from edge_agent.errors import UserError
from edge_agent.prognosis.tracker import iso_time
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.client import Broker, check_secrets
from edge_agent.protocols.mqtt.inbox import Delivery, Inbox
from edge_agent.protocols.mqtt.link import Link
from edge_agent.protocols.mqtt.subscriptions import Subscriptions
from edge_agent.protocols.mqtt.topics import fewest
from edge_agent.service import control
from edge_agent.service.commands import carry_out
from edge_agent.service.committer import Keeper
from edge_agent.service.control import Json
from edge_agent.service.polling import Polling
from edge_agent.service.scada import Scada
from edge_agent.service.signals import Signals
from edge_agent.service.systemd import Supervisor
from edge_agent.store.database import Store
from edge_agent.store.recovery import repair_notice

log = logging.getLogger(__name__)

# Seconds of one turn of the loop. Catching up gets more, so that it gains on any flood.
_TAKING, _CATCHING_UP = 0.02, 0.08
_LARGEST_BATCH, _NARROW_BATCH = 1000, 20
_HEALTH_EVERY, _HEARTBEAT = 0.5, 60.0
_SETTLING = 2.0  # seconds online before silence counts: the broker's backlog comes first


class LinkDied(RuntimeError):
    """Its thread has ended. So must the process, which would look healthy and do nothing."""


class Agent:
    def __init__(self, config: Config, store: Store, inbox: Inbox) -> None:
        self.config = config
        self._store, self._inbox = store, inbox
        self._keeper = Keeper(store, config.agent)
        self._roster, self._health = self._keeper.roster, self._keeper.health
        self._supervisor = Supervisor()
        self._subscriptions = Subscriptions(self._keeper.subscriptions)
        self._link = Link(config, inbox, self._subscriptions)
        self._polling = Polling(inbox, self._health)
        self._scada = Scada(config, self._keeper, inbox.wakeup.set, self._commit)
        self._taken = 0
        self._unacknowledged: list[tuple[object, int]] = []
        self._handed = 0
        """The link has been given the outbox up to this id."""
        self._refused = 0
        self._announced: Json = {}
        self._announced_at = self._ticked = -math.inf
        self._online_since = math.inf
        self._version = version("rul-edge-agent")

    def run(self, signals: Signals, server: socket.socket) -> None:
        self._adopt(self.config)
        self._link.start()
        self._supervisor.notify("READY=1")
        log.info(
            "Agent %s has started. Assets: %d.", self.config.agent.id, len(self._roster.assets)
        )
        try:
            while not signals.stop:
                self._wait(server)
                if signals.reload:
                    signals.reload = False
                    self._reload()
                self._turn()
            self._supervisor.notify("STOPPING=1")
            self._finish()
        finally:
            self._polling.stop()
            self._scada.hang_up()
            self._stop_link()
        self._commit()
        log.info("Stopped.")

    def _wait(self, server: socket.socket) -> None:
        busy = (self._inbox or self._roster.behind) and not self._keeper.failure
        timeout = min(self._keeper.due_in(self._taken > 0), self._supervisor.interval, 1.0)
        if self._announced != self._health_now(self._link.online):
            timeout = min(timeout, max(self._announced_at + _HEALTH_EVERY - time.monotonic(), 0))
        wakeup, caller = self._inbox.wakeup.fileno(), server.fileno()
        ready, _, _ = select.select([wakeup, caller], [], [], 0 if busy else timeout)
        if wakeup in ready:
            self._inbox.wakeup.clear()
        if caller in ready:
            control.answer(server, self._obey)

    def _turn(self) -> None:
        if not self._link.alive:
            raise LinkDied
        self._supervisor.feed()
        keeper = self._keeper
        if not keeper.failure:
            self._take_messages(_TAKING)
            self._roster.catch_up(_CATCHING_UP)
        if time.monotonic() - self._ticked >= 0.5:
            self._tick()
        batch = _NARROW_BATCH if self._link.narrow and not self._inbox else _LARGEST_BATCH
        if keeper.due_in(self._taken > 0) == 0 or (self._taken >= batch and not keeper.failure):
            self._commit()
        self._send()
        self._announce()

    def _take_messages(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._inbox and time.monotonic() < deadline:
            item = self._inbox.take()
            self._taken += 1
            if isinstance(item, Delivery):
                self._take(item)
            else:
                self._keeper.receipts.forget()
                self._roster.repeat_latest()

    def _take(self, delivery: Delivery) -> None:
        topic, payload, wall, up, retained, duplicate, packet_id, connection = delivery
        if packet_id:
            self._unacknowledged.append((connection, packet_id))
            if self._keeper.receipts.is_repeat(packet_id, duplicate, topic, payload):
                return
        if self._scada.takes(topic, payload, retained=retained):
            return
        outcomes = self._roster.intake.receive(Message(topic, payload, wall, retained=retained))
        self._roster.take(outcomes, self._keeper.clock.moment(wall, up), retained=retained)

    def _tick(self) -> None:
        self._ticked = now = time.monotonic()
        self._online_since = min(self._online_since, now) if self._link.online else math.inf
        if self._subscriptions.settled:
            self._keeper.remember_subscriptions(self._subscriptions.held)
        self._scada.review()
        if now - self._online_since >= _SETTLING and not self._inbox and not self._keeper.failure:
            moment = self._keeper.clock.now()
            self._roster.take(self._roster.intake.tick(now), moment)
            self._roster.call_stale(moment)

    def _commit(self) -> None:
        if not self._keeper.commit():
            return
        # Acknowledge only after the commit: the broker then resends whatever a power cut loses.
        if self._unacknowledged:
            self._link.acknowledge(self._unacknowledged)
        self._taken, self._unacknowledged = 0, []

    def _send(self) -> None:
        outbox, link = self._store.outbox, self._link
        outbox.mark_delivered(link.outgoing.delivered)
        self._handed = max(self._handed, outbox.delivered)
        if self._handed < outbox.last and (room := link.room) > 100:
            letters = outbox.letters(self._handed, room)
            self._handed = letters[-1].id if letters else outbox.last
            link.send(letters)
        for topic, request in self._roster.intake.requests():
            link.tell(topic, request, qos=0)
        for topic, reply in self._scada.step():
            link.tell(topic, reply, qos=1)

    def _finish(self) -> None:
        """What came at QoS 0 will not come again, so take it while there is time."""
        if not self._keeper.failure:
            self._take_messages(0.2)
            self._roster.checkpoint_some()
        self._commit()
        self._send()
        self._scada.stop()

    def _stop_link(self) -> None:
        self._link.stop(self._encode(self._health_now(online=False)), 0.5)
        self._store.outbox.mark_delivered(self._link.outgoing.delivered)

    # Diagnostics

    def _health_now(self, online: bool) -> Json:
        return {
            "schema": 1,
            "online": online,
            **self._health.counts(),
            "assets": len(self.config.assets),
            "backlog": self._store.outbox.backlog,
            "store_mb": round(self._keeper.size / 1e6, 1),
            "problems": self._health.summary(),
            "version": self._version,
        }

    def _encode(self, health: Json) -> bytes:
        return json.dumps(health | {"timestamp": iso_time(int(time.time()))}).encode()

    def _announce(self) -> None:
        now, owed = time.monotonic(), self._link.owes_health
        if now - self._announced_at < _HEALTH_EVERY and not owed:
            return
        self._gather_problems()
        health = self._health_now(self._link.online)
        if owed or health != self._announced or now - self._announced_at >= _HEARTBEAT:
            if health["online"]:
                self._link.announce(self._encode(health))
            self._announced, self._announced_at = health, now

    def _gather_problems(self) -> None:
        link, report = self._link, self._health.report
        report("the link to the broker", link.problem)
        report("publishing", link.outgoing.refusal)
        report("Sparkplug", self._scada.problem if link.connected else None)
        self._polling.report()
        refused = link.outgoing.refused
        self._health.dropped_forecasts += refused - self._refused
        self._refused = refused
        filters = sorted(self._subscriptions.refused)
        refusal = (
            f"The broker refused the subscription to {', '.join(filters[:10])}. "
            "Let this client read there in the broker's ACL, then reload."
        )
        report("subscribing", refusal if filters else None)

    # Commands

    def _obey(self, request: Json) -> Json:
        if request.get("do") == "status":
            return self._status()
        if request.get("do") == "reload":
            if (refusal := self._reload()) is not None:
                raise UserError(refusal)
            return {"problems": self._health.summary()}
        with self._supervisor.patience():
            if not self._keeper.failure:
                self._take_messages(5.0)  # what has arrived so far comes before the order
            return carry_out(request, self._keeper)

    def _status(self) -> Json:
        self._gather_problems()
        roster = self._roster
        return self._health_now(self._link.online) | {
            "running": True,
            "assets": {
                name: asset_report(
                    roster.states.get(name), roster.problems(name), roster.activity(name)
                )
                for name in self.config.assets
            },
        }

    def _reload(self) -> str | None:
        """Returns why the configuration was refused, if it was."""
        refusal = None
        try:
            config = load_config(self.config.path)
            check_secrets(Broker.of(config.mqtt))
            if config.agent.state_dir != self.config.agent.state_dir:
                raise UserError("agent.state_dir has changed. That takes a restart.")
        except UserError as error:
            refusal = f"The new configuration is refused, and the old one goes on. {error}"
        else:
            with self._supervisor.patience():
                self._adopt(config)
            log.info("Reloaded %s. Assets: %d.", config.path, len(self._roster.assets))
        self._health.report("the configuration", refusal)
        return refusal

    def _adopt(self, config: Config) -> None:
        relink = (config.mqtt, config.agent.id) != (self.config.mqtt, self.config.agent.id)
        if relink:
            self._commit()
            self._stop_link()
        self.config = config
        self._keeper.configure(config.agent)
        self._roster.configure(config.assets)
        self._polling.configure(asset.settings.input for asset in self._roster.assets.values())
        self._scada.configure(config)
        self._health.report("the damaged store", repair_notice(config.agent.state_dir))
        # Noted before they are asked for, or a crash could leave the broker one that we forgot.
        wanted = fewest(self._roster.intake.topics | self._scada.topics)
        self._keeper.remember_subscriptions(self._subscriptions.held | wanted)
        self._commit()
        if relink:
            self._subscriptions = Subscriptions(self._keeper.subscriptions)
            self._link = Link(config, self._inbox, self._subscriptions)
            self._handed = self._refused = 0
        self._subscriptions.wanted = wanted
        self._link.wake()
        if relink:
            self._link.start()
