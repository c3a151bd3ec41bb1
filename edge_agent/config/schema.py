"""The configuration file, checked and turned into frozen values.

Each section is a dataclass whose fields are its keys, so a new key is one new line.
"""

import math
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar, get_args

from edge_agent.config.inputs import INPUT_KEYS, parse_input
from edge_agent.errors import UserError, did_you_mean
from edge_agent.inputs.section import Section
from edge_agent.inputs.settings import InputSettings
from edge_agent.prognosis.alarm import AlarmRule

FORMAT = 1
MAX_ASSETS = 50_000
_MAX_NAME = 128
_SECTIONS = "agent", "mqtt", "sparkplug", "commands", "assets"

_Section = TypeVar("_Section")
_KINDS = {str: "text in quotes", Path: "a path in quotes", int: "a whole number"}
_KINDS |= {float: "a number", bool: "true or false"}


def _between(default: float | None, low: float, high: float) -> Any:
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True, kw_only=True)
class AgentSettings:
    id: str
    state_dir: Path = Path("state")
    max_store_mb: float = _between(512.0, 1, 1e6)
    commit_interval: float = _between(0.05, 0, 10)


@dataclass(frozen=True, kw_only=True)
class MqttSettings:
    host: str = "127.0.0.1"
    port: int = _between(1883, 1, 65535)
    prefix: str = "rul"
    client_id: str | None = None
    version: str = "auto"
    keepalive: int = _between(30, 1, 3600)
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)


@dataclass(frozen=True, kw_only=True)
class SparkplugSettings:
    group: str
    primary_host: str | None = None


@dataclass(frozen=True, kw_only=True)
class CommandSettings:
    reset: bool = False


@dataclass(frozen=True, kw_only=True)
class AssetSettings:
    model: Path
    previous_model: Path | None = None
    standby: bool = False
    from_zero: bool = False
    stale_after: float | None = field(default=None, metadata={"duration": True})
    max_gap: float | None = _between(None, 1e-9, 1e15)
    age_offset: float = _between(0.0, -1e15, 1e15)
    input: InputSettings
    alarm: AlarmRule


@dataclass(frozen=True, kw_only=True)
class Config:
    path: Path
    agent: AgentSettings
    mqtt: MqttSettings
    sparkplug: SparkplugSettings | None
    commands: CommandSettings
    assets: Mapping[str, AssetSettings]

    @property
    def client_id(self) -> str:
        return self.mqtt.client_id or f"{self.mqtt.prefix}-{self.agent.id}".replace("/", "-")

    @property
    def health_topic(self) -> str:
        return f"{self.mqtt.prefix}/{self.agent.id}/health"

    def asset_topic(self, asset: str, kind: str = "rul") -> str:
        return f"{self.mqtt.prefix}/{self.agent.id}/{asset}/{kind}"

    def asset(self, name: str) -> AssetSettings:
        if name not in self.assets:
            raise no_such_asset(self.path, name, self.assets)
        return self.assets[name]


def no_such_asset(path: Path, name: str, known: Iterable[str]) -> UserError:
    return UserError(
        f'{path} has no asset "{name}".{did_you_mean(name, known)} '
        "`edge-agent asset list` shows them all."
    )


def load_config(path: Path) -> Config:
    return parse_config(read_config_text(path), path)


def read_config_text(path: Path) -> str:
    try:
        return path.read_bytes().decode("utf-8-sig")
    except FileNotFoundError:
        raise UserError(
            f"There is no configuration at {path}. Name one with --config or EDGE_AGENT_CONFIG, "
            "or make one with `edge-agent init`."
        ) from None
    except OSError as error:
        raise UserError(
            f"Cannot read {path}: {error.strerror}. Name a file that you may read, or use sudo."
        ) from error
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def parse_config(text: str, path: Path) -> Config:
    """Check `text`, the content of `path`. The files that it names are not opened."""
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path} is not valid TOML: {error}. Mend that line.") from None
    return check_document(document, path)


def check_document(document: dict[str, Any], path: Path) -> Config:
    try:
        return _config(document, path.absolute())
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def check_name(what: str, name: str) -> None:
    """A name becomes one level of a topic, and must not be able to become anything else."""
    unprintable = any(unicodedata.category(letter).startswith("C") for letter in name)
    if (
        not 0 < len(name) <= _MAX_NAME
        or name != name.strip()
        or name.startswith("$")
        or unprintable
        or set(name) & set("/+#")
    ):
        raise UserError(
            f"{what} is {name!r:.150}, which cannot be a level of an MQTT topic. Use 1 to "
            f"{_MAX_NAME} printable characters: no / + or #, no $ first and no space at either end."
        )


