"""Keep the Modbus pollers in step with the configuration, and put their polls in the inbox."""

from collections.abc import Iterable

from edge_agent.assets.diagnostics import Diagnostics
from edge_agent.clock import uptime
from edge_agent.inputs.settings import InputSettings
from edge_agent.protocols.message import Message
from edge_agent.protocols.modbus.poller import Pollers
from edge_agent.protocols.mqtt.inbox import Delivery, Inbox


class Polling:
    def __init__(self, inbox: Inbox, health: Diagnostics) -> None:
        self._inbox, self._health = inbox, health
        self._assets: list[InputSettings] = []
        self._pollers = Pollers([], self._deliver)

    def configure(self, assets: Iterable[InputSettings]) -> None:
        polled = [settings for settings in assets if settings.modbus]
        if polled != self._assets:
            self.stop()
            for settings in self._assets:
                self._health.report(f"Modbus for {settings.asset}", None)
            self._assets, self._pollers = polled, Pollers(polled, self._deliver)

    def report(self) -> None:
        for name in (settings.asset for settings in self._assets):
            problem = self._pollers.problem(name)
            self._health.report(f"Modbus for {name}", problem and f"{name}: {problem}")

    def stop(self) -> None:
        self._pollers.stop()

    def _deliver(self, poll: Message) -> None:
        if not self._inbox.full:
            self._inbox.put(Delivery(poll.topic, poll.payload, poll.received, uptime()))
            self._inbox.wakeup.set()
