"""What the agent does for SCADA beyond JSON forecasts: commands, and the Sparkplug edge node."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTProtocolVersion

from edge_agent.config.schema import Config
from edge_agent.errors import did_you_mean
from edge_agent.outputs.commands import BadCommand, Command, Reply, parse_command
from edge_agent.protocols.mqtt.client import Broker, make_client
from edge_agent.service.committer import Keeper
from edge_agent.store.records import Letter
from edge_agent.text import printable

if TYPE_CHECKING:
    from edge_agent.protocols.sparkplug.edge_node import EdgeNode

log = logging.getLogger(__name__)

_MOST_REPLIES = 1000
_LINES_A_MINUTE = 20


class Scada:
    """Its second half is the edge node's `Gateway`."""

    def __init__(
        self, config: Config, keeper: Keeper, wake: Callable[[], None], commit: Callable[[], None]
    ) -> None:
        self._config, self._keeper, self._wake, self._commit = config, keeper, wake, commit
        self._own = ""
        """How the agent's own topics begin."""
        self._node: EdgeNode | None = None
        self._replies: deque[Reply] = deque(maxlen=_MOST_REPLIES)
        self._logged: deque[float] = deque(maxlen=_LINES_A_MINUTE)

    def configure(self, config: Config) -> None:
        if self._node and self._config.mqtt != config.mqtt:
            self.stop()
        self._config, self._own = config, config.health_topic.removesuffix("health")
        if config.sparkplug is None:
            self.stop()
        else:
            from edge_agent.protocols.sparkplug.edge_node import EdgeNode, NodeSettings

            wanted = NodeSettings(
                group=config.sparkplug.group,
                node=config.agent.id,
                primary_host=config.sparkplug.primary_host,
                commands=config.commands.reset,
            )
            if self._node and self._node.settings != wanted:
                self.stop()
            self._node = self._node or EdgeNode(wanted, self, self._keeper.sparkplug_session)
        self._keeper.store.outbox.keep_for_sparkplug(config.sparkplug is not None)
        self.review()

    @property
    def topics(self) -> frozenset[str]:
        """What the main link must subscribe to for commands."""
        config = self._config
        return frozenset([config.asset_topic("+", "command")] if config.commands.reset else [])

    @property
    def problem(self) -> str | None:
        return self._node.problem if self._node else None

    def takes(self, topic: str, payload: bytes, *, retained: bool) -> bool:
        """Carry out a command, and swallow the agent's own words. False for any other message."""
        config, own = self._config, self._own
        if config.sparkplug and topic.startswith(f"spBv1.0/{config.sparkplug.group}/"):
            return topic.split("/")[3:4] == [config.agent.id]
        if not topic.startswith(own):
            return False
        asset, _, kind = topic.removeprefix(own).partition("/")
        if kind == "command" and payload:  # an empty message only clears a retained one
            try:
                self.obey(asset, parse_command(payload), retained=retained)
            except BadCommand as error:
                self._answer(Reply(asset, error.id, "refused", str(error)))
        return kind in ("command", "reply", "rul") or topic == config.health_topic

    def obey(self, asset: str, command: Command, *, retained: bool) -> None:
        config, keeper = self._config, self._keeper
        state = keeper.roster.states.get(asset)
        if not config.commands.reset:
            refusal = "Commands are off. Set reset = true under [commands]."
        elif state is None or state.moves.away or asset not in config.assets:
            near = did_you_mean(asset[:200], config.assets) if asset not in config.assets else ""
            refusal = f"The agent has no working asset of that name.{near}"
        else:
            now = keeper.clock.now().steady
            result, detail = state.judge(keeper.store, command, now, retained=retained)
            if result == "done":
                given = command.from_zero
                from_zero = config.assets[asset].from_zero if given is None else given
                keeper.roster.reset(asset, failed=command.failed, from_zero=from_zero)
            self._answer(Reply(asset, command.id, result, detail))
            return
        self._answer(Reply(asset, command.id, "refused", refusal))

    def _answer(self, reply: Reply) -> None:
        self._replies.append(reply)
        # Every reset is logged. A flood of other commands must not fill the journal.
        now = time.monotonic()
        if reply.result != "done":
            if len(self._logged) == self._logged.maxlen and now - self._logged[0] < 60:
                return
            self._logged.append(now)
        line = f"{reply.asset:.200}: command {reply.id}: {reply.result}. {reply.detail}"
        log.log(logging.WARNING if reply.result == "refused" else logging.INFO, printable(line))

    def step(self) -> list[tuple[str, bytes]]:
        """Let the node work. Returns the replies to publish, once what they say is durable."""
        replies = []
        if self._replies and not self._keeper.store.changed:
            replies = list(self._replies)
            self._replies.clear()
        if self._node:
            for reply in replies:
                self._node.answer(reply)
            self._node.step()
        return [(self._config.asset_topic(one.asset, "reply"), one.encode()) for one in replies]

    def review(self) -> None:
        if self._node:
            self._node.review_devices()

    def stop(self) -> None:
        if self._node:
            self._node.drain(0.1)
        self.hang_up()

    def hang_up(self) -> None:
        """End the node's session without touching the store, which may be damaged."""
        if self._node:
            self._node.stop()
        self._node = None

    def client(self) -> Client:
        mqtt = self._config.mqtt
        protocol = (
            MQTTProtocolVersion.MQTTv5 if mqtt.version == "5" else MQTTProtocolVersion.MQTTv311
        )
        client = make_client(
            Broker.of(mqtt), f"{self._config.client_id}-sparkplug", protocol=protocol
        )
        client.connect_async(mqtt.host, mqtt.port, mqtt.keepalive)
        return client

    def wake(self) -> None:
        self._wake()

    def devices(self) -> Mapping[str, str]:
        assets = self._keeper.roster.assets.items()
        return {n: a.model.profile.time_unit for n, a in assets if a.model and a.forecasting}

    def latest(self, asset: str) -> dict[str, Any] | None:
        return self._keeper.roster.states[asset].latest()

    def pending(self, most: int) -> Sequence[Letter]:
        outbox = self._keeper.store.outbox
        while outbox.forwarded < outbox.last and (
            letters := outbox.letters(outbox.forwarded, most)
        ):
            # An empty letter clears a retained message, and Sparkplug has none.
            if forecasts := [letter for letter in letters if letter.payload]:
                return forecasts
            outbox.mark_forwarded(letters[-1].id)
        return ()

    def delivered(self, through: int) -> None:
        self._keeper.store.outbox.mark_forwarded(through)

    def commit(self, session: int) -> None:
        self._keeper.remember_sparkplug_session(session)
        if self._keeper.store.changed and not self._keeper.failure:
            self._commit()
