"""Keep the Modbus pollers in step with the configuration, and put their polls in the inbox."""

from collections.abc import Iterable

from edge_agent.assets.diagnostics import Diagnostics
from edge_agent.clock import uptime
from edge_agent.inputs.settings import InputSettings, asset_place, polled_source
from edge_agent.protocols.message import Message
from edge_agent.protocols.modbus.poller import Pollers
from edge_agent.protocols.modbus.registers import Poll, in_blocks
from edge_agent.protocols.mqtt.inbox import Delivery, Inbox


def poll_for(settings: InputSettings) -> Poll:
    assert settings.modbus
    blocks = in_blocks({name: tag.register for name, tag in settings.tags.items() if tag.register})
    section = f"[{asset_place(settings.asset)}.modbus]"
    return Poll(polled_source(settings.asset).topic, settings.modbus, blocks, section)


class Polling:
    def __init__(self, inbox: Inbox, health: Diagnostics) -> None:
        self._inbox, self._health = inbox, health
        self._assets: list[InputSettings] = []
        self._polls: dict[str, Poll] = {}
        self._pollers = Pollers([], self._deliver)

    def configure(self, assets: Iterable[InputSettings]) -> None:
        polled = [settings for settings in assets if settings.modbus]
        if polled != self._assets:
            self.stop()
            for name in self._polls:
                self._health.report(f"Modbus for {name}", None)
            self._assets, self._polls = polled, {one.asset: poll_for(one) for one in polled}
            self._pollers = Pollers(self._polls.values(), self._deliver)

    def report(self) -> None:
        for name, poll in self._polls.items():
            problem = poll.problem  # read once: another thread sets it
            self._health.report(f"Modbus for {name}", problem and f"{name}: {problem}")

    def stop(self) -> None:
        self._pollers.stop()

    def _deliver(self, poll: Message) -> None:
        if not self._inbox.full:
            self._inbox.put(Delivery(poll.topic, poll.payload, poll.received, uptime()))
            self._inbox.wakeup.set()
