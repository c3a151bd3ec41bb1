"""The main loop: take messages, commit, acknowledge, and publish."""

import logging
import math
import select
import socket
import time

from edge_agent.assets.registry import Registry
from edge_agent.config.schema import Config, load_config
from edge_agent.errors import UserError
from edge_agent.protocols.message import Message
from edge_agent.protocols.mqtt.client import V311, Broker, check_secrets
from edge_agent.protocols.mqtt.deduplication import Deduplicator
from edge_agent.protocols.mqtt.inbox import NEW_SESSION, Delivery, Inbox
from edge_agent.protocols.mqtt.link import Link, LinkSettings
from edge_agent.protocols.mqtt.rewriting import Rewriting
from edge_agent.protocols.mqtt.topics import fewest
from edge_agent.service import commands, control, health
from edge_agent.service.committer import Committer
from edge_agent.service.control import Json
from edge_agent.service.polling import Polling
from edge_agent.service.scada import ScadaCommands
from edge_agent.service.signals import Signals
from edge_agent.service.sparkplug import SparkplugOutput
from edge_agent.service.systemd import Notifier
from edge_agent.store.database import Store
from edge_agent.store.recovery import recovery_notice

log = logging.getLogger(__name__)

# Seconds in one iteration of the loop. Replays get more, so that they end even in a flood.
_FOR_MESSAGES, _FOR_REPLAYS = 0.02, 0.08
# With MQTT 3.1.1, a broker sends only about 20 messages ahead of our acknowledgements.
_LARGEST_BATCH, _V311_BATCH = 1000, 20
_STALENESS_DELAY = 2.0  # seconds online before staleness is checked: queued readings come first


class LinkDied(RuntimeError):
    """The link's thread has ended. The process must end too, or it would look healthy."""