def _config(document: dict[str, Any], path: Path) -> Config:
    _check_format(document.get("format", 1))
    _refuse_unknown("", document.keys() - {"format"}, _SECTIONS)
    folder = path.parent
    agent = _section(AgentSettings, "agent", document.get("agent", {}), folder)
    check_name("agent.id", agent.id)
    sparkplug = None
    if "sparkplug" in document:
        sparkplug = _section(SparkplugSettings, "sparkplug", document["sparkplug"], folder)
        check_name("sparkplug.group", sparkplug.group)
        if sparkplug.primary_host:
            check_name("sparkplug.primary_host", sparkplug.primary_host)
    assets = _table("assets", document.get("assets", {}))
    if len(assets) > MAX_ASSETS:
        raise UserError(
            f"there are {len(assets):,} assets, and one agent serves {MAX_ASSETS:,} at most. "
            "Share them out among several instances."
        )
    return Config(
        path=path,
        agent=agent,
        mqtt=_mqtt(_table("mqtt", document.get("mqtt", {})), folder),
        sparkplug=sparkplug,
        commands=_section(CommandSettings, "commands", document.get("commands", {}), folder),
        assets={name: _asset(name, table, folder) for name, table in assets.items()},
    )


def _check_format(version: object) -> None:
    """First of all: a newer format would otherwise be refused for its unknown keys."""
    if type(version) is not int or version < 1:
        raise UserError(
            f"format is {version!r:.60}. Above the first section it is the version of this file: "
            f"set it to {FORMAT}. An asset's format goes in the asset's section."
        )
    if version > FORMAT:
        raise UserError(
            f"it has the newer format {version}, and this release reads up to {FORMAT}. "
            "Upgrade rul-edge-agent."
        )


def _mqtt(table: dict[str, Any], folder: Path) -> MqttSettings:
    if "password" in table:
        raise UserError(
            "mqtt.password is not read, because too many people can see this file. "
            "Put the password in a file of its own, and name that in mqtt.password_file."
        )
    mqtt = _section(MqttSettings, "mqtt", table, folder)
    for level in mqtt.prefix.split("/"):
        check_name("a level of mqtt.prefix", level)
    if "/" in mqtt.host or " " in mqtt.host or mqtt.host.count(":") == 1:
        raise UserError(
            'mqtt.host is more than a host. Give a name or an address alone, such as "10.0.0.5"; '
            "the port goes in mqtt.port."
        )
    if mqtt.version not in ("auto", "5", "3.1.1"):
        raise UserError(f'mqtt.version is "{mqtt.version}". Give "auto", "5" or "3.1.1".')
    for key, needed in ("password_file", "username"), ("key_file", "cert_file"):
        if key in table and needed not in table:
            raise UserError(f"mqtt.{key} is set and mqtt.{needed} is not. Set both.")
    if table.get("tls") is False and mqtt.encrypted:
        raise UserError("mqtt.tls is false, but a certificate is named. Remove one or the other.")
    return mqtt


def _asset(name: str, table: object, folder: Path) -> AssetSettings:
    check_name("an asset's name", name)
    place = f"assets.{name}"
    keys = _table(place, table)
    _refuse_unknown(place, keys, _ASSET_KEYS)
    rule = _values(AlarmRule, place, keys, folder)
    try:
        alarm = AlarmRule(**rule)
    except UserError as error:
        raise UserError(f"{place}.{error}") from None
    own = _values(AssetSettings, place, keys, folder)
    return AssetSettings(**own, input=parse_input(name, keys), alarm=alarm)


def _section(kind: type[_Section], place: str, table: object, folder: Path) -> _Section:
    keys = _table(place, table)
    _refuse_unknown(place, keys, [key.name for key in _keys(kind)])
    return kind(**_values(kind, place, keys, folder))


def _keys(kind: type) -> list[Field[Any]]:
    return [key for key in fields(kind) if _plain_type(key) in _KINDS]


def _plain_type(key: Field[Any]) -> Any:
    return (get_args(key.type) or [key.type])[0]


def _values(kind: type, place: str, table: dict[str, Any], folder: Path) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key in _keys(kind):
        if "duration" in key.metadata:
            values[key.name] = Section(place, table).duration(key.name)
        elif key.name in table:
            values[key.name] = _value(f"{place}.{key.name}", key, table[key.name])
        elif key.default is MISSING:
            raise UserError(f'{place}.{key.name} is missing. Add {key.name} = "..." to [{place}].')
        if isinstance(path := values.get(key.name, key.default), Path):
            values[key.name] = folder / path
    return values


def _value(place: str, key: Field[Any], value: Any) -> Any:
    kind = _plain_type(key)
    written = {Path: (str,), float: (int, float)}.get(kind, (kind,))
    if type(value) not in written or value == "" or (type(value) is str and "\0" in value):
        raise UserError(f"{place} is {value!r:.60}. Give {_KINDS[kind]}.")
    if kind in (int, float):
        low, high = key.metadata.get("range", (-1e15, 1e15))
        if not low <= value <= high or not math.isfinite(value):
            raise UserError(f"{place} is {value}. Give {_KINDS[kind]} from {low:g} to {high:g}.")
    return kind(value)


def _table(place: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise UserError(f"{place} must be a section. Put its keys under the line [{place}].")
    return value


def _refuse_unknown(place: str, keys: Iterable[str], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            what = f'[{place}] has no key "{key}"' if place else f'there is no section "{key}"'
            raise UserError(
                f"{what}.{did_you_mean(key, known)} Use one of: {', '.join(sorted(known))}."
            )


_ASSET_KEYS = INPUT_KEYS | {key.name for key in _keys(AssetSettings) + _keys(AlarmRule)}
