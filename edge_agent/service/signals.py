"""SIGTERM, SIGINT and SIGHUP, turned into flags that the loop looks at."""

import signal

from edge_agent.protocols.mqtt.inbox import Wakeup


class Signals:
    def __init__(self) -> None:
        self.stop = self.reload = False
        self.wakeup = Wakeup()
        for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
            signal.signal(number, self._handle)

    def _handle(self, number: int, _: object) -> None:
        self.reload |= number == signal.SIGHUP
        self.stop |= number != signal.SIGHUP
        self.wakeup.set()
