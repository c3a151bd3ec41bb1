"""The lock on a state folder, and the Unix socket there on which commands reach its agent.

A request and its reply are one line of JSON each. Only the agent's user, its group and root can
open the socket. The messages stay compatible: after an upgrade, an older agent may still run.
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
from edge_agent.store.failures import explain

Json = dict[str, Any]

_SOCKET = "agent.sock"


class Busy(UserError):
    """Another process holds the lock on the state folder."""


def make_folder(folder: Path) -> None:
    """Make a state folder. Under sudo it goes to the owner of the folder above it."""
    if not folder.is_dir():
        if not folder.parent.exists():
            make_folder(folder.parent)
            folder.parent.chmod(0o755)
        folder.mkdir(mode=0o750, exist_ok=True)
        if os.geteuid() == 0 and (above := folder.parent.stat()).st_uid != 0:
            with suppress(PermissionError):  # a file system that has no owners
                os.chown(folder, above.st_uid, above.st_gid)


@contextmanager
def lock(folder: Path, timeout: float = 1.0) -> Iterator[None]:
    """Lock the folder itself: that needs no room on the disk, and ends with the process."""
    try:
        make_folder(folder)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise unusable(folder, error) from error
    try:
        deadline = time.monotonic() + timeout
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
    return UserError(f"Cannot use the state folder {folder}: {explain(error, folder)}")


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
    """For the agent that holds the lock on `folder`."""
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


def serve_request(server: socket.socket, handle: Callable[[Json], Json]) -> None:
    """Serve one client. One that is slow or sends no valid request is disconnected."""
    try:
        client, _ = server.accept()
    except OSError:
        return
    with client:
        client.settimeout(1)
        try:
            with client.makefile("rb") as lines:
                message = dict(json.loads(lines.readline(2**26)))
        except (OSError, ValueError, TypeError, RecursionError):
            return
        try:
            reply = handle(message)
        except UserError as error:
            reply = {"error": str(error)}
        with suppress(OSError):
            client.sendall(json.dumps(reply).encode() + b"\n")


def request(folder: Path, message: Json, timeout: float) -> Json | None:
    """The running agent's reply, or None if none runs."""
    with socket.socket(socket.AF_UNIX) as sock:
        sock.settimeout(timeout)
        try:
            with _address(folder) as address:
                sock.connect(address)
            sock.sendall(json.dumps(message).encode() + b"\n")
            with sock.makefile("rb") as lines:
                reply: Json = json.loads(lines.readline())
        except PermissionError as error:
            raise unusable(folder, error) from error
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            return None
        except (OSError, ValueError) as error:
            advice = "See its log, and try again."
            raise Busy(f"The agent on {folder} does not answer. {advice}") from error
    if "error" in reply:
        raise UserError(reply["error"])
    return reply
