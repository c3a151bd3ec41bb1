"""A real RabbitMQ that speaks only MQTT, in a folder of its own, with every port on loopback.

RABBITMQ_SERVER may name another release's start script. Its `erl` must then be first on PATH.
"""

import os
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

from tests.broker import free_port, missing, wait_for

# Debian's /usr/sbin/rabbitmq-server is a wrapper that changes to the system's user and folders.
_DEBIAN = "/usr/lib/rabbitmq/bin"


class RabbitMQ(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.port, self._folder = free_port(), Path(folder)
        self.log = self._folder / "rabbitmq.log"

    def __enter__(self):
        server = shutil.which("rabbitmq-server", path=f"{_DEBIAN}:{os.environ['PATH']}")
        server = os.environ.get("RABBITMQ_SERVER", server)
        if not server or not shutil.which("epmd"):
            missing("RabbitMQ")
        folder, mapper = self._folder, free_port()
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
        )
        env = {
            "PATH": os.environ["PATH"],
            "LANG": "C.UTF-8",
            "HOME": folder,
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(mapper),
            "ERL_AFLAGS": "-kernel inet_dist_use_interface {127,0,0,1} -start_epmd false",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none",
            "RABBITMQ_NODENAME": f"test{self.port}@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONF_ENV_FILE": folder / "none",
            "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
            "RABBITMQ_ADVANCED_CONFIG_FILE": folder / "none.config",
            "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
            "RABBITMQ_MNESIA_BASE": folder / "data",
            "RABBITMQ_LOG_BASE": folder,
            "RABBITMQ_LOGS": "-",
        }
        with ExitStack() as started, self.log.open("ab") as log:
            for command, port in ("epmd", mapper), (server, self.port):
                process = subprocess.Popen(
                    [command], env=env, cwd=folder, stdout=log, stderr=log, start_new_session=True
                )
                started.callback(process.wait)
                started.callback(os.killpg, process.pid, signal.SIGKILL)
                wait_for(lambda port=port: _listening(port), self.log.read_text, timeout=120)
            self.push(started.pop_all())
        return self


def _listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
