"""What is stored about an asset besides its tracker. Reading it needs no model and no numpy.

A *series* is an asset's readings from one reset to the next, with one time axis and one tracker.
It holds several lives if the tracker notices replacements. The store's name for it is `life`.
"""

import os
from dataclasses import dataclass, field
from typing import Any

import msgspec

from edge_agent.assets.events import Event, EventLog
from edge_agent.assets.publisher import Publisher
from edge_agent.assets.timeline import Timeline
from edge_agent.outputs.commands import CommandHistory
from edge_agent.outputs.usage import Usage
from edge_agent.store.database import Store
from edge_agent.store.records import KeyValues
from edge_agent.text import iso_time

_NEW_TIMELINE = vars(Timeline())


@dataclass(slots=True)
class JournalPosition:
    """Ids of journal rows of the present series."""

    last: int = 0
    published: int = 0
    """The last row whose forecast is in the outbox."""
    skipped: list[int] = field(default_factory=list)
    """Rows on which the present model failed."""


@dataclass(slots=True)
class Staleness:
    since: float | None = None
    """Steady time of the last reading that had a forecast. None once the asset is stale."""
    longest_wait: float = 0.0
    """A decaying maximum of the seconds between readings."""


class Moves(msgspec.Struct, frozen=True, rename={"ids": "tickets"}):
    """An asset's transfers between gateways."""

    ids: tuple[str, ...] = ()
    """A random id for each move-out, which tells an old transfer file from a new one."""
    since: int = 0
    """Journal rows up to this one are from before its last move-in, and are ignored."""
    away: bool = False
    section: dict[str, Any] | None = None
    latest: str = ""
    """Its configuration and last message at move-out, from which the file can be written again."""


@dataclass(slots=True)
class AssetState:
    """The parts, and their stored form. The keys in `save` and `load` are those of the store."""

    name: str
    publisher: Publisher
    series: int = 1
    began_new: bool = False
    """Whether a reset came before the first series too, so that its part is known to be new."""
    model: str = ""
    """The checksum of the model that it last ran."""
    position: JournalPosition = field(default_factory=JournalPosition)
    staleness: Staleness = field(default_factory=Staleness)
    timeline: Timeline = field(default_factory=Timeline)
    commands: CommandHistory | None = None
    moves: Moves = field(default_factory=Moves)
    events: EventLog = field(default_factory=EventLog)

    @classmethod
    def load(cls, saved: KeyValues, name: str, payload: bytes = b"") -> "AssetState":
        get = saved.read(f"asset/{name}", {}).get
        series, usage = get("life", 1), Usage(saved.read(f"usage/{name}", ()))
        publisher = Publisher(name, get("seq", 0), series + get("noticed", 0), payload, usage)
        # After the recovery of a damaged store, the last message may be the newer of the two.
        publisher.life = max(publisher.life, (publisher.latest() or {}).get("life", 1))
        state = cls(
            name,
            publisher,
            series,
            get("new", False),
            get("model", ""),
            JournalPosition(get("row", 0), get("answered", 0), get("skipped", [])),
            Staleness(get("heard"), get("silence", 0.0)),
            Timeline(**get("timeline", {})),
        )
        if commands := saved.read(f"commands/{name}"):
            state.commands = CommandHistory(**commands)
        if moves := saved.read(f"moves/{name}"):
            state.moves = msgspec.convert(moves, Moves)
        state.events += msgspec.convert(saved.read(f"events/{name}", []), list[Event])
        return state

    def save(self, store: Store) -> None:
        """Store what may change with every reading."""
        fields = {
            "seq": self.publisher.seq,
            "life": self.series,
            "model": self.model,
            "row": self.position.last,
            "answered": self.position.published,
            "skipped": self.position.skipped,
            "heard": self.staleness.since,
            "silence": self.staleness.longest_wait,
            "timeline": {k: v for k, v in vars(self.timeline).items() if v != _NEW_TIMELINE[k]},
        }
        if noticed := self.publisher.life - self.series:
            fields["noticed"] = noticed
        if self.began_new:
            fields["new"] = True
        store.put(f"asset/{self.name}", fields)

    def save_all(self, store: Store) -> None:
        """Also the parts that seldom change, which have keys of their own."""
        self.save(store)
        store.put(f"usage/{self.name}", self.publisher.usage.points.tolist())
        store.put(f"commands/{self.name}", self.commands and vars(self.commands))
        store.put(f"moves/{self.name}", msgspec.to_builtins(self.moves))
        store.put(f"events/{self.name}", msgspec.to_builtins(list(self.events)))

    def reset(
        self, store: Store, now: float, typical_life: float | None, *, failed: bool, from_zero: bool
    ) -> dict[str, Any]:
        """Record that the part was replaced. Returns how the old life ended.

        `noticed` in the result is the date of the same replacement, if the tracker has already
        acted on it. The series then goes on. Otherwise its readings stay in the journal, and the
        next series begins.
        """
        age, events = self.timeline.age, self.events
        known = None if age is None else events.awaiting_reset(self.series, age, typical_life)
        if known is not None:
            known.told, known.failed = True, known.failed or failed
        if known is not None and known.adds_life:
            self.timeline.meter_may_restart = True
            self.save_all(store)
            return {
                "age": None,
                "failed": known.failed,
                "noticed": iso_time(round(known.timestamp)),
            }

        failed = failed or self.publisher.status == "failed"
        ended = {"life": self.series, "age": age, "failed": failed}
        if age is not None:
            store.put(f"life/{self.name}/{self.series}", ended)
            began = [one.age for one in events.noticed(self.series) if one.adds_life]
            ended = ended | {"age": age - max(began, default=0.0)}
            events.add(Event("reset", self.series, now, failed=failed, told=True))
            events.trim()
            self.series += 1
            self.publisher.life += 1
            self.publisher.publish_reset(store)
        self.position, self.staleness.since, self.publisher.usage = JournalPosition(), None, Usage()
        self.timeline = Timeline(zero=None if from_zero else 0.0)
        self.began_new |= self.series == 1
        self.save_all(store)
        return ended

    def move_out(self, store: Store, section: dict[str, Any]) -> None:
        """Everything stays in the store, but the broker must stop showing a forecast."""
        ids = (*self.moves.ids, os.urandom(8).hex())
        self.moves = Moves(ids, self.moves.since, True, section, self.publisher.payload.decode())
        self.publisher.clear_retained(store)
        self.save_all(store)

    def shift(self, seconds: float) -> None:
        """Change to another gateway's steady clock, which is this far ahead."""
        self.timeline.shift(seconds)
        if self.staleness.since is not None:
            self.staleness.since += seconds
        if self.commands and self.commands.at is not None:
            self.commands.at += seconds


def load_states(store: Store, saved: KeyValues) -> dict[str, AssetState]:
    latest = store.outbox.latest()
    return {n: AssetState.load(saved, n, latest.get(n, b"")) for n in saved.under("asset")}
