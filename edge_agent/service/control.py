"""One agent to a state folder, and a local socket there on which commands reach it.

A request and its answer are one line of JSON each. Only the agent's user, its group and root can
open the socket. This is private to one release: both ends are this program.
"""

import fcntl
import json
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError

Json = dict[str, Any]

_SOCKET = "agent.sock"


class Busy(UserError):
    """Another process has the state folder."""


@contextmanager
def claim(folder: Path, patience: float = 1.0) -> Iterator[None]:
    """Lock the folder itself: that needs no room on the disk, and ends with the process."""
    try:
        folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise unusable(folder, error) from error
    try:
        deadline = time.monotonic() + patience
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            if time.monotonic() > deadline:
                raise Busy(
                    f"Another agent is already running on {folder}. "
                    "Stop it, or give this one a state_dir and an id of its own."
                )
            time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)


def unusable(folder: Path, error: Exception) -> UserError:
    return UserError(
        f"Cannot use the state folder {folder}: {getattr(error, 'strerror', None) or error}. "
        "Run as the agent's user or with sudo, check that the disk has room, "
        "or set agent.state_dir to another folder."
    )


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's path may be some 100 bytes long; a longer one is reached by way of /proc."""
    if len(os.fsencode(folder / _SOCKET)) < 100:
        yield str(folder / _SOCKET)
        return
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_SOCKET}"
    finally:
        os.close(descriptor)


@contextmanager
def listening(folder: Path) -> Iterator[socket.socket]:
    """For the agent that has claimed `folder`."""
    with socket.socket(socket.AF_UNIX) as server:
        try:
            (folder / _SOCKET).unlink(missing_ok=True)
            with _address(folder) as address:
                server.bind(address)
            (folder / _SOCKET).chmod(0o660)
        except OSError as error:
            raise unusable(folder, error) from error
        server.listen()
        server.setblocking(False)
        try:
            yield server
        finally:
            with suppress(OSError):
                (folder / _SOCKET).unlink()


def answer(server: socket.socket, handle: Callable[[Json], Json]) -> None:
    """Serve one caller. One that dawdles or talks nonsense is dropped."""
    try:
        caller, _ = server.accept()
    except OSError:
        return
    with caller:
        caller.settimeout(1)
        try:
            with caller.makefile("rb") as lines:
                request = dict(json.loads(lines.readline(2**26)))
        except (OSError, ValueError, TypeError, RecursionError):
            return
        try:
            reply = handle(request)
        except UserError as error:
            reply = {"error": str(error)}
        with suppress(OSError):
            caller.sendall(json.dumps(reply).encode() + b"\n")


def ask(folder: Path, request: Json, patience: float) -> Json | None:
    """The running agent's answer, or None if none runs."""
    with socket.socket(socket.AF_UNIX) as line:
        line.settimeout(patience)
        try:
            with _address(folder) as address:
                line.connect(address)
        except PermissionError as error:
            raise unusable(folder, error) from error
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            return None
        except OSError as error:
            raise _mute(folder) from error
        try:
            line.sendall(json.dumps(request).encode() + b"\n")
            with line.makefile("rb") as lines:
                reply: Json = json.loads(lines.readline())
        except (OSError, ValueError) as error:
            raise _mute(folder) from error
    if "error" in reply:
        raise UserError(reply["error"])
    return reply


def _mute(folder: Path) -> Busy:
    return Busy(f"The agent on {folder} does not answer. See its log, and try again.")
