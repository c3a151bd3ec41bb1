"""What the ledger holds about assets and models. Reading it needs no model and no numpy."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from edge_agent.assets.timeline import Timeline
from edge_agent.outputs.commands import Command, Obeyed, Result
from edge_agent.outputs.usage import USAGE_KEYS, Usage
from edge_agent.prognosis.forecast import Forecast
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Columns, Reading
from edge_agent.store.database import Store
from edge_agent.store.records import Ledger, Row, compact_json

_UNKNOWN_AFTER_A_REPAIR = (
    *("timestamp", "rul", "rul_mean", "rul_p05", "rul_p16", "rul_p84", "rul_p95"),
    *("beyond_horizon", "state", "state_p05", "state_p95", "failure_probability"),
)
_NEW_TIMELINE = vars(Timeline())


@dataclass(frozen=True, slots=True)
class Moves:
    """An asset's way from gateway to gateway."""

    tickets: list[str] = field(default_factory=list)
    """One for each time that it has moved out, so that an old file can be told from a new one."""
    since: int = 0
    """Journal rows up to this one are of an earlier stay here, and no longer count."""
    away: bool = False
    section: dict[str, Any] | None = None
    latest: str = ""
    """Its configuration and last message as it left, from which its file can be written again."""


_NEVER_MOVED = Moves()


@dataclass(slots=True)
class AssetState:
    """All that an asset remembers beside its tracker."""

    name: str
    seq: int = 0
    life: int = 1
    model: str = ""
    """The checksum of the model that it last ran."""
    row: int = 0
    """The journal row of this life's last reading."""
    answered: int = 0
    """The last row that has had its forecast."""
    skipped: list[int] = field(default_factory=list)
    """Rows on which this model failed."""
    heard: float | None = None
    """Steady time of the last reading that had a forecast; None once it was called stale."""
    silence: float = 0.0
    """The longest wait for a reading of late, in seconds."""
    timeline: Timeline = field(default_factory=Timeline)
    payload: bytes = b""
    """Its latest message. The outbox keeps that."""
    usage: Usage = field(default_factory=Usage, compare=False)
    obeyed: Obeyed | None = None
    moves: Moves = _NEVER_MOVED
    """These three seldom change, so each has a note of its own."""

    def save(self, store: Store) -> None:
        """Note what may change with every reading."""
        timeline = {k: v for k, v in vars(self.timeline).items() if v != _NEW_TIMELINE[k]}
        fields = {
            "seq": self.seq,
            "life": self.life,
            "model": self.model,
            "row": self.row,
            "answered": self.answered,
            "skipped": self.skipped,
            "heard": self.heard,
            "silence": self.silence,
            "timeline": timeline,
        }
        store.note(f"asset/{self.name}", fields)

    def save_all(self, store: Store) -> None:
        self.save(store)
        store.note(f"usage/{self.name}", self.usage.marks.tolist())
        store.note(f"commands/{self.name}", self.obeyed and vars(self.obeyed))
        store.note(f"moves/{self.name}", asdict(self.moves))

    def publish(self, store: Store, forecast: dict[str, Any]) -> None:
        """Put a message in the outbox under the next `seq`. Every new one passes through here."""
        forecast["seq"] = self.seq + 1
        self.payload = compact_json(forecast).encode()
        self.seq += 1
        store.outbox.post(self.name, self.payload)

    def dated(self, store: Store, forecast: Forecast, timestamp: float | None) -> dict[str, Any]:
        """The payload, with the date at which recent use would wear the part out."""
        payload = forecast.as_dict()
        if timestamp is not None:
            if self.usage.add(timestamp, forecast.time):
                store.note(f"usage/{self.name}", self.usage.marks.tolist())
            payload |= self.usage.dates(forecast, timestamp)
        return payload

    def judge(
        self, store: Store, command: Command, now: float, *, retained: bool
    ) -> tuple[Result, str]:
        self.obeyed = self.obeyed or Obeyed()
        verdict = self.obeyed.judge(command, now, retained=retained)
        store.note(f"commands/{self.name}", vars(self.obeyed))
        return verdict

    def latest(self) -> dict[str, Any] | None:
        forecast: dict[str, Any] | None = json.loads(self.payload) if self.payload else None
        return forecast

    def begin_life(self, store: Store, *, failed: bool, from_zero: bool) -> dict[str, Any]:
        """Close this life, whose readings stay in the journal, and tell SCADA of the new one."""
        latest, age = self.latest(), self.timeline.age
        failed = failed or (latest is not None and latest["status"] == "failed")
        ended = {"life": self.life, "age": age, "failed": failed}
        if age is not None:
            store.note(f"life/{self.name}/{self.life}", ended)
            self.life += 1
            if latest is not None:
                latest = {key: value for key, value in latest.items() if key not in USAGE_KEYS}
                latest |= dict.fromkeys(_UNKNOWN_AFTER_A_REPAIR)
                self.publish(store, latest | {"time": 0.0, "status": "learning", "alarm": "none"})
        self.row = self.answered = 0
        self.skipped, self.heard, self.usage = [], None, Usage()
        self.timeline = Timeline(zero=None if from_zero else 0.0)
        self.save_all(store)
        return ended

    def leave(self, store: Store, section: dict[str, Any]) -> None:
        """Move out. All stays in the store, but the broker must not go on showing a forecast."""
        tickets = [*self.moves.tickets, os.urandom(8).hex()]
        self.moves = Moves(tickets, self.moves.since, True, section, self.payload.decode())
        if self.payload:
            self.payload = b""
            store.outbox.post(self.name, b"")
        self.save_all(store)

    def shift(self, seconds: float) -> None:
        """Go over to another gateway's steady clock, which is this far ahead."""
        self.timeline.shift(seconds)
        if self.heard is not None:
            self.heard += seconds
        if self.obeyed and self.obeyed.at is not None:
            self.obeyed.at += seconds


