"""Poll Modbus TCP servers from one thread, and hand each poll over as a message.

Nothing is ever written. pymodbus and asyncio are imported only if there is something to poll.
"""

import socket
import threading
from collections.abc import Callable, Iterable
from importlib import import_module

from edge_agent.dependencies import import_failure
from edge_agent.protocols.message import Message
from edge_agent.protocols.modbus.registers import Poll


def library_problem() -> str | None:
    """Why pymodbus cannot be used, or None."""
    try:
        import_module("edge_agent.protocols.modbus.connection")
    except Exception as error:  # a mismatch of versions can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == "pymodbus":
            return 'Modbus needs pymodbus. In the project\'s folder, run: pip install ".[modbus]"'
        if message := import_failure(error):
            return message.replace('"."', '".[modbus]"')
        raise
    return None


class Pollers:
    """Runs the polls until `stop`. `deliver` is called from its thread, and must not block."""

    def __init__(self, polls: Iterable[Poll], deliver: Callable[[Message], object]) -> None:
        self._deliver = deliver
        self._running: socket.socket | None = None
        if wanted := list(polls):
            self._running, stop = socket.socketpair()
            threading.Thread(
                target=self._run, args=(wanted, stop), name="modbus", daemon=True
            ).start()

    def stop(self) -> None:
        """Returns at once. The thread then closes its connections and ends."""
        running, self._running = self._running, None
        if running:
            running.close()

    def _run(self, polls: list[Poll], stop: socket.socket) -> None:
        with stop:
            if problem := library_problem():
                for poll in polls:
                    poll.problem = problem
                return
            from edge_agent.protocols.modbus.loop import run

            run(polls, lambda message: self._running and self._deliver(message), stop)
