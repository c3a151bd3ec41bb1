"""Noticing a broker that rewrites topics.

RabbitMQ maps topics to AMQP routing keys, in which "." separates levels and "*" is a wildcard. So
what is published on "plant/pump.7" is delivered on "plant/pump/7". No CONNACK announces that.
"""

import threading
from collections.abc import Iterable
from contextlib import suppress

from edge_agent.errors import UserError
from edge_agent.protocols.mqtt.client import Broker
from edge_agent.protocols.mqtt.one_off import subscribed
from edge_agent.protocols.mqtt.topics import Filters, rewritten
from edge_agent.text import listed

SPARKPLUG_FIX = (
    'The broker turns the dot in "spBv1.0" into a slash, as RabbitMQ does, so Sparkplug messages '
    "are not recognised. Set mqtt.sparkplug = true in rabbitmq.conf."
)

_SPARKPLUG = "spBv1.0/"  # RabbitMQ can be told to leave this level alone
_PATIENCE = 5.0


class Rewriting:
    """Which of the agent's topics would be rewritten, and whether this broker does so."""

    def __init__(self) -> None:
        self.seen = False
        self._sparkplug_seen = self._probed = self._needs_probe = False
        self.configure((), (), sparkplug=False)

    def configure(
        self, filters: Iterable[str], published: Iterable[str], *, sparkplug: bool
    ) -> None:
        filters = sorted(filters)
        self._reading = list(filter(_is_affected, filters))
        self._writing = list(filter(_is_affected, published))
        self._needs_probe = bool(self._reading or self._writing or sparkplug)
        changed = [(new, one) for one in filters if (new := rewritten(one)) != one]
        self._changed = Filters(changed) if changed else None
        self._wanted = Filters((one, one) for one in (filters if changed else ()))

    def forget(self) -> None:
        """The connection is lost, and the next may be to another broker."""
        self.seen = self._sparkplug_seen = self._probed = False

    def notice(self, topic: str) -> None:
        """Learn from a message that has arrived on a topic to which we did not subscribe."""
        if self._changed and self._changed.covering(topic) and not self._wanted.covering(topic):
            self.seen = True
            self._sparkplug_seen |= topic.startswith(rewritten(_SPARKPLUG))

    def probe(self, broker: Broker, retained_topic: str) -> None:
        """Ask once for a retained message of ours, with a dot in place of its last slash.

        Only a broker that rewrites topics delivers it. Nothing is published, and the connection is
        a separate one, so a broker that refuses this does not disturb the agent.
        """

        def ask() -> None:
            came, dotted = threading.Event(), ".".join(retained_topic.rsplit("/", 1))
            with suppress(UserError), subscribed(broker, [dotted], lambda *_: came.set()):
                self.seen |= came.wait(_PATIENCE)

        if self._needs_probe and not self._probed:
            self._probed = True
            threading.Thread(target=ask, name="probe", daemon=True).start()

    @property
    def problem(self) -> str | None:
        parts = [SPARKPLUG_FIX] if self._sparkplug_seen else []
        if self.seen and (self._reading or self._writing):
            parts.append("The broker turns dots in topics into slashes, as RabbitMQ does.")
            if topics := self._reading:
                parts.append(
                    f"No reading can arrive on {listed(topics, 5)}. Configure each topic as it is "
                    f"delivered, such as {_SPARKPLUG * topics[0].startswith(_SPARKPLUG)}"
                    f"{rewritten(topics[0].removeprefix(_SPARKPLUG))}."
                )
            if topics := self._writing:
                parts.append(
                    f"Subscribers get {listed(topics, 5)} under other topics, such as "
                    f"{rewritten(topics[0])}. Use names without . and *."
                )
        return " ".join(parts) or None


def _is_affected(topic: str) -> bool:
    rest = topic.removeprefix(_SPARKPLUG)
    return rewritten(rest) != rest
