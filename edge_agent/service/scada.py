"""Executing SCADA's commands, and replying to them."""

import logging
import time
from collections import deque

from edge_agent.assets.registry import Registry
from edge_agent.config.schema import Config
from edge_agent.errors import did_you_mean
from edge_agent.outputs import commands
from edge_agent.outputs.commands import BadCommand, Command, CommandHistory, Reply, Result
from edge_agent.text import printable

log = logging.getLogger(__name__)

_MAX_REPLIES = 1000
_LINES_PER_MINUTE = 20


class ScadaCommands:
    def __init__(self, config: Config, registry: Registry) -> None:
        self._registry = registry
        self.configure(config)
        self._replies: deque[Reply] = deque(maxlen=_MAX_REPLIES)
        self._logged: deque[float] = deque(maxlen=_LINES_PER_MINUTE)

    def configure(self, config: Config) -> None:
        self._config, self._prefix = config, config.health_topic.removesuffix("health")
        self.topics = {config.asset_topic("+", "command")} if config.commands.reset else set()

    def intercept(self, topic: str, payload: bytes, *, retained: bool) -> bool:
        """Whether this is a command, which is executed, or one of the agent's own messages."""
        config = self._config
        if config.sparkplug and topic.startswith(f"spBv1.0/{config.sparkplug.group}/"):
            return topic.split("/")[3:4] == [config.agent.id]
        if not topic.startswith(self._prefix):
            return False
        asset, _, kind = topic.removeprefix(self._prefix).partition("/")
        if kind == "command" and payload:  # an empty message only clears a retained one
            try:
                self.execute(asset, commands.parse_command(payload), retained=retained)
            except BadCommand as error:
                self._reply(Reply(asset, error.id, "refused", str(error)))
        return kind in ("command", "reply", "rul") or topic == config.health_topic

    def execute(self, asset: str, command: Command, *, retained: bool) -> None:
        config, registry = self._config, self._registry
        state = registry.states.get(asset)
        result: Result = "refused"
        if not config.commands.reset:
            detail = "Commands are off. Set reset = true under [commands]."
        elif state is None or state.moves.away or asset not in config.assets:
            near = did_you_mean(asset[:200], config.assets) if asset not in config.assets else ""
            detail = f"The agent has no working asset of that name.{near}"
        else:
            state.commands = history = state.commands or CommandHistory()
            now = registry.clock.now().steady
            result, detail = history.register(command, now, retained=retained)
            state.save_all(registry.store)
            if result == "done":
                given = command.from_zero
                from_zero = config.assets[asset].from_zero if given is None else given
                registry.reset(asset, failed=command.failed, from_zero=from_zero)
        self._reply(Reply(asset, command.id, result, detail))

    def take_replies(self) -> list[Reply]:
        """The replies to publish. They are held back until what they report is committed."""
        if not self._replies or self._registry.store.changed:
            return []
        return [self._replies.popleft() for _ in range(len(self._replies))]

    def _reply(self, reply: Reply) -> None:
        self._replies.append(reply)
        # Every reset is logged. A flood of other commands must not fill the log.
        now = time.monotonic()
        if reply.result != "done":
            if len(self._logged) == self._logged.maxlen and now - self._logged[0] < 60:
                return
            self._logged.append(now)
        line = f"{reply.asset:.200}: command {reply.id}: {reply.result}. {reply.detail}"
        log.log(logging.WARNING if reply.result == "refused" else logging.INFO, printable(line))