class Agent:
    def __init__(self, config: Config, store: Store, inbox: Inbox) -> None:
        saved = store.key_values()
        self.config, self._store, self._inbox = config, store, inbox
        self._registry = registry = Registry(store, saved)
        self._diagnostics, self._health = registry.diagnostics, health.Health(registry)
        self._committer = Committer(registry, config.agent)
        self._committer.before.append(lambda: store.put_all("receipts", self._received.unsaved()))
        # Acknowledge only after the commit: the broker then resends whatever a power cut loses.
        self._committer.after.append(self._acknowledge)
        self._received = Deduplicator(saved.under("receipts"))
        self._filters = frozenset[str](saved.read("subscriptions", ()))
        self._link = Link(_link_settings(config), inbox, self._filters)
        self._rewriting = Rewriting()
        self._polling = Polling(inbox, self._diagnostics)
        self._scada = ScadaCommands(config, registry)
        self._sparkplug = SparkplugOutput(
            registry, self._committer, self._scada, inbox.wakeup.set, saved.read("sparkplug", -1)
        )
        self._systemd = Notifier()
        self._taken = 0
        self._unacknowledged: list[tuple[object, int]] = []
        self._queued = self._refused = 0
        """The last outbox id given to the link, and how many of its refusals are counted."""
        self._connection: object = None
        """The connection that brought the last message. None once its loss is known."""
        self._ticked, self._online_since = -math.inf, math.inf

    def run(self, signals: Signals, server: socket.socket) -> None:
        self._configure(self.config)
        self._link.thread.start()
        self._systemd.notify("READY=1")
        assets = len(self._registry.assets)
        log.info("Agent %s has started. Assets: %d.", self.config.agent.id, assets)
        try:
            while not signals.stop:
                self._wait(server)
                if signals.reload:
                    signals.reload = False
                    self._reload()
                self._iterate()
            self._systemd.notify("STOPPING=1")
            self._finish()
        finally:
            self._polling.stop()
            self._sparkplug.stop()
            self._stop_link()
        self._committer.commit()
        log.info("Stopped.")

    def _wait(self, server: socket.socket) -> None:
        timeout = 0.0
        if self._committer.failure or not (self._inbox or self._registry.behind):
            due = self._committer.due_in(self._taken > 0), self._health.due_in(self._link)
            timeout = min(*due, self._systemd.interval, 1.0)
        wakeup, caller = self._inbox.wakeup.fileno(), server.fileno()
        ready, _, _ = select.select([wakeup, caller], [], [], timeout)
        if wakeup in ready:
            self._inbox.wakeup.clear()
        if caller in ready:
            control.serve_request(server, self._handle_request)

    def _iterate(self) -> None:
        link, committer = self._link, self._committer
        if not link.thread.is_alive():
            raise LinkDied
        self._systemd.feed_watchdog()
        if not committer.failure:
            self._take_messages(_FOR_MESSAGES)
            self._registry.catch_up(_FOR_REPLAYS)
        if time.monotonic() - self._ticked >= 0.5:
            self._tick()
        batch = _V311_BATCH if link.protocol == V311 and not self._inbox else _LARGEST_BATCH
        batch_full = self._taken >= batch and not committer.failure
        if batch_full or committer.due_in(self._taken > 0) == 0:
            committer.commit()
        self._publish()
        self._health.publish(link, self._collect_problems)

    def _take_messages(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._inbox and time.monotonic() < deadline:
            item = self._inbox.take()
            self._taken += 1
            if item is NEW_SESSION:
                self._received.forget()
                self._registry.repeat_latest()
            else:
                self._take(item)

    def _take(self, delivery: Delivery) -> None:
        topic, payload, wall, up, retained, duplicate, packet_id, connection = delivery
        if connection is not None:
            self._note_connection(connection)
        if packet_id:
            self._unacknowledged.append((connection, packet_id))
            if self._received.is_repeat(packet_id, duplicate, topic, payload):
                return
        self._rewriting.notice(topic)
        if not self._scada.intercept(topic, payload, retained=retained):
            registry, now = self._registry, self._registry.clock.moment(wall, up)
            outcomes = registry.intake.receive(Message(topic, payload, wall, retained, now.steady))
            registry.take(outcomes, now, retained=retained)

    def _note_connection(self, connection: object) -> None:
        """Between two connections, messages at QoS 0 are lost."""
        if self._connection not in (None, connection):
            self._registry.intake.interrupt()
        self._connection = connection

    def _tick(self) -> None:
        self._ticked = now = time.monotonic()
        self._online_since = min(self._online_since, now) if self._link.online else math.inf
        if not self._link.connected and not self._inbox:
            self._note_connection(None)
        if self._link.subscriptions.complete:
            self._save_filters(self._link.subscriptions.held)
        if not self._link.connected:
            self._rewriting.forget()
        elif self._link.online and self._link.queue.status is not None:
            self._rewriting.probe(self._link.settings.broker, self.config.health_topic)
        self._sparkplug.update_devices()
        caught_up = now - self._online_since >= _STALENESS_DELAY and not self._inbox
        if caught_up and not self._committer.failure:
            moment = self._registry.clock.now()
            self._registry.take(self._registry.intake.tick(now), moment)
            self._registry.mark_stale(moment)

    def _save_filters(self, filters: frozenset[str]) -> None:
        if filters is not self._filters and filters != self._filters:
            self._store.put("subscriptions", sorted(filters))
        self._filters = filters

    def _acknowledge(self) -> None:
        if self._unacknowledged:
            self._link.acknowledge(self._unacknowledged)
        self._taken, self._unacknowledged = 0, []

    def _publish(self) -> None:
        outbox, link, topic_of = self._store.outbox, self._link, self.config.asset_topic
        outbox.mark_delivered(link.queue.delivered)
        self._queued = max(self._queued, outbox.delivered)
        if self._queued < outbox.last and (room := link.room) > 100:
            entries = outbox.entries(self._queued, room)
            self._queued = entries[-1].id if entries else outbox.last
            link.publish_retained([(one.id, topic_of(one.asset), one.payload) for one in entries])
        for topic, request in self._registry.intake.requests():
            link.publish(topic, request, qos=0)
        for reply in (replies := self._scada.take_replies()):
            link.publish(topic_of(reply.asset, "reply"), reply.encode(), qos=1)
        if node := self._sparkplug.node:
            node.learn(link.limits, rewrites_topics=self._rewriting.seen)
        if link.connected or link.problem:  # the link goes first, to learn the broker's limits
            self._sparkplug.step(replies)

    def _finish(self) -> None:
        """What came at QoS 0 will not come again, so take it while there is time."""
        if not self._committer.failure:
            self._take_messages(0.2)
            self._registry.checkpoint_longest_replays()
        self._committer.commit()
        self._publish()
        self._sparkplug.flush()

    def _stop_link(self) -> None:
        last = health.encode(self._health.current(online=False), self._link.queue.status_room)
        self._link.stop(last, 0.5)
        self._store.outbox.mark_delivered(self._link.queue.delivered)

    def _collect_problems(self) -> None:
        link, node, report = self._link, self._sparkplug.node, self._diagnostics.report
        report("the link to the broker", link.problem)
        report("publishing", link.queue.problem)
        report("Sparkplug", node.problem if node and link.connected else None)
        self._polling.report()
        report("subscribing", link.subscriptions.problem)
        report("the broker's topics", self._rewriting.problem)
        refused = link.queue.refused
        self._diagnostics.dropped_forecasts += refused - self._refused
        self._refused = refused

    def _handle_request(self, request: Json) -> Json:
        if request.get("do") == "status":
            self._collect_problems()
            assets = {name: self._registry.report(name) for name in self.config.assets}
            return self._health.current(self._link.online) | {"running": True, "assets": assets}
        if request.get("do") == "reload":
            if (refusal := self._reload()) is not None:
                raise UserError(refusal)
            return {"problems": self._diagnostics.summary()}
        with self._systemd.extended_timeout():
            if not self._committer.failure:
                self._take_messages(5.0)  # what has arrived so far comes before the command
            return commands.execute(request, self._registry, self._committer)

    def _reload(self) -> str | None:
        """Returns why the configuration was refused, if it was."""
        refusal = None
        try:
            config = load_config(self.config.path)
            check_secrets(Broker.of(config.mqtt))
            if config.agent.state_dir != self.config.agent.state_dir:
                raise UserError("agent.state_dir has changed. That takes a restart.")
        except UserError as error:
            refusal = f"The new configuration is refused, and the old one stays in use. {error}"
        else:
            with self._systemd.extended_timeout():
                self._configure(config)
            log.info("Reloaded %s. Assets: %d.", config.path, len(self._registry.assets))
        self._diagnostics.report("the configuration", refusal)
        return refusal

    def _configure(self, config: Config) -> None:
        registry, settings = self._registry, _link_settings(config)
        if reconnect := settings != self._link.settings:
            self._committer.commit()
            self._stop_link()
        self.config, self._health.configured_assets = config, len(config.assets)
        self._committer.configure(config.agent)
        registry.configure(config.assets)
        self._polling.configure(asset.settings.input for asset in registry.assets.values())
        self._scada.configure(config)
        self._sparkplug.configure(config)
        self._diagnostics.report("the damaged store", recovery_notice(config.agent.state_dir))
        published = config.health_topic, *map(config.asset_topic, config.assets)
        self._rewriting.configure(
            registry.intake.topics, published, sparkplug=bool(config.sparkplug)
        )
        # Stored before subscribing, or a crash could leave the broker a filter that we forget.
        wanted = fewest(registry.intake.topics | self._scada.topics)
        self._save_filters(self._link.subscriptions.held | wanted)
        self._committer.commit()
        if reconnect:
            self._link = Link(settings, self._inbox, self._filters)
            self._queued = self._refused = 0
        self._link.subscribe(wanted)
        if reconnect:
            self._link.thread.start()


def _link_settings(config: Config) -> LinkSettings:
    return LinkSettings(Broker.of(config.mqtt), config.client_id, config.health_topic, health.WILL)