def read_state(ledger: Ledger, name: str, payload: bytes = b"") -> AssetState:
    fields = ledger.read(f"asset/{name}", {})
    obeyed, moves = ledger.read(f"commands/{name}"), ledger.read(f"moves/{name}")
    return AssetState(
        name,
        timeline=Timeline(**fields.pop("timeline", {})),
        payload=payload,
        usage=Usage(ledger.read(f"usage/{name}", ())),
        obeyed=obeyed and Obeyed(**obeyed),
        moves=Moves(**moves) if moves else _NEVER_MOVED,
        **fields,
    )


def read_states(store: Store, ledger: Ledger) -> dict[str, AssetState]:
    latest = store.outbox.latest()
    return {name: read_state(ledger, name, latest.get(name, b"")) for name in ledger.kind("asset")}


def asset_report(
    state: AssetState | None, problems: list[str], activity: str | None = None
) -> dict[str, Any]:
    """One asset in `edge-agent status`."""
    forecast = state.latest() if state else None
    return {
        "life": state.life if state else 1,
        "forecast": forecast,
        "waiting": None if forecast or problems else activity,
        "problems": problems,
    }


def save_profile(store: Store, checksum: str, profile: Profile) -> None:
    """Kept so that readings can be understood, and taken, when their model's file has gone."""
    kept = "columns", "time_unit", "horizon", "typical_life", "typical_step"
    store.note(f"profile/{checksum}", {k: v for k, v in asdict(profile).items() if k in kept})


def read_profiles(ledger: Ledger) -> dict[str, Profile]:
    profiles = {}
    for checksum in ledger.kind("profile"):
        fields = ledger.read(f"profile/{checksum}")
        columns = fields.pop("columns")
        columns |= {key: tuple(columns[key]) for key in ("readings", "conditions")}
        profiles[checksum] = Profile(columns=Columns(**columns), **fields)
    return profiles


def in_columns(row: Row, columns: Columns, profiles: Mapping[str, Profile]) -> Reading:
    """A row's reading for a model with these columns. It may have been kept for another."""
    reading, wanted = row.reading(), columns.inputs
    kept = profiles[row.model].columns.inputs if row.model in profiles else wanted
    if kept == wanted and len(wanted) == len(reading.values):
        return reading
    by_name = dict(zip(kept, reading.values, strict=False))
    return replace(reading, values=tuple(by_name.get(name, math.nan) for name in wanted))
