"""What the operator's commands do to an agent, whether it runs or not."""

import re
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from edge_agent.errors import UserError
from edge_agent.files import replacing
from edge_agent.inputs.modbus import missing_library
from edge_agent.service import control
from edge_agent.service.client import check_secrets
from edge_agent.service.config import Config
from edge_agent.service.editing import as_written, editing
from edge_agent.service.salvage import open_store
from edge_agent.service.status import store_errors

if TYPE_CHECKING:
    from edge_agent.prognosis.model import Model


def reload_agent(config: Config) -> list[str] | None:
    """Have a running agent read its configuration again. Its problems then; None if none runs."""
    reply = control.ask(config.agent.state_dir, {"do": "reload"})
    return None if reply is None else list(reply["problems"])


def faults(config: Config, *, load_models: bool) -> Iterator[str]:
    """What is wrong with the files that a valid configuration names."""
    try:
        check_secrets(config.mqtt)
    except UserError as error:
        yield str(error)
    if any(asset.input.modbus for asset in config.assets.values()) and (gap := missing_library()):
        yield gap
    users: dict[Path, list[str]] = {}
    for name, asset in config.assets.items():
        users.setdefault(asset.model, []).append(name)
    for path, names in users.items():
        try:
            if load_models:
                _check_model(config, path, names)
            else:
                _check_archive(path)
        except UserError as error:
            yield f"assets.{names[0]}.model: {error}"


def _check_archive(path: Path) -> None:
    try:
        with path.open("rb") as file:
            whole = zipfile.is_zipfile(file)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not whole:
        raise UserError(f"{path} is cut short or is not a model file. Copy it again.")


def _check_model(config: Config, path: Path, names: Sequence[str]) -> "Model":
    from edge_agent.bundle.reader import load_model

    model = load_model(path)
    for name in names:
        config.assets[name].input.check(model.profile)
    return model


def reset_asset(config: Config, name: str, *, failed: bool, from_zero: bool) -> control.Json:
    """Begin a new life. Returns the old one's `life`, `age` and `failed`."""
    settings, folder = config.asset(name), config.agent.state_dir
    request = {"do": "reset", "asset": name, "failed": failed, "from_zero": from_zero}
    deadline = time.monotonic() + 10
    while (reply := control.ask(folder, request)) is None:
        from edge_agent.service.keeper import Keeper

        try:
            with (
                control.claim(folder, 0),
                store_errors(folder),
                closing(open_store(folder)) as store,
            ):
                keeper = Keeper(store, config.agent)
                keeper.roster.configure({name: settings})
                ended = keeper.roster.reset(name, failed=failed, from_zero=from_zero)
                if not keeper.commit():
                    raise UserError(keeper.health.problems["the store"])
                return ended
        except control.Busy:  # an agent is starting or stopping
            if time.monotonic() > deadline:
                raise
    return reply


def install_model(config: Config, source: Path, names: Sequence[str]) -> tuple[Path, list[str]]:
    """Check a model, copy it beside the configuration, and point its assets to the copy.

    Returns the copy and the assets that have changed. No model file is ever overwritten by
    another, so going back is only a change of the configuration.
    """
    model = _check_model(config, source, ())
    present = _present_models(config)
    names = names or _natural_users(config, source, model, present)
    for name in names:
        settings = config.asset(name)
        settings.input.check(model.profile)
        _check_succession(name, present.get(settings.model), model, source)
    names = [
        name
        for name in names
        if (old := present.get(config.assets[name].model)) is None or old.checksum != model.checksum
    ]
    copy = config.path.parent / "models" / f"{_family(source)}-{model.checksum}.rul"
    with suppress(OSError):  # writing will say what is wrong
        copy.parent.mkdir(exist_ok=True)
    content = source.read_bytes()
    with replacing(copy) as file:
        file.write(content)
    with editing(config.path) as document:
        for name in names:
            keys = document["assets"][name]
            keys["previous_model"] = str(keys["model"])
            keys["model"] = as_written(copy, config.path)
    return copy, names


def roll_back_model(config: Config, names: Sequence[str]) -> list[str]:
    """Swap `model` and `previous_model`. Returns the assets that have changed."""
    changed = {n: a.model for n, a in config.assets.items() if a.previous_model is not None}
    if not names and len(set(changed.values())) > 1:
        raise UserError(
            f"Assets with different models could go back: {_some(list(changed))}. "
            "Say which with --asset."
        )
    if not names and not changed:
        raise UserError("No asset has a previous_model: `edge-agent model install` sets it.")
    users: dict[Path, list[str]] = {}
    for name in (names := list(dict.fromkeys(names or changed))):
        if (previous := config.asset(name).previous_model) is None:
            raise UserError(f"{name} has no previous_model. Use `edge-agent model install`.")
        users.setdefault(previous, []).append(name)
    for previous, group in users.items():
        _check_model(config, previous, group)
    with editing(config.path) as document:
        for name in names:
            keys = document["assets"][name]
            keys["model"], keys["previous_model"] = str(keys["previous_model"]), str(keys["model"])
    return names


def _present_models(config: Config) -> dict[Path, "Model"]:
    models = {}
    for path in {asset.model for asset in config.assets.values()}:
        with suppress(UserError):  # replacing a broken model is the way to mend it
            models[path] = _check_model(config, path, ())
    return models


def _natural_users(
    config: Config, source: Path, model: "Model", present: dict[Path, "Model"]
) -> list[str]:
    """The assets whose model has this file's name, or else the only ones with its columns."""
    assets = config.assets
    if namesakes := [n for n, a in assets.items() if _family(a.model) == _family(source)]:
        return namesakes
    inputs = set(model.profile.columns.inputs)
    alike = {p: m.checksum for p, m in present.items() if set(m.profile.columns.inputs) == inputs}
    names = [name for name, asset in assets.items() if asset.model in alike]
    if len(set(alike.values())) > 1:
        raise UserError(
            f"{source} could replace more than one model, in use by {_some(names)}. "
            "Say for which assets it is, with --asset."
        )
    return names


def _check_succession(name: str, old: "Model | None", new: "Model", source: Path) -> None:
    """The new model will be given the readings that were kept for the old."""
    if old is None:
        return
    was, now = old.profile, new.profile
    if was.time_unit.casefold() != now.time_unit.casefold():
        cause = f'counts age in "{now.time_unit}", and {name} in "{was.time_unit}"'
    elif {was.columns.dated, now.columns.dated} == {True, False}:
        cause = f"and the model of {name} differ in whether time is a date or a number"
    elif not set(was.columns.readings) & set(now.columns.readings):
        cause = f"uses none of the readings of {name} ({', '.join(was.columns.readings)})"
    else:
        return
    raise UserError(
        f"{source} {cause}, so it cannot take over. Fit it with the same columns and "
        f"--time-unit; or set assets.{name}.model with `config set`, and reset the asset."
    )


def _family(path: Path) -> str:
    """`pump` for pump.rul and for its installed copy, pump-0123456789ab.rul."""
    return re.sub(r"-[0-9a-f]{12}$", "", path.stem)


def _some(names: list[str]) -> str:
    return ", ".join(names[:10]) + (" and more" if len(names) > 10 else "")
