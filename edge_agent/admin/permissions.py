"""Whether the agent can use the files that a command writes or names for it.

Commands run under sudo. The agent runs as another user, inside its unit's sandbox, so a file that
a command can read may be out of the agent's reach.
"""

import grp
import os
import pwd
import shlex
import stat
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from edge_agent.config.schema import Config
from edge_agent.files import copy_permissions

UNITS = Path("etc/systemd/system")
SETTINGS = Path("etc/edge-agent")
# The folders that each of the unit's settings hides, from systemd.exec(5).
_HIDDEN = {"ProtectHome": ("/home", "/root", "/run/user"), "PrivateTmp": ("/tmp", "/var/tmp")}
_ON = "yes", "true", "on", "1", "tmpfs"
_ACL_USER, _ACL_GROUP = 0x02, 0x08

Unit = dict[str, list[str]]


@dataclass(frozen=True)
class Account:
    """The user that the agent runs as, and the settings of its systemd unit, if it has one."""

    name: str
    uid: int | None
    """None if the user does not exist yet, as in a system image."""
    gids: frozenset[int]
    unit: Unit
    root: Path = Path("/")
    """The folder that `service install --root` was given."""

    def cannot_read(self, path: Path) -> str | None:
        """Why the agent cannot read this file, or None if it can."""
        return self._hidden(path) or self._denied(path, os.R_OK)

    def cannot_write(self, folder: Path) -> str | None:
        """Why the agent cannot keep its state in this folder, or None if it can."""
        if any(map(folder.is_relative_to, self._state_directories())):
            return None  # systemd makes it, and gives it to the user
        if cause := self._hidden(folder):
            return cause
        allowed = self._paths("ReadWritePaths", "BindPaths")
        if _last(self.unit, "ProtectSystem") == "strict" and not any(
            map(self._inside(folder).is_relative_to, allowed)
        ):
            return "the service may write only to its StateDirectory and ReadWritePaths"
        nearest = next(one for one in (folder, *folder.parents) if os.path.lexists(one))
        return self._denied(nearest, os.W_OK | os.X_OK)

    def _state_directories(self) -> Iterator[Path]:
        for name in self.unit.get("StateDirectory", []):
            yield from (top / "var/lib" / name for top in (Path("/"), self.root))

    def _paths(self, *settings: str) -> list[Path]:
        words = [word for setting in settings for word in self.unit.get(setting, [])]
        return [Path(word.lstrip("-+").partition(":")[0]) for word in words]

    def _inside(self, path: Path) -> Path:
        """The path as the running system will know it."""
        return "/" / path.relative_to(self.root) if path.is_relative_to(self.root) else path

    def _hidden(self, path: Path) -> str | None:
        shown = self._paths("BindPaths", "BindReadOnlyPaths")
        for place in map(self._inside, _both_ends(path)):
            for setting, folders in _HIDDEN.items():
                if _last(self.unit, setting) in _ON and not any(map(place.is_relative_to, shown)):
                    for folder in filter(place.is_relative_to, folders):
                        return f"the service's sandbox hides {folder} ({setting})"
        return None

    def _denied(self, path: Path, need: int) -> str | None:
        for place in _both_ends(path):
            steps = [(folder, os.X_OK, "enter") for folder in reversed(place.parents)]
            steps.append((place, need, "read" if need == os.R_OK else "write to"))
            for step, bits, verb in steps:
                above_root = place.is_relative_to(self.root) and self.root.is_relative_to(step)
                with suppress(OSError):  # whoever opens a missing file reports that
                    if not above_root and not self._may(step, bits):
                        mode = stat.filemode(step.stat().st_mode)
                        return f"the user {self.name} may not {verb} {step} ({mode})"
        return None

    def _may(self, path: Path, need: int) -> bool:
        status = path.stat()
        if self.uid == 0:
            return True
        if status.st_uid == self.uid:
            return status.st_mode >> 6 & need == need
        for tag, granted, who in _acl(path):
            if (tag, who) == (_ACL_USER, self.uid) or (tag == _ACL_GROUP and who in self.gids):
                return granted & status.st_mode >> 3 & need == need  # the group's bits are the mask
        return status.st_mode >> (3 if status.st_gid in self.gids else 0) & need == need


def agent_account(config: Config) -> Account | None:
    """Who runs this configuration: its unit's user, or else the owner of its state folder.

    None if, as far as can be told, that is the user of this command.
    """
    path = Path(os.path.abspath(config.path))  # noqa: PTH100
    if path.parent.parts[-2:] == SETTINGS.parts:
        root = path.parents[2]
        if unit := _read_unit(root, None if path.stem == "agent" else path.stem):
            return unit_account(unit, root)
    with suppress(OSError, KeyError):
        if (owner := config.agent.state_dir.stat().st_uid) != os.geteuid():
            return unit_account({"User": [pwd.getpwuid(owner).pw_name]})
    return None


