"""Installing a model, and rolling it back."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from edge_agent.admin.access import read_only_store
from edge_agent.admin.comparison import ModelComparison, compare_models
from edge_agent.admin.permissions import share_with_agent, unreadable
from edge_agent.bundle.reader import read_model
from edge_agent.config.editing import as_written, editing
from edge_agent.config.schema import Config
from edge_agent.errors import UserError
from edge_agent.files import replacing
from edge_agent.prognosis.model import FittedModel
from edge_agent.text import listed


def load_for(config: Config, path: Path, names: Sequence[str]) -> FittedModel:
    """Load a model, and check that these assets' inputs fit it."""
    model = read_model(path)
    for name in names:
        config.assets[name].input.check(model.profile)
    return model


def keep_copy(config: Config, source: Path, checksum: str, content: bytes) -> Path:
    """Put a model beside the configuration, under a name that no other model can have."""
    copy = config.path.parent / "models" / f"{_base_name(source)}-{checksum}.rul"
    with suppress(OSError):  # writing will say what is wrong
        copy.parent.mkdir(exist_ok=True)
    with replacing(copy) as file:
        file.write(content)
    share_with_agent(config, copy)
    return copy


def within_reach(config: Config, path: Path, model: FittedModel) -> Path:
    """The model's own path if the agent can read it there, and otherwise that of a copy."""
    if unreadable(config, path):
        return keep_copy(config, path, model.checksum, path.read_bytes())
    return path


def install_model(
    config: Config, source: Path, names: Sequence[str], say: Callable[[str], None], *, force: bool
) -> tuple[Path, list[str]]:
    """Check a model, copy it beside the configuration, and point its assets to the copy.

    Returns the copy and the assets that have changed. No model file is ever overwritten by
    another, so going back is only a change of the configuration.
    """
    model = read_model(source)
    present = present_models(config)
    names = names or _default_assets(config, source, model, present)
    for name in names:
        settings = config.asset(name)
        settings.input.check(model.profile)
        _check_compatible(name, present.get(settings.model), model, source)
    changed = [
        name
        for name in names
        if (old := present.get(config.assets[name].model)) is None or old.checksum != model.checksum
    ]
    paths = {name: config.assets[name].model for name in changed}
    in_use = {name: present[path] for name, path in paths.items() if path in present}
    if in_use and _is_clearly_worse(config, in_use, model, say) and not force:
        raise UserError(
            f"{source} is clearly worse than the model in use, so it was not installed. Check how "
            "its data were cut, with `edge-train lives`. To install it all the same, add --force."
        )
    copy = keep_copy(config, source, model.checksum, source.read_bytes())
    with editing(config.path) as document:
        for name in names:
            keys = document["assets"][name]
            if name in changed:
                keys["previous_model"] = str(keys["model"])
            # Also where the model is the same: the agent may be unable to read the original.
            keys["model"] = as_written(copy, config.path)
    return copy, changed


def roll_back_model(config: Config, names: Sequence[str]) -> list[str]:
    """Swap `model` and `previous_model`. Returns the assets that have changed."""
    changed = {n: a.model for n, a in config.assets.items() if a.previous_model is not None}
    if not names and len(set(changed.values())) > 1:
        raise UserError(
            f"Assets with different models could go back: {listed(changed, 10)}. "
            "Say which with --asset."
        )
    if not names and not changed:
        raise UserError("No asset has a previous_model: `edge-agent model install` sets it.")
    users: dict[Path, list[str]] = {}
    for name in (names := list(dict.fromkeys(names or changed))):
        if (previous := config.asset(name).previous_model) is None:
            raise UserError(f"{name} has no previous_model. Use `edge-agent model install`.")
        users.setdefault(previous, []).append(name)
    restored: dict[str, str] = {}
    for previous, group in users.items():
        path = within_reach(config, previous, load_for(config, previous, group))
        restored |= dict.fromkeys(group, as_written(path, config.path))
    with editing(config.path) as document:
        for name in names:
            keys = document["assets"][name]
            keys["model"], keys["previous_model"] = restored[name], str(keys["model"])
    return names


def present_models(config: Config) -> dict[Path, FittedModel]:
    models = {}
    for path in {asset.model for asset in config.assets.values()}:
        with suppress(UserError):  # replacing a broken model is the way to fix it
            models[path] = read_model(path)
    return models


def _default_assets(
    config: Config, source: Path, model: FittedModel, present: dict[Path, FittedModel]
) -> list[str]:
    """The assets whose model has this file's name, or else the only ones with its columns."""
    assets = config.assets
    if same_name := [n for n, a in assets.items() if _base_name(a.model) == _base_name(source)]:
        return same_name
    inputs = set(model.profile.columns.inputs)
    alike = {p: m.checksum for p, m in present.items() if set(m.profile.columns.inputs) == inputs}
    names = [name for name, asset in assets.items() if asset.model in alike]
    if len(set(alike.values())) > 1:
        raise UserError(
            f"{source} could replace more than one model, in use by {listed(names, 10)}. "
            "Say for which assets it is, with --asset."
        )
    return names


def _is_clearly_worse(
    config: Config, in_use: Mapping[str, FittedModel], new: FittedModel, say: Callable[[str], None]
) -> bool:
    """Compare the models on the kept lives, and say how each did."""
    inputs = new.profile.columns.inputs
    if unkept := {n for m in in_use.values() for n in inputs if n not in m.profile.columns.inputs}:
        say(f"The kept readings lack {listed(sorted(unkept))}, so the models were not compared.")
        return False
    for name, old in in_use.items():
        counts_age = config.assets[name].input.counts_age
        if counts_age(old.profile) != counts_age(new.profile):
            say("The models differ in whether stops count as age, so they were not compared.")
            return False
    try:
        with read_only_store(config) as store:
            found = compare_models(config, store, in_use, new) if store else ModelComparison()
    except UserError as error:
        say(f"The models were not compared. {error}")
        return False
    say("\n".join(found.lines()))
    return found.new_is_clearly_worse


def _check_compatible(name: str, old: FittedModel | None, new: FittedModel, source: Path) -> None:
    """The new model will be given the readings that were kept for the old."""
    if old is None:
        return
    was, now = old.profile, new.profile
    if was.time_unit.casefold() != now.time_unit.casefold():
        cause = f'counts age in "{now.time_unit}", and {name} in "{was.time_unit}"'
    elif {was.columns.dated, now.columns.dated} == {True, False}:
        cause = f"and the model of {name} differ in whether time is a date or a number"
    elif (
        was.columns.readings
        and now.columns.readings
        and not set(was.columns.readings) & set(now.columns.readings)
    ):
        cause = f"uses none of the readings of {name} ({', '.join(was.columns.readings)})"
    else:
        return
    raise UserError(
        f"{source} {cause}, so it cannot take over. Fit it with the same columns and "
        f"--time-unit; or set assets.{name}.model with `config set`, and reset the asset."
    )


def _base_name(path: Path) -> str:
    """`pump` for pump.rul and for its installed copy, pump-0123456789ab.rul."""
    return re.sub(r"-[0-9a-f]{12}$", "", path.stem)
