"""Replace a file so that a crash leaves the old content or the new, never half of either."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from edge_agent.errors import UserError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a draft beside `path`; it takes the place of `path` once the block has succeeded.

    A file that is replaced keeps its mode and, where we may set it, its owner.
    """
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            with path.open("wb") as stream:  # a pipe or a device cannot be replaced
                yield stream
            return
        target = path.resolve()
        # A name of its own: another thread may be replacing the same file.
        draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.draft")
        try:
            with draft.open("wb") as file:
                copy_permissions(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
        sync(target.parent)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error


def check_writable(path: Path) -> None:
    """Fail now, before long work, if `replacing(path)` would fail later."""
    folder = path.resolve().parent
    if path.is_dir():
        raise _unwritable(path, "it is a folder")
    if not folder.is_dir():
        raise _unwritable(path, f"there is no folder {folder}")
    if (path.is_file() or not path.exists()) and not os.access(folder, os.W_OK):
        raise _unwritable(path, "permission denied")


def _unwritable(path: Path, cause: str) -> UserError:
    return UserError(
        f"Cannot write {path}: {cause}. Name a file in a folder that exists, "
        "has room, and that you may write to."
    )


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the mode, group and owner of `old`, as far as this user may."""
    with suppress(FileNotFoundError, PermissionError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        if os.name == "posix":
            os.chown(new, -1, status.st_gid)  # any member may set the group; only root, the owner
            os.chown(new, status.st_uid, -1)


def sync(path: Path) -> None:
    """Make a file's content, or a folder's names, durable."""
    if os.name == "posix":
        with suppress(PermissionError):  # a folder that we may write to but not list
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            except OSError as error:
                if error.errno != errno.EINVAL:  # a network share may be unable to sync a folder
                    raise
            finally:
                os.close(descriptor)