def unit_account(unit: Unit, root: Path = Path("/")) -> Account:
    name, uid, gids = _last(unit, "User") or "root", None, set[int]()
    with suppress(KeyError):
        user = pwd.getpwuid(int(name)) if name.isdecimal() else pwd.getpwnam(name)
        uid, gids = user.pw_uid, set(os.getgrouplist(user.pw_name, user.pw_gid))
    for group in unit.get("Group", [])[-1:] + unit.get("SupplementaryGroups", []):
        with suppress(KeyError):
            gids.add(int(group) if group.isdecimal() else grp.getgrnam(group).gr_gid)
    return Account(name, uid, frozenset(gids), unit, root)


def parse_unit(text: str) -> Unit:
    """The words of each setting. An empty assignment clears the earlier ones, as in systemd."""
    unit: Unit = {}
    for line in text.splitlines():
        key, equals, value = line.partition("=")
        if equals and not line.lstrip().startswith(("#", ";")):
            words = value.split()
            unit[key.strip()] = unit.get(key.strip(), []) + words if words else []
    return unit


def unreadable(config: Config, path: Path) -> str | None:
    """Why the agent that runs this configuration cannot read the file, or None if it can."""
    account = agent_account(config)
    return account.cannot_read(path) if account else None


def obstacles(config: Config) -> Iterator[str]:
    """Each file or folder of this configuration that its agent cannot use, with the fix."""
    if (account := agent_account(config)) is None:
        return
    folder, mqtt = config.path.parent, config.mqtt
    keys = "password_file", "ca_file", "cert_file", "key_file"
    files = {config.path: "the configuration"} | {getattr(mqtt, k): f"mqtt.{k}" for k in keys}
    for path, key in files.items():
        if path and (cause := account.cannot_read(path)):
            yield (
                f"The agent cannot read {key}, {path}: {cause}. Keep it in {folder}, readable by "
                f"the group {account.name}: `chgrp {account.name} FILE; chmod g+r FILE`."
            )
    for path, name in {asset.model: name for name, asset in config.assets.items()}.items():
        if cause := account.cannot_read(path):
            yield (
                f"The agent cannot read assets.{name}.model, {path}: {cause}. "
                f"`edge-agent model install {shlex.quote(str(path))}` makes a copy that it can."
            )
    if cause := account.cannot_write(state := config.agent.state_dir):
        yield (
            f"The agent cannot write to agent.state_dir, {state}: {cause}. Use the unit's "
            f"StateDirectory, or give {account.name} the folder and name it in ReadWritePaths."
        )


def share_with_agent(config: Config, copy: Path) -> None:
    """Let whoever can read the configuration read this file in a folder beside it.

    The umask and the user of the command then make no difference.
    """
    copy_permissions(config.path, copy)
    with suppress(OSError):
        folder, settings = copy.parent.stat(), config.path.stat()
        if not folder.st_mode & stat.S_IXOTH:
            readers = settings.st_mode & 0o444
            copy_permissions(config.path, copy.parent)
            copy.parent.chmod(stat.S_IMODE(folder.st_mode) | readers | readers >> 2)


def _read_unit(root: Path, instance: str | None) -> Unit:
    """The installed unit, with the changes that `systemctl edit` has made."""
    names = ["edge-agent.service"]
    if instance:
        names = ["edge-agent@.service", f"edge-agent@{instance}.service"]
    edits = {file.name: file for name in names for file in (root / UNITS).glob(f"{name}.d/*.conf")}
    files = [root / UNITS / names[0], *(edits[name] for name in sorted(edits))]
    try:
        texts = [file.read_text() for file in files]
    except (OSError, UnicodeDecodeError):
        return {}
    return parse_unit("\n".join(texts).replace("%i", instance or ""))


def _last(unit: Unit, setting: str) -> str:
    return (unit.get(setting) or [""])[-1]


def _both_ends(path: Path) -> tuple[Path, Path]:
    """A path as it is written, and with its symbolic links followed. The agent needs both."""
    return Path(os.path.abspath(path)), Path(os.path.realpath(path))  # noqa: PTH100


def _acl(path: Path) -> list[tuple[int, int, int]]:
    """The entries that `setfacl` has made: tag, permissions, and user or group."""
    with suppress(OSError, AttributeError):  # only Linux has getxattr
        return list(struct.iter_unpack("<HHI", os.getxattr(path, "system.posix_acl_access")[4:]))
    return []
