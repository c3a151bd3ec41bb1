"""Commands from SCADA: parsing, the check for repeats, and the reply."""

import json
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from edge_agent.errors import UserError, did_you_mean
from edge_agent.text import printable

Result = Literal["done", "repeat", "refused"]

_EXAMPLE = '{"command": "reset", "id": "WO-4711"}'
_KEYS = ("command", "id", "failed", "from_zero")
_LONGEST, _LONGEST_ID = 4096, 128
_IDS_KEPT = 100
_DOUBLE_CLICK = 60.0


class Command(NamedTuple):
    """A request to begin an asset's new life."""

    id: str
    failed: bool = False
    from_zero: bool | None = None
    """None: as the configuration says."""


class Reply(NamedTuple):
    asset: str
    id: str | None
    result: Result
    detail: str

    def encode(self) -> bytes:
        return json.dumps({"schema": 1, **self._asdict()}, separators=(",", ":")).encode()


class BadCommand(UserError):
    def __init__(self, message: str, command_id: str | None = None) -> None:
        super().__init__(printable(message))
        self.id = command_id


def parse_command(payload: bytes) -> Command:
    try:
        fields = json.loads(payload) if len(payload) <= _LONGEST else None
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise BadCommand(f"A command is a small JSON object, such as {_EXAMPLE}.")
    name = str(fields["id"]) if type(fields.get("id")) in (str, int) else ""
    if not 0 < len(name) <= _LONGEST_ID or not name.isprintable():
        raise BadCommand(
            f'Give the command an "id" of up to {_LONGEST_ID} characters that no earlier one '
            f"had, so that a repeat can be recognised: {_EXAMPLE}."
        )
    for key, value in fields.items():
        if key not in _KEYS:
            raise BadCommand(f'A command has no key "{key:.40}".{did_you_mean(key, _KEYS)}', name)
        if key in ("failed", "from_zero") and not isinstance(value, bool):
            raise BadCommand(f'"{key}" is {value!r:.40}. Send true or false.', name)
    if fields.get("command") != "reset":
        raise BadCommand(f'The only command is "reset": {_EXAMPLE}.', name)
    return Command(name, fields.get("failed", False), fields.get("from_zero"))


@dataclass
class CommandHistory:
    """The commands that one asset has had. Saved in the transaction that executes them."""

    ids: list[str] = field(default_factory=list)
    at: float | None = None
    """The steady time of the last reset by a command."""

    def register(self, command: Command, now: float, *, retained: bool) -> tuple[Result, str]:
        """Record a command. If the result is "done", the caller must execute it."""
        if command.id in self.ids:
            return "repeat", "A command with this id came before. Nothing was changed."
        if retained:
            return "refused", "A retained command may be of any age. Send it without retain."
        self.ids = [*self.ids[1 - _IDS_KEPT :], command.id]
        if self.at is not None and 0 <= now - self.at < _DOUBLE_CLICK:
            return "repeat", "The asset was reset less than a minute ago. Nothing was changed."
        self.at = now
        return "done", "A new life has begun."
