"""Moving assets to another gateway. Either half can be run again after any interruption."""

import shutil
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from edge_agent.admin.access import read_only_store, send_command
from edge_agent.admin.models import keep_copy
from edge_agent.assets import transfer_file
from edge_agent.assets.state import AssetState, load_states
from edge_agent.bundle.reader import parse_model, read_model
from edge_agent.config.editing import as_written, check_edit, editing, section
from edge_agent.config.schema import Config, no_such_asset, read_config_text
from edge_agent.errors import UserError
from edge_agent.files import check_writable, replacing
from edge_agent.service import control

_NOT_MOVED = "previous_model", "standby"


def move_out(config: Config, names: Sequence[str], output: Path) -> int:
    """Stop serving the assets, write their file, and take them out of the configuration.

    Returns how many readings the file holds.
    """
    check_writable(output)
    if output.is_file():
        _refuse_to_overwrite(output, names)
    with read_only_store(config) as store:
        states = load_states(store, store.key_values()) if store else {}
    written = tomllib.loads(read_config_text(config.path)).get("assets", {})
    sections = {name: _section(config, name, written, states.get(name)) for name in names}
    models = {name: config.path.parent / keys["model"] for name, keys in sections.items()}
    for path in set(models.values()):
        read_model(path)

    send_command(config, {"do": "move-out", "sections": sections}, names)
    try:
        with read_only_store(config) as store, replacing(output) as file:
            assert store is not None
            readings = transfer_file.write(store, models, file)
    except UserError as error:
        raise UserError(f"{error} Then run this again: the assets have stopped here.") from None
    with editing(config.path) as document:
        for name in names:
            section(document, "assets").pop(name, None)
    return readings


def _section(
    config: Config, name: str, written: dict[str, Any], state: AssetState | None
) -> dict[str, Any]:
    if state and state.moves.away:
        if state.moves.section is None:
            raise UserError(f"{name} is on another gateway. Run move-out there.")
        return state.moves.section
    if name not in written:
        if state:
            raise UserError(f"{name} was removed. Add it again, and then move it out.")
        raise no_such_asset(config.path, name, written)
    return {key: value for key, value in written[name].items() if key not in _NOT_MOVED}


def _refuse_to_overwrite(output: Path, names: Sequence[str]) -> None:
    """Only a file of the same assets may be written again."""
    try:
        with transfer_file.opened(output) as earlier:
            others = earlier.assets.keys() - set(names)
    except UserError:
        return
    if others:
        raise UserError(f"{output} holds {min(others)}, which would be lost. Name another file.")


def move_in(config: Config, file: Path) -> dict[str, bool]:
    """Import a file's assets. For each, whether it is new here; False if this was done before."""
    with transfer_file.opened(file) as moved:
        copies: dict[str, Path] = {}
        for name, asset in moved.assets.items():
            if asset.model not in copies:
                content = moved.read(asset.model)
                model = parse_model(content, f"The model of {name} in {file}")
                source = Path(asset.section["model"])
                copies[asset.model] = keep_copy(config, source, model.checksum, content)
        sections = {
            name: asset.section | {"model": as_written(copies[asset.model], config.path)}
            for name, asset in moved.assets.items()
        }
    check_edit(config.path, {"assets": sections})

    folder = config.agent.state_dir
    try:
        control.make_folder(folder)
        # The agent's sandbox sees little but its own folder.
        with tempfile.NamedTemporaryFile(dir=folder, prefix="import-") as copy:
            shutil.copyfile(file, copy.name)
            Path(copy.name).chmod(0o644)
            command = {"do": "move-in", "file": Path(copy.name).name}
            imported = send_command(config, command, sections)["arrived"]
    except OSError as error:
        raise control.unusable(folder, error) from error
    with editing(config.path) as document:
        for name, keys in sections.items():
            if name in imported or name not in config.assets or config.assets[name].standby:
                section(document, "assets")[name] = keys
    return {name: name in imported for name in sections}
