"""What the ledger holds about assets and models. Reading it needs no model and no numpy."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from edge_agent.outputs.commands import Command, Obeyed, Result
from edge_agent.outputs.usage import USAGE_KEYS, Usage
from edge_agent.prognosis.forecast import Forecast
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Columns
from edge_agent.service.store import DamagedStore, Ledger, Store
from edge_agent.service.timeline import Timeline

_UNKNOWN_AFTER_A_REPAIR = (
    *("timestamp", "rul", "rul_mean", "rul_p05", "rul_p16", "rul_p84", "rul_p95"),
    *("beyond_horizon", "state", "state_p05", "state_p95", "failure_probability"),
)


@dataclass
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
    payload: bytes | None = None
    """Its latest message."""
    usage: Usage = field(default_factory=Usage, compare=False)
    obeyed: Obeyed | None = None
    """These two seldom change, so each has a note of its own."""

    def save(self, store: Store) -> None:
        fields = {**vars(self), "timeline": _without_defaults(self.timeline)}
        del fields["name"], fields["payload"], fields["usage"], fields["obeyed"]
        store.note(f"asset/{self.name}", fields)

    def publish(self, store: Store, forecast: dict[str, Any]) -> None:
        """Put a message in the outbox under the next `seq`. Every payload passes through here."""
        forecast["seq"] = self.seq + 1
        self.payload = json.dumps(forecast, allow_nan=False, separators=(",", ":")).encode()
        self.seq += 1
        store.post(self.name, self.payload)
        store.note(f"forecast/{self.name}", self.payload)

    def dated(self, store: Store, forecast: Forecast, timestamp: float | None) -> dict[str, Any]:
        """The payload, with the date at which recent use would wear the part out."""
        if timestamp is None:
            return forecast.as_dict()
        if self.usage.add(timestamp, forecast.time):
            store.note(f"usage/{self.name}", self.usage.marks.tolist())
        return forecast.as_dict() | self.usage.dates(forecast, timestamp)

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
        store.note(f"usage/{self.name}", [])
        self.timeline = Timeline(zero=None if from_zero else 0.0)
        self.save(store)
        return ended


def _without_defaults(timeline: Timeline) -> dict[str, Any]:
    return {key: value for key, value in vars(timeline).items() if value != _NEW[key]}


_NEW = vars(Timeline())


def read_state(ledger: Ledger, name: str) -> AssetState:
    fields = ledger.read(f"asset/{name}", {})
    ledger.read(f"forecast/{name}")
    try:
        timeline = Timeline(**fields.pop("timeline", {}))
        obeyed = ledger.read(f"commands/{name}")
        return AssetState(
            name,
            **fields,
            timeline=timeline,
            payload=ledger.get(f"forecast/{name}"),
            usage=Usage(ledger.read(f"usage/{name}", ())),
            obeyed=obeyed and Obeyed(**obeyed),
        )
    except (TypeError, AttributeError) as error:
        raise DamagedStore(f"its note on {name} is garbled") from error


def read_states(ledger: Ledger) -> dict[str, AssetState]:
    return {name: read_state(ledger, name) for name in ledger.kind("asset")}


def save_profile(store: Store, checksum: str, profile: Profile) -> None:
    """Kept so that old readings can be understood after their model's file has gone."""
    store.note(f"profile/{checksum}", asdict(profile) | {"familiar": None})


def read_profiles(ledger: Ledger) -> dict[str, Profile]:
    profiles = {}
    for checksum in ledger.kind("profile"):
        fields = ledger.read(f"profile/{checksum}")
        try:
            columns = fields.pop("columns")
            columns |= {key: tuple(columns[key]) for key in ("readings", "conditions")}
            profiles[checksum] = Profile(columns=Columns(**columns), **fields)
        except (TypeError, KeyError, AttributeError) as error:
            raise DamagedStore(f"its note on model {checksum} is garbled") from error
    return profiles
