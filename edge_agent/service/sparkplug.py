"""Publishing the assets and the outbox through a Sparkplug edge node."""

import json
import time
from collections import deque
from collections.abc import Callable, Sequence

from edge_agent.assets.registry import Registry
from edge_agent.config.schema import Config
from edge_agent.outputs.commands import Reply
from edge_agent.outputs.sparkplug import Device, control_metrics, device_command
from edge_agent.protocols.mqtt.client import Broker
from edge_agent.protocols.sparkplug.codec import Payload
from edge_agent.protocols.sparkplug.edge_node import EdgeNode, NodeSettings, milliseconds
from edge_agent.service.committer import Committer
from edge_agent.service.scada import ScadaCommands

_BATCH, _MAX_REPLIES = 50, 1000


class SparkplugOutput:
    """Idle without [sparkplug]. It is the node's `Listener`."""

    def __init__(
        self,
        registry: Registry,
        committer: Committer,
        commands: ScadaCommands,
        wake: Callable[[], None],
        last_bdseq: int,
    ) -> None:
        self.node: EdgeNode | None = None
        self.wake, self._bdseq = wake, last_bdseq
        self._registry, self._committer, self._commands = registry, committer, commands
        self._outbox, self._with_controls = registry.store.outbox, False
        self._born: dict[str, Device] = {}
        self._unborn: list[Device] = []
        self._too_large: set[str] = set()
        """Devices whose birth exceeds `_packet_limit`."""
        self._packet_limit = 0
        self._replies: deque[Reply] = deque(maxlen=_MAX_REPLIES)

    def configure(self, config: Config) -> None:
        wanted = None
        if section := config.sparkplug:
            broker, client_id = Broker.of(config.mqtt), f"{config.client_id}-sparkplug"
            wanted = NodeSettings(
                broker, client_id, section.group, config.agent.id, section.primary_host
            )
        changed = self._with_controls != config.commands.reset
        if self.node and (changed or self.node.settings != wanted):
            self.flush()
            self.stop()
        if wanted and not self.node:
            self.node = EdgeNode(wanted, self, self._bdseq)
        self._with_controls = config.commands.reset
        self._outbox.keep_for_sparkplug(wanted is not None)
        self.update_devices()

    def update_devices(self) -> None:
        """Each asset with a working model is a device. Send the deaths, and queue the births."""
        if not self.node or not self.node.born:
            return
        if self._packet_limit != self.node.packet_limit:
            self._packet_limit, self._too_large = self.node.packet_limit, set()
            self.node.limit_changed()
        assets = self._registry.assets.items()
        wanted = {n: a.model.profile.time_unit for n, a in assets if a.model and not a.failure}
        for name in [n for n, device in self._born.items() if wanted.get(n) != device.time_unit]:
            del self._born[name]
            self.node.publish("DDEATH", name, [], milliseconds())
        tried = self._born.keys() | self._too_large
        self._unborn = [Device(n, unit) for n, unit in wanted.items() if n not in tried]

    def step(self, replies: Sequence[Reply] = ()) -> None:
        if (node := self.node) is None:
            return
        if node.born and self._with_controls:
            self._replies += replies
        node.step()
        self._outbox.mark_forwarded(node.delivered)
        if node.born and node.in_flight is None:
            self._send_batch(node)

    def flush(self) -> None:
        """Before `stop`: send what there is time for."""
        deadline = time.monotonic() + 0.1
        while self.node and self.node.born and time.monotonic() < deadline:
            self.step()
            if self.node.in_flight is None:
                return
            time.sleep(0.005)

    def stop(self) -> None:
        """End the session without touching the store, which may be damaged."""
        if self.node:
            self.node.stop()
        self.node = None
        self._replies.clear()

    def on_connect(self, bdseq: int) -> None:
        self._bdseq = bdseq
        self._registry.store.put("sparkplug", bdseq)
        self._commit()

    def on_birth(self) -> None:
        self._born, self._too_large = {}, set()
        self.update_devices()

    def on_command(self, device: str, payload: Payload, *, retained: bool) -> None:
        if command := device_command(payload, milliseconds()):
            self._commands.execute(device, command, retained=retained)

    def _commit(self) -> None:
        if self._registry.store.changed and not self._committer.failure:
            self._committer.commit()

    def _send_batch(self, node: EdgeNode) -> None:
        outbox = self._outbox
        # If no birth fits in a packet, the backlog waits for a higher limit.
        held = self._too_large and not self._born
        waiting = not (self._unborn or held) and outbox.forwarded < outbox.last
        entries = outbox.entries(outbox.forwarded, _BATCH) if waiting else []
        if any(entry.asset not in self._born for entry in entries):
            self.update_devices()
        if self._unborn:
            self._send_births(node)
            node.end_batch(0)
        elif entries or self._replies:
            for _, asset, payload in entries:
                # An empty payload clears a retained message, and Sparkplug has none.
                if payload and (device := self._born.get(asset)):
                    now = milliseconds()
                    if metrics := device.data(json.loads(payload), now):
                        node.publish("DDATA", asset, metrics, now)
            while self._replies:
                reply, now = self._replies.popleft(), milliseconds()
                if reply.asset in self._born:
                    metrics = control_metrics(f"{reply.result}: {reply.detail}", now)
                    node.publish("DDATA", reply.asset, metrics, now)
            node.end_batch(entries[-1].id if entries else 0)

    def _send_births(self, node: EdgeNode) -> None:
        self._commit()  # a birth carries the latest forecast, which must be durable
        batch, self._unborn = self._unborn[:_BATCH], self._unborn[_BATCH:]
        for device in batch:
            now = milliseconds()
            metrics = device.birth(self._registry.states[device.name].publisher.latest(), now)
            controls = control_metrics("", now) if self._with_controls else []
            if node.publish("DBIRTH", device.name, metrics + controls, now):
                self._born[device.name] = device
            else:
                self._too_large.add(device.name)
