"""The configuration file, checked and turned into frozen values.

Each section is a class whose fields are its keys, so a new key is one new line. msgspec checks
their types and ranges. The keys of an asset's input are in `inputs`.
"""

import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from msgspec import Struct, defstruct, structs

from edge_agent.config.inputs import InputKeys, parse_input
from edge_agent.config.validation import (
    Flag,
    Number,
    Port,
    Seconds,
    Text,
    as_table,
    between,
    convert,
    one_of,
    read_section,
    refuse_unknown,
    whole,
)
from edge_agent.errors import UserError, did_you_mean
from edge_agent.inputs.settings import InputSettings, asset_place
from edge_agent.prognosis.alarm import AlarmRule

FORMAT = 1
MAX_ASSETS = 50_000
_MAX_NAME = 128
_SECTIONS = "agent", "mqtt", "sparkplug", "commands", "assets"


class AgentSettings(Struct, frozen=True):
    id: Text
    state_dir: Path = Path("state")
    max_store_mb: Annotated[float, between(1, 1e6)] = 512.0
    commit_interval: Annotated[float, between(0, 10)] = 0.05


class MqttSettings(Struct, frozen=True):
    host: Text = "127.0.0.1"
    port: Port = 1883
    prefix: Text = "rul"
    client_id: Text | None = None
    version: Annotated[str, one_of("auto", "5", "3.1.1")] = "auto"
    keepalive: Annotated[int, whole(1, 3600)] = 30
    username: Text | None = None
    password_file: Path | None = None
    tls: Flag = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)


class SparkplugSettings(Struct, frozen=True):
    group: Text
    primary_host: Text | None = None


class CommandSettings(Struct, frozen=True):
    reset: Flag = False


class AssetSettings(Struct, frozen=True, kw_only=True):
    model: Path
    previous_model: Path | None = None
    standby: Flag = False
    from_zero: Flag = False
    stale_after: Seconds | None = None
    max_gap: Annotated[float, between(1e-9, 1e15)] | None = None
    age_offset: Number = 0.0
    split: Annotated[str, one_of("auto", "none")] = "auto"
    # These two are no keys. They are made from the other keys of the same table.
    input: InputSettings
    alarm: AlarmRule


_AlarmKeys = defstruct("AlarmKeys", [(k.name, Number, k.default) for k in fields(AlarmRule)])
ASSET_KEYS = {
    key for kind in (AssetSettings, InputKeys, _AlarmKeys) for key in kind.__annotations__
} - {"input", "alarm"}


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
        raise UserError(f"{path} is not valid TOML: {error}. Correct that line.") from None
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
    refuse_unknown("", document.keys() - {"format"}, _SECTIONS)
    folder = path.parent
    agent = read_section(AgentSettings, "agent", document.get("agent", {}), folder)
    check_name("agent.id", agent.id)
    sparkplug = None
    if "sparkplug" in document:
        sparkplug = read_section(SparkplugSettings, "sparkplug", document["sparkplug"])
        check_name("sparkplug.group", sparkplug.group)
        if sparkplug.primary_host:
            check_name("sparkplug.primary_host", sparkplug.primary_host)
    assets = as_table("assets", document.get("assets", {}))
    if len(assets) > MAX_ASSETS:
        raise UserError(
            f"there are {len(assets):,} assets, and one agent serves {MAX_ASSETS:,} at most. "
            "Divide them among several instances."
        )
    return Config(
        path=path,
        agent=structs.replace(agent, state_dir=folder / agent.state_dir),
        mqtt=_mqtt(as_table("mqtt", document.get("mqtt", {})), folder),
        sparkplug=sparkplug,
        commands=read_section(CommandSettings, "commands", document.get("commands", {})),
        assets={name: _asset(name, table, folder) for name, table in assets.items()},
    )


def _check_format(version: object) -> None:
    """Checked first: a newer format would otherwise be refused for its unknown keys."""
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
    mqtt = read_section(MqttSettings, "mqtt", table, folder)
    for level in mqtt.prefix.split("/"):
        check_name("a level of mqtt.prefix", level)
    if "/" in mqtt.host or " " in mqtt.host or mqtt.host.count(":") == 1:
        raise UserError(
            'mqtt.host is more than a host. Give a name or an address alone, such as "10.0.0.5"; '
            "the port goes in mqtt.port."
        )
    for key, needed in ("password_file", "username"), ("key_file", "cert_file"):
        if key in table and needed not in table:
            raise UserError(f"mqtt.{key} is set and mqtt.{needed} is not. Set both.")
    if table.get("tls") is False and mqtt.encrypted:
        raise UserError("mqtt.tls is false, but a certificate is named. Remove one or the other.")
    return mqtt


def _asset(name: str, table: object, folder: Path) -> AssetSettings:
    check_name("an asset's name", name)
    place = asset_place(name)
    keys = as_table(place, table)
    refuse_unknown(place, keys, ASSET_KEYS)
    rule = structs.asdict(convert(_AlarmKeys, place, keys))
    try:
        alarm = AlarmRule(**rule)
    except UserError as error:
        raise UserError(f"{place}.{error}") from None
    parts = {"input": parse_input(name, keys), "alarm": alarm}
    return convert(AssetSettings, place, keys | parts, folder)
