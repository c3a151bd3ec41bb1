"""The processes under test, and what the kernel says about them."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from benchmarks.gateway.plant import Plant, names

_CORES = sorted(os.sched_getaffinity(0))
MEASURED_CORE, OTHER_CORES = {_CORES[-1]}, set(_CORES[:-1] or _CORES)


class Process:
    def __init__(self, command: Sequence[object], cores: set[int], log: Path) -> None:
        pinned = ["taskset", "-c", ",".join(map(str, cores)), *map(str, command)]
        with log.open("ab") as file:
            self._child = subprocess.Popen(pinned, stdout=file, stderr=file)

    def close(self) -> None:
        self._child.terminate()
        self._child.wait()

    @property
    def cpu(self) -> float:
        """Seconds, of all threads, in the program and in the kernel."""
        fields = self._read("stat").rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    @property
    def resident(self) -> int:
        return 1024 * self._field("status", "VmRSS")

    @property
    def private(self) -> int:
        """The resident bytes that are not pages of files, which the kernel can share or drop."""
        return 1024 * self._field("status", "RssAnon")

    @property
    def written(self) -> int:
        """Bytes of the pages that it has made the kernel write to a disk."""
        return self._field("io", "write_bytes")

    def _field(self, file: str, name: str) -> int:
        return int(self._read(file).partition(f"\n{name}:")[2].split()[0])

    def _read(self, file: str) -> str:
        return Path(f"/proc/{self._child.pid}/{file}").read_text()


class Rig:
    """A broker, the plant, and a folder for one agent."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        (config := folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nlistener {self._port} 127.0.0.1\nallow_anonymous true\n"
            "set_tcp_nodelay true\nmax_queued_messages 0\nmax_inflight_messages 0\n"
        )
        mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if mosquitto is None:
            raise SystemExit("These benchmarks need Mosquitto. On Debian: apt install mosquitto")
        self.start([mosquitto, "-c", config], OTHER_CORES)
        self.plant = stack.enter_context(closing(self._connect()))

    def _connect(self) -> Plant:
        for _ in range(1000):
            try:
                return Plant(self._port)
            except ConnectionRefusedError:
                time.sleep(0.01)
        raise SystemExit(f"Mosquitto did not start:\n{(self.folder / 'log').read_text()}")

    def start(self, command: Sequence[object], cores: set[int] = MEASURED_CORE) -> Process:
        return self._stack.enter_context(closing(Process(command, cores, self.folder / "log")))

    def echo(self, protocol: str) -> Process:
        script = Path(__file__).with_name("echo.py")
        echo = self.start([sys.executable, script, self._port, protocol])
        self.plant.wait_online()
        return echo

    def agent(self, model: Path, assets: int, **settings: float) -> Process:
        """Returns once it is online. A second call finds the store that the first has left."""
        lines = ['[agent]\nid = "gw"', *(f"{key} = {value}" for key, value in settings.items())]
        lines += [f"[mqtt]\nport = {self._port}"]
        lines += [f'[assets.{n}]\nmodel = "{model}"\ntopic = "plant/{n}"' for n in names(assets)]
        (config := self.folder / "agent.toml").write_text("\n".join(lines))
        program = Path(sys.executable).with_name("edge-agent")
        agent = self.start([program, "run", "--config", config])
        self.plant.wait_online()
        return agent


@contextmanager
def rig() -> Iterator[Rig]:
    # Not in /tmp, which is often held in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, ExitStack() as stack:
        yield Rig(Path(folder), stack)
