"""Why the store cannot be opened or written, and what to do about it.

SQLite's codes are coarse. It reports a read-only file system or a full disk as "unable to open" or
"disk I/O error", depending on the call that failed. So the folder is examined as well.
"""

import errno
import os
import pwd
import resource
import sqlite3
from contextlib import suppress
from pathlib import Path

from edge_agent.store.database import FILE_NAME

_NEARLY_FULL = 2**16  # bytes


def explain(error: Exception, folder: Path) -> str:
    """The cause and the fix, for a store in this folder."""
    said = getattr(error, "strerror", None) or str(error)
    return f"{said}. {_fix(error, folder)}"


def _fix(error: Exception, folder: Path) -> str:
    code, number = getattr(error, "sqlite_errorcode", 0) & 0xFF, getattr(error, "errno", None)
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL):
        return (
            "Another program holds a lock on the store, such as a database browser or a backup. "
            f"Close it; `fuser -v {folder / FILE_NAME}` names it."
        )
    if number in (errno.EEXIST, errno.ENOTDIR):
        return "A file is in the way. Set agent.state_dir to a folder."
    read_only, full = _state_of_disk(folder)
    if code == sqlite3.SQLITE_FULL or number == errno.ENOSPC:
        read_only, full = False, True
    if read_only or number == errno.EROFS:
        return (
            "The file system is read-only. See `dmesg` for errors of the disk, and mount it "
            "writable. Under systemd, name the folder in the unit's ReadWritePaths."
        )
    if (denied := _denied(folder)) or number in (errno.EACCES, errno.EPERM):
        return (
            f"The user {_user()} has no permission for {denied or folder}. Run as the agent's user "
            "or with sudo, or give the folder and its files to the agent's user with `chown -R`."
        )
    if full or number == errno.EDQUOT:
        return "The disk or the user's quota is full. Free some room on the disk."
    if code == sqlite3.SQLITE_READONLY:
        return "The file was moved, replaced or write-protected while in use. Restart the agent."
    if code == sqlite3.SQLITE_CANTOPEN or number in (errno.EMFILE, errno.ENFILE):
        return f"Check that {FILE_NAME} is a plain file, and the limit on open files (ulimit -n)."
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if limit != resource.RLIM_INFINITY and _largest_file(folder) + _NEARLY_FULL > limit:
        return (
            f"This process may write no file beyond {limit:,} bytes. "
            "Free some room for it by raising that limit (ulimit -f, LimitFSIZE)."
        )
    if code == sqlite3.SQLITE_IOERR or number == errno.EIO:
        return "The disk may be failing. See `dmesg`, and check or replace the disk."
    return "Check the disk, or set agent.state_dir to another folder."


def _state_of_disk(folder: Path) -> tuple[bool, bool]:
    """Whether it is read-only, and whether it lacks bytes or inodes."""
    for place in folder, *folder.parents:
        with suppress(OSError):
            disk = os.statvfs(place)
            no_inodes = disk.f_files > 0 and disk.f_favail == 0
            full = disk.f_bavail * disk.f_frsize < _NEARLY_FULL or no_inodes
            return bool(disk.f_flag & os.ST_RDONLY), full
    return False, False


def _files(folder: Path) -> list[Path]:
    files = (folder / f"{FILE_NAME}{suffix}" for suffix in ("", "-wal", "-shm"))
    return [file for file in files if os.access(file, os.F_OK)]


def _denied(folder: Path) -> Path | None:
    places = [folder, *_files(folder)] if os.access(folder, os.F_OK) else []
    return next((one for one in places if not os.access(one, os.R_OK | os.W_OK)), None)


def _largest_file(folder: Path) -> int:
    with suppress(OSError):
        return max((file.stat().st_size for file in _files(folder)), default=0)
    return 0


def _user() -> str:
    with suppress(KeyError):
        return pwd.getpwuid(os.geteuid()).pw_name
    return str(os.geteuid())
