"""Installing and removing the files of `firmware_config`."""

import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.resources import files
from pathlib import Path

from edge_agent.admin.permissions import SETTINGS, UNITS, parse_unit, unit_account
from edge_agent.config.editing import default_config
from edge_agent.errors import UserError
from edge_agent.files import replacing

_ACCOUNT = Path("etc/sysusers.d/edge-agent.conf")
_USUAL_PROGRAM = "/opt/edge-agent/bin/edge-agent"
_FOR_AN_INSTANCE = {
    "Description=Remaining useful life agent": "Description=Remaining useful life agent %i",
    "/etc/edge-agent/agent.toml": "/etc/edge-agent/%i.toml",
    "/etc/edge-agent/mqtt-password": "/etc/edge-agent/%i.mqtt-password",
    "StateDirectory=edge-agent": "StateDirectory=edge-agent-%i",
}


def program() -> Path:
    """The `edge-agent` that is running now."""
    beside = Path(sysconfig.get_path("scripts"), "edge-agent")
    return beside if beside.exists() else Path(sys.argv[0]).absolute()


def unusable_program() -> str | None:
    """Why the service could not run this installation, and what to do. None if it could."""
    account = unit_account(parse_unit(_shipped("edge-agent.service")))
    for path in program(), Path(sys.executable), Path(__file__):
        if cause := account.cannot_read(path):
            return (
                f"The service may not read {path}: {cause}. "
                "Install the agent under /opt/edge-agent, with umask 022."
            )
    return None


def install(root: Path, gateway: str, instance: str | None) -> list[Path]:
    """Rewrite the units, and the settings where there are none. Returns what was written."""
    if instance is not None and (
        instance == "agent" or not re.fullmatch(r"\w[\w-]*", instance, re.A)
    ):
        raise UserError(
            f'"{instance}" cannot name an instance. Use letters, digits, _ and -, and not "agent".'
        )
    unit = template = _shipped("edge-agent.service").replace(_USUAL_PROGRAM, _quoted(program()))
    for single, several in _FOR_AN_INSTANCE.items():
        template = template.replace(single, several)
    ending = f"-{instance}" if instance else ""
    config = SETTINGS / f"{instance or 'agent'}.toml"
    settings = {"agent.id": gateway + ending, "agent.state_dir": f"/var/lib/edge-agent{ending}"}
    managed = {
        UNITS / "edge-agent.service": unit,
        UNITS / "edge-agent@.service": template,
        _ACCOUNT: _shipped("edge-agent.sysusers"),
    }
    editable = {
        config: default_config(config, dict(settings)),
        SETTINGS / "mosquitto.acl": _shipped("mosquitto.acl").replace("gw1", gateway),
    }
    wanted = managed | {path: text for path, text in editable.items() if not (root / path).exists()}
    for path, text in wanted.items():
        try:
            for folder in reversed((root / path).parents):
                if not folder.is_dir():
                    folder.mkdir()
                    folder.chmod(0o755)  # whatever the umask: the service must get through
        except OSError as error:
            raise _cannot_change(error) from None
        with replacing(root / path) as file:
            file.write(text.encode())
        (root / path).chmod(0o644)
    return [root / path for path in wanted]


def uninstall(root: Path) -> list[Path]:
    """Remove the units. Settings, models, state and the user stay."""
    units = root / UNITS
    managed = [units / "edge-agent.service", units / "edge-agent@.service", root / _ACCOUNT]
    managed += [
        *units.glob("*.wants/edge-agent.service"),
        *units.glob("*.wants/edge-agent@*.service"),
    ]
    present = [path for path in managed if path.is_symlink() or path.exists()]
    try:
        for path in present:
            path.unlink()
    except OSError as error:
        raise _cannot_change(error) from None
    return present


def require_systemd() -> None:
    if shutil.which("systemctl") is None or not Path("/run/systemd/system").is_dir():
        raise UserError(
            "systemd does not run here. Start `edge-agent run` from this system's own service "
            "manager, or write the files under a folder with --root."
        )


def system(*command: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise UserError(f"`{' '.join(command)}` failed: {done.stderr.strip()} Run this with sudo.")


def _shipped(name: str) -> str:
    return files("firmware_config").joinpath(name).read_text()


def _quoted(path: Path) -> str:
    text = str(path).replace("%", "%%")
    return f'"{text}"' if " " in text else text


def _cannot_change(error: OSError) -> UserError:
    return UserError(f"Cannot change {error.filename}: {error.strerror}. Run this with sudo.")
