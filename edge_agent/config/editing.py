"""Changing the configuration from the command line: comments stay, and a bad result is refused."""

import fcntl
import os
import tomllib
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomlkit
from msgspec.structs import asdict
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Item, Key, Table, Whitespace

from edge_agent.config.schema import (
    Config,
    check_document,
    load_config,
    parse_config,
    read_config_text,
)
from edge_agent.errors import UserError, did_you_mean
from edge_agent.files import check_writable, replacing

Document = MutableMapping[str, Any]


@contextmanager
def editing(path: Path) -> Iterator[Document]:
    """The file's content, to change in place. It is written back if it is then valid."""
    read_config_text(path)
    with _locked(path):
        text = read_config_text(path)
        try:
            document = tomlkit.parse(text.replace("\r\n", "\n"))
        except TOMLKitError as error:
            raise UserError(f"{path} is not valid TOML: {error}. Correct that line.") from None
        yield document
        changed = tomlkit.dumps(document)
        parse_config(changed, path)
        with replacing(path) as file:
            file.write((changed.replace("\n", "\r\n") if "\r\n" in text else changed).encode())


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Lock the file, so that two commands that edit it at once do not undo each other."""
    while True:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if os.fstat(file.fileno()).st_ino == path.stat().st_ino:  # not replaced meanwhile
                yield
                return


def check_edit(path: Path, sections: dict[str, dict[str, Any]]) -> None:
    """Refuse now what `editing` would refuse later: these tables, in place of any of their name."""
    check_writable(path)
    document = tomllib.loads(read_config_text(path))
    for name, tables in sections.items():
        document[name] = document.get(name, {}) | tables
    check_document(document, path)


def default_config(path: Path, settings: dict[str, object]) -> str:
    """The commented default, with `settings`, such as {"agent.id": "gw1"}, filled in."""
    document = tomlkit.parse(files("firmware_config").joinpath("agent.toml").read_text())
    for key, value in settings.items():
        put(document, key, value)
    parse_config(text := tomlkit.dumps(document), path)
    return text


def create_config(path: Path, settings: dict[str, object]) -> None:
    if path.exists():
        raise UserError(
            f"{path} is already there. Change it with `edge-agent config set`, "
            "or name a new file with --config."
        )
    text = default_config(path, settings)
    with suppress(OSError):  # writing will say what is wrong
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(text.encode())


def get_value(path: Path, key: str) -> object:
    """What the file says, or else the default."""
    config = load_config(path)
    value: Any = _with_defaults(tomllib.loads(read_config_text(path)), config)
    for level in _levels(key):
        known = value if isinstance(value, dict) else {}
        if level not in known:
            raise UserError(
                f'{path} has no key "{key}".{did_you_mean(level, known)} '
                "Keys are written section.key, as in mqtt.host or assets.pump7.topic."
            )
        value = known[level]
    if value is None:
        raise UserError(f"{key} is not set in {path}. Set it with `edge-agent config set`.")
    return value


def set_value(path: Path, key: str, text: str) -> None:
    """`text` is a TOML value, such as 8883 or true; or plain text, where the key takes that."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = text
    try:
        with editing(path) as document:
            put(document, key, value)
    except UserError as refusal:
        try:
            with editing(path) as document:
                put(document, key, text)
        except UserError:
            raise refusal from None


def unset_value(path: Path, key: str) -> None:
    *sections, last = _levels(key)
    with editing(path) as document:
        table = section(document, *sections)
        if last not in table:
            raise UserError(f"{path} does not set {key}.{did_you_mean(last, table)}")
        del table[last]


def put(document: Document, key: str, value: object) -> None:
    *sections, last = _levels(key)
    table = section(document, *sections)
    tail = _cut_tail(table) if isinstance(table, Table) and last not in table else []
    table[last] = value
    if isinstance(table, Table):
        table.value.body.extend(tail)


def _cut_tail(table: Table) -> list[tuple[Key | None, Item]]:
    """Take off a section's last blank line and the comments below it, which head the next."""
    body, start = table.value.body, None
    for index in reversed(range(len(body))):
        if body[index][0] is not None:
            break
        if isinstance(body[index][1], Whitespace):
            start = index
    return [] if start is None else [body.pop(start) for _ in body[start:]]


def section(document: Document, *levels: str) -> Document:
    """The table at this place, made if need be."""
    for level in levels:
        if level not in document:
            inline = isinstance(document, InlineTable)
            document[level] = (
                tomlkit.inline_table() if inline else tomlkit.table(level == "assets" or None)
            )
        document = document[level]
        if not isinstance(document, MutableMapping):
            raise UserError(f"{level} is a key, not a section. Nothing can be set under it.")
    return document


def as_written(file: Path, config: Path) -> str:
    """A path for the configuration: relative where the file lies under its folder."""
    file, folder = Path(os.path.abspath(file)), Path(os.path.abspath(config)).parent  # noqa: PTH100
    return str(file.relative_to(folder) if file.is_relative_to(folder) else file)


def _levels(key: str) -> list[str]:
    """Split at dots, except inside quotes, as in assets."pump 7.a".topic."""
    if '"' not in key and "'" not in key:
        return key.split(".")
    try:
        node, levels = tomllib.loads(f"{key} = 0"), []
    except tomllib.TOMLDecodeError:
        raise UserError(f"{key} is not a key. Write section.key, as in mqtt.host.") from None
    while isinstance(node, dict):
        level, node = next(iter(node.items()))
        levels.append(level)
    return levels


def _with_defaults(written: dict[str, Any], config: Config) -> dict[str, Any]:
    mqtt = asdict(config.mqtt) | {"client_id": config.client_id, "tls": config.mqtt.encrypted}
    written["mqtt"] = mqtt | written.get("mqtt", {})
    written.setdefault("format", 1)
    written["commands"] = asdict(config.commands)
    written["agent"] = asdict(config.agent) | {"state_dir": "state"} | written["agent"]
    assets = written.setdefault("assets", {})
    for name, asset in config.assets.items():
        own = {key: value for key, value in asdict(asset).items() if key not in ("input", "alarm")}
        assets[name] = own | vars(asset.alarm) | {"format": asset.input.format} | assets[name]
    return written
