"""What is wrong with the files that a valid configuration names."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

from edge_agent.admin.permissions import obstacles
from edge_agent.config.schema import Config
from edge_agent.errors import UserError
from edge_agent.inputs.settings import asset_place
from edge_agent.protocols.modbus.poller import library_problem
from edge_agent.protocols.mqtt.client import Broker, check_secrets


def faults(config: Config, *, load_models: bool) -> Iterator[str]:
    yield from obstacles(config)
    try:
        check_secrets(Broker.of(config.mqtt))
    except UserError as error:
        yield str(error)
    if any(asset.input.modbus for asset in config.assets.values()) and (fix := library_problem()):
        yield fix
    users: dict[Path, list[str]] = {}
    for name, asset in config.assets.items():
        users.setdefault(asset.model, []).append(name)
    for path, names in users.items():
        try:
            if load_models:
                from edge_agent.admin.models import load_for

                load_for(config, path, names)
            else:
                _check_archive(path)
        except UserError as error:
            yield f"{asset_place(names[0])}.model: {error}"


def _check_archive(path: Path) -> None:
    try:
        with path.open("rb") as file:
            is_zip = zipfile.is_zipfile(file)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not is_zip:
        raise UserError(f"{path} is cut short or is not a model file. Copy it again.")
