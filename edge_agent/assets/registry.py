"""All assets: it routes each reading to its asset, and handles those that are behind or stale."""

import logging
import math
import time
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from edge_agent.assets.asset import Asset
from edge_agent.assets.diagnostics import Diagnostics, asset_report
from edge_agent.assets.profiles import Profiles
from edge_agent.assets.publisher import Publisher
from edge_agent.assets.state import AssetState, Moves, load_states
from edge_agent.bundle.reader import read_model
from edge_agent.clock import HOUR, Clock, Moment, boot_id, uptime
from edge_agent.config.schema import AssetSettings
from edge_agent.errors import RejectedReading, UserError
from edge_agent.inputs.intake import Intake, Outcome
from edge_agent.inputs.settings import InputSettings
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.profile import Profile
from edge_agent.store.database import Store
from edge_agent.store.records import KeyValues
from edge_agent.text import excerpt

log = logging.getLogger(__name__)

_LONGEST_CATCH_UP = 5.0  # seconds before a reset, for which the loop is blocked
_CHECKPOINTS_AT_STOP = 40  # about 1 MB, which a slow SD card writes well within a second


class Registry:
    def __init__(self, store: Store, saved: KeyValues) -> None:
        self.store, self.diagnostics = store, Diagnostics(saved)
        self.clock = Clock(**saved.read("clock", {}))
        self.clock.start(boot_id(), time.time(), uptime())
        self.intake, self.profiles = Intake(saved.under("input")), Profiles(saved)
        self.assets: dict[str, Asset] = {}
        self.states = load_states(store, saved)
        """Also of assets that left the configuration, which resume if they are added again."""
        self.behind: OrderedDict[str, Asset] = OrderedDict()
        self.changed: dict[str, AssetState] = {}
        self._rejections: dict[str, str] = {}
        self._next_stale = 0.0
        for state in self.states.values():
            store.reserve(max(state.position.last, state.position.published, state.moves.since))

    def configure(self, settings: Mapping[str, AssetSettings]) -> None:
        """Serve these assets from now on. One whose model is broken stops no other."""
        in_use = {a.model.checksum: a.model for a in self.assets.values() if a.model is not None}
        models = {path: _load(path, in_use) for path in {s.model for s in settings.values()}}
        for name in self.assets.keys() - settings.keys():
            self._remove(name)
        for subject in list(self.diagnostics.problems):
            kind, _, name = subject.partition(" ")
            if kind in ("asset", "tracker") and name not in settings:
                self.diagnostics.report(subject, None)
        for name, wanted in settings.items():
            problem = self._configure_asset(name, wanted, models[wanted.model])
            self.diagnostics.report(f"asset {name}", problem and f"{name}: {problem}")
            self._report_tracker(name)
        self._next_stale = 0.0

    def _configure_asset(
        self, name: str, settings: AssetSettings, model: FittedModel | UserError
    ) -> str | None:
        """Returns what is wrong with its model or settings, if anything is."""
        running = self.assets.get(name)
        state = self.states.get(name) or AssetState(name, Publisher(name))
        if state.moves.away and not settings.standby:
            self._remove(name)
            return (
                "it has moved to another gateway. Remove it from this configuration, "
                "or bring it back with `edge-agent asset move-in`."
            )
        try:
            if isinstance(model, UserError):
                raise model.with_traceback(None)
            settings.input.check(model.profile)
        except UserError as error:
            if running is not None and running.model is not None:
                return f"{error} It goes on with model {running.model.checksum}."
            return f"{error}{self._store_only(name, settings)}"
        if running is not None and running.model is model and running.settings == settings:
            return None

        if running is not None:
            running.checkpoint()
        if state.moves.section is not None:  # on standby for its return: its old rows are ignored
            moves = Moves(state.moves.ids, self.store.last_row, away=True)
            state = AssetState(name, Publisher(name), moves=moves)
            state.save_all(self.store)
        self.states[name] = state
        self.profiles.add(self.store, model.checksum, model.profile)
        if state.model != model.checksum or (running is None and state.position.skipped):
            # After a restart too, since the failure may have been fixed by an upgrade.
            state.model, state.position.skipped = model.checksum, []
            self.changed[name] = state
        self.intake.add(name, settings.input, model.profile)
        self._keep_age(state, settings, model.profile)
        self._start(state, settings, None if settings.standby else model)
        return None

    def _keep_age(self, state: AssetState, settings: AssetSettings, profile: Profile) -> None:
        """A new model or running rule may change whether the age is counted or comes from dates."""
        line = state.timeline
        if line.age is None:
            return
        if settings.input.counts_age(profile):
            line.zero, line.origin = line.zero or 0.0, None
            age = line.age + line.zero - settings.age_offset
            self.intake.resume_age(state.name, age, line.timestamp)
        elif profile.columns.dated and line.origin is None:
            line.origin = line.timestamp - line.age * HOUR
            self.changed[state.name] = state

    def _store_only(self, name: str, settings: AssetSettings) -> str:
        state = self.states.get(name)
        if state is None or state.moves.section is not None or state.model not in self.profiles:
            return ""
        try:
            self.intake.add(name, settings.input, self.profiles[state.model])
        except UserError:
            return ""
        self._start(state, settings, None)
        return " Its readings are kept until then."

    def _start(
        self, state: AssetState, settings: AssetSettings, model: FittedModel | None
    ) -> Asset:
        """Serve an asset, with its tracker rebuilt from the store."""
        asset = self.assets[state.name] = Asset(state, settings, model, self.profiles, self.store)
        self.behind.pop(state.name, None)
        if asset.behind:
            self.behind[state.name] = asset
        return asset

    def _remove(self, name: str) -> None:
        if name in self.assets:
            self.assets.pop(name).checkpoint()
            self.intake.remove(name)
            self.behind.pop(name, None)
            self._rejections.pop(name, None)

    def move_out(self, name: str, section: dict[str, Any]) -> None:
        """Stop serving an asset that leaves with this section of the configuration. Idempotent."""
        state = self.states.setdefault(name, AssetState(name, Publisher(name)))
        if not state.moves.away:
            self._remove(name)
            state.move_out(self.store, section)
            log.info("%s: moved out at seq %d.", name, state.publisher.seq)

    def add_imported(self, state: AssetState, source: InputSettings, saved: bytes | None) -> None:
        """Register an asset that has moved in, with its input and that input's saved state.

        One that is on standby here goes on storing readings until `configure` gives it its model.
        """
        name, standby = state.name, self.assets.get(state.name)
        self.states[name] = self.changed[name] = state
        if saved is not None and state.model in self.profiles:
            self.intake.add(name, source, self.profiles[state.model], saved)
            self.intake.remove(name)
        if standby is not None:
            state.model = standby.state.model
            self.intake.add(name, source, self.profiles[state.model])
            self._start(state, standby.settings, None).standby = True
        state.save_all(self.store)
        log.info("%s: moved in at seq %d.", name, state.publisher.seq)

    def take(self, outcomes: Iterable[Outcome], now: Moment, *, retained: bool = False) -> None:
        for name, result in outcomes:
            if isinstance(result, RejectedReading):
                self._reject(name, result)
                continue
            asset = self.assets[name]
            for checked in asset.take(result, now):
                if not isinstance(checked, RejectedReading):
                    self.diagnostics.accepted += 1
                    self._rejections.pop(name, None)
                elif not retained:  # the broker sends a retained reading at every subscription
                    self._reject(name, checked)
            self._mark_changed(asset)
            if asset.behind:  # a reading waits for its forecast, so this replay goes first
                self.behind[name] = asset
                self.behind.move_to_end(name, last=False)

    def _reject(self, name: str, rejection: RejectedReading) -> None:
        self.diagnostics.reject(name, rejection)
        self._rejections[name] = str(rejection)

    def _mark_changed(self, asset: Asset) -> None:
        name = asset.state.name
        self.changed[name] = asset.state
        self._next_stale = min(self._next_stale, asset.stale_at)
        self._report_tracker(name)

    def _report_tracker(self, name: str) -> None:
        problem = self.assets[name].problem if name in self.assets else None
        self.diagnostics.report(f"tracker {name}", problem and f"{name}: {problem}")

    def catch_up(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.behind and time.monotonic() < deadline:
            name, asset = self.behind.popitem(last=False)
            publisher, position = asset.state.publisher, asset.state.position
            before = publisher.seq, len(position.skipped)
            while asset.behind and time.monotonic() < deadline:
                asset.catch_up()
            if asset.behind:
                self.behind[name] = asset
            if before != (publisher.seq, len(position.skipped)):
                self._mark_changed(asset)
            elif not asset.behind:
                self._report_tracker(name)

    def mark_stale(self, now: Moment) -> None:
        for name in self.intake.idle():  # a machine that reports being stopped is not stale
            if self.states[name].staleness.since is not None:
                self.states[name].staleness.since = now.steady
        if now.steady < self._next_stale:
            return
        self._next_stale = math.inf
        for asset in self.assets.values():
            if asset.stale_at <= now.steady and not asset.behind:
                asset.state.staleness.since = None
                asset.state.publisher.publish_stale(self.store)
                self._mark_changed(asset)
            self._next_stale = min(self._next_stale, asset.stale_at)

    def reset(self, name: str, *, failed: bool, from_zero: bool) -> dict[str, Any]:
        """Begin a new life, unless its tracker just has. Returns how the old one ended."""
        state = self.states.setdefault(name, AssetState(name, Publisher(name)))
        if state.moves.away:
            raise UserError(f"{name} has moved to another gateway. Reset it there.")
        # Forecast the old life's last readings first. That also tells whether it failed.
        # A model that is taking over may also act on a replacement that the last only suspected.
        asset, deadline = self.assets.get(name), time.monotonic() + _LONGEST_CATCH_UP
        rows = state.position
        matters = rows.published < rows.last or state.events.suspicion(state.series)
        while asset and asset.behind and matters and time.monotonic() < deadline:
            asset.catch_up()
        profile, now = self.profiles.get(state.model), self.clock.now().wall
        wear = asset.model.profile.wear if asset and asset.model else None
        if wear and wear.first_age == "unknown":  # the model's time column is the machine's meter
            from_zero = True
        life = profile.typical_life if profile else None
        ended = state.reset(self.store, now, life, failed=failed, from_zero=from_zero)
        self._rejections.pop(name, None)
        if noticed := ended.get("noticed"):
            log.info("%s: reset for the replacement that was noticed at %s.", name, noticed)
            self._report_tracker(name)
            return ended
        self.intake.reset(name)
        if asset is not None:
            self._start(state, asset.settings, asset.model)
            self._report_tracker(name)
        log.info("%s: reset. A new life begins.", name)
        return ended

    def repeat_latest(self) -> None:
        """For a broker that has lost its retained messages."""
        for asset in self.assets.values():
            if payload := asset.state.publisher.payload:
                self.store.outbox.add(asset.state.name, payload)

    def checkpoint_before(self, row: int) -> None:
        """Make sure that no tracker needs the journal up to `row` to come back."""
        for asset in self.assets.values():
            if asset.saved_row < row:
                asset.checkpoint()

    def checkpoint_longest_replays(self) -> None:
        """At a stop, so that the next start is quick."""
        longest = sorted(self.assets.values(), key=lambda asset: -asset.unsaved)
        for asset in longest[:_CHECKPOINTS_AT_STOP]:
            asset.checkpoint()

    def save(self) -> None:
        """Give the store everything that has changed, for its next commit."""
        for state in self.changed.values():
            state.save(self.store)
        self.changed.clear()
        self.store.put_all("input", self.intake.unsaved())
        self.store.put("clock", vars(self.clock))
        self.diagnostics.save(self.store)

    def report(self, name: str) -> dict[str, Any]:
        """One asset in `edge-agent status`."""
        if (asset := self.assets.get(name)) is None:
            return asset_report(self.states.get(name), [])
        problems = list(self.intake.problems(name))
        if (cause := self._rejections.get(name)) and not any(cause in one for one in problems):
            problems.insert(0, f"Its last message was rejected. {cause}")
        if asset.state.timeline.held is not None:
            problems.append("Its last reading is far ahead, and held until the next confirms it.")
        if asset.behind:
            problems.append("Its tracker is catching up with the stored readings.")
        standby = "is on standby, and keeps its readings"
        activity = standby if asset.standby else self.intake.activity(name)
        return asset_report(asset.state, [excerpt(one, 500) for one in problems], activity)


def _load(path: Path, in_use: dict[str, FittedModel]) -> FittedModel | UserError:
    """The same model under two names, or read twice, is held once."""
    try:
        model = read_model(path)
    except UserError as error:
        return error
    return in_use.setdefault(model.checksum, model)
