"""All the assets: it hands each reading to its asset, and looks after those behind or silent."""

import logging
import math
import time
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from edge_agent.assets.asset import Asset
from edge_agent.assets.diagnostics import Diagnostics, one_line
from edge_agent.assets.state import AssetState, Moves, read_profiles, read_states, save_profile
from edge_agent.bundle.reader import read_model
from edge_agent.clock import Moment
from edge_agent.config.schema import AssetSettings
from edge_agent.errors import RejectedReading, UserError
from edge_agent.inputs.intake import Intake, Outcome
from edge_agent.inputs.settings import InputSettings
from edge_agent.prognosis.model import FittedModel
from edge_agent.prognosis.profile import Profile
from edge_agent.store.database import Store
from edge_agent.store.records import Ledger

log = logging.getLogger(__name__)

_LONGEST_CATCH_UP = 5.0  # seconds before a reset, for which the loop stands still
_CHECKPOINTS_AT_STOP = 40  # about 1 MB, which a slow SD card writes well within a second


class Roster:
    def __init__(self, store: Store, ledger: Ledger, health: Diagnostics) -> None:
        self.intake = Intake(ledger.kind("input"))
        self.assets: dict[str, Asset] = {}
        self.states = read_states(store, ledger)
        """Also of assets that left the configuration: they go on if they come back."""
        self._store, self._health = store, health
        self.profiles = read_profiles(ledger)
        self._behind: OrderedDict[str, Asset] = OrderedDict()
        self._changed: dict[str, AssetState] = {}
        self._rejections: dict[str, str] = {}
        self._next_stale = 0.0
        for state in self.states.values():
            store.reserve(max(state.row, state.answered, state.moves.since))

    def configure(self, settings: Mapping[str, AssetSettings]) -> None:
        """Serve these assets from now on. One whose model is broken stops no other."""
        in_use = {a.model.checksum: a.model for a in self.assets.values() if a.model is not None}
        models = {path: _load(path, in_use) for path in {s.model for s in settings.values()}}
        for name in self.assets.keys() - settings.keys():
            self._retire(name)
        for subject in list(self._health.problems):
            if subject.startswith("asset ") and subject.removeprefix("asset ") not in settings:
                self._health.report(subject, None)
        for name, wanted in settings.items():
            problem = self._enrol(name, wanted, models[wanted.model])
            self._health.report(f"asset {name}", problem and f"{name}: {problem}")
        self._next_stale = 0.0

    def _enrol(
        self, name: str, settings: AssetSettings, model: FittedModel | UserError
    ) -> str | None:
        """Returns what is wrong with the asset, if anything is."""
        running, state = self.assets.get(name), self.states.get(name) or AssetState(name)
        if state.moves.away and not settings.standby:
            self._retire(name)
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
            return f"{error}{self._keep_readings(name, settings)}"
        if running is not None and running.model is model and running.settings == settings:
            return running.failure

        if running is not None:
            running.checkpoint()
        if state.moves.section is not None:  # on standby for its return: what was here is past
            state = AssetState(name, moves=Moves(state.moves.tickets, self._store.last_row, True))
            state.save_all(self._store)
        self.states[name] = state
        self.remember(model.checksum, model.profile)
        if state.model != model.checksum or (running is None and state.skipped):
            # After a restart too, since the failure may have been mended by an upgrade.
            state.model, state.skipped = model.checksum, []
            self._changed[name] = state
        self.intake.add(name, settings.input, model.profile)
        return self._start(state, settings, None if settings.standby else model).failure

    def remember(self, checksum: str, profile: Profile) -> None:
        if checksum not in self.profiles:
            self.profiles[checksum] = profile
            save_profile(self._store, checksum, profile)

    def _keep_readings(self, name: str, settings: AssetSettings) -> str:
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
        """With its tracker as the store has it."""
        asset = self.assets[state.name] = Asset(state, settings, model, self.profiles, self._store)
        self._behind.pop(state.name, None)
        if asset.behind:
            self._behind[state.name] = asset
        return asset

    def _retire(self, name: str) -> None:
        if name in self.assets:
            self.assets.pop(name).checkpoint()
            self.intake.remove(name)
            self._behind.pop(name, None)
            self._rejections.pop(name, None)

    def release(self, name: str, section: dict[str, Any]) -> None:
        """Let an asset move out, with this section of the configuration. Once is enough."""
        state = self.states.setdefault(name, AssetState(name))
        if not state.moves.away:
            self._retire(name)
            state.leave(self._store, section)
            log.info("%s: moved out at seq %d.", name, state.seq)

    def settle_in(self, state: AssetState, source: InputSettings, saved: bytes | None) -> None:
        """An asset has moved in, with this input and its saved state.

        One that is here already keeps its readings until `configure` gives it its model.
        """
        name, waiting = state.name, self.assets.get(state.name)
        self.states[name] = self._changed[name] = state
        if saved is not None and state.model in self.profiles:
            self.intake.add(name, source, self.profiles[state.model], saved)
            self.intake.remove(name)
        if waiting is not None:
            state.model = waiting.state.model
            self.intake.add(name, source, self.profiles[state.model])
            self._start(state, replace(waiting.settings, standby=True), None)
        state.save_all(self._store)
        log.info("%s: moved in at seq %d.", name, state.seq)

    def take(self, outcomes: Iterable[Outcome], now: Moment, *, retained: bool = False) -> None:
        for name, result in outcomes:
            if isinstance(result, RejectedReading):
                self._reject(name, result)
                continue
            asset = self.assets[name]
            for verdict in asset.take(result, now):
                if not isinstance(verdict, RejectedReading):
                    self._health.accepted += 1
                    self._rejections.pop(name, None)
                elif not retained:  # an old retained reading is nobody's mistake
                    self._reject(name, verdict)
            self._touch(asset)
            if asset.behind:  # a forecast is waited for, so its turn comes first
                self._behind[name] = asset
                self._behind.move_to_end(name, last=False)

    def _reject(self, name: str, rejection: RejectedReading) -> None:
        self._health.reject(name, rejection)
        self._rejections[name] = str(rejection)

    def _touch(self, asset: Asset) -> None:
        name = asset.state.name
        self._changed[name] = asset.state
        self._next_stale = min(self._next_stale, asset.stale_at)
        if asset.failure:
            self._health.report(f"asset {name}", f"{name}: {asset.failure}")

    @property
    def behind(self) -> int:
        return len(self._behind)

    def catch_up(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._behind and time.monotonic() < deadline:
            name, asset = self._behind.popitem(last=False)
            before = asset.state.seq, len(asset.state.skipped)
            while asset.behind and time.monotonic() < deadline:
                asset.catch_up()
            if asset.behind:
                self._behind[name] = asset
            if before != (asset.state.seq, len(asset.state.skipped)):
                self._touch(asset)

    def call_stale(self, now: Moment) -> None:
        for name in self.intake.idle():  # a machine that says it is stopped is not silent
            if self.states[name].heard is not None:
                self.states[name].heard = now.steady
        if now.steady < self._next_stale:
            return
        self._next_stale = math.inf
        for asset in self.assets.values():
            if asset.stale_at <= now.steady and not asset.behind:
                asset.call_stale()
                self._touch(asset)
            self._next_stale = min(self._next_stale, asset.stale_at)

    def reset(self, name: str, *, failed: bool, from_zero: bool) -> dict[str, Any]:
        """Begin a new life. Returns how the old one ended."""
        state = self.states.setdefault(name, AssetState(name))
        if state.moves.away:
            raise UserError(f"{name} has moved to another gateway. Reset it there.")
        # The old life's last readings are owed their forecasts, which also tell whether it failed.
        asset, deadline = self.assets.get(name), time.monotonic() + _LONGEST_CATCH_UP
        while asset and asset.behind and state.answered < state.row and time.monotonic() < deadline:
            asset.catch_up()
        ended = state.begin_life(self._store, failed=failed, from_zero=from_zero)
        self.intake.reset(name)
        self._rejections.pop(name, None)
        if asset is not None:
            if asset.failure:
                self._health.report(f"asset {name}", None)
            self._start(state, asset.settings, asset.model)
        log.info("%s: reset. A new life begins.", name)
        return ended

    def repeat_latest(self) -> None:
        """For a broker that has lost its retained messages."""
        for name, asset in self.assets.items():
            if asset.state.payload:
                self._store.outbox.post(name, asset.state.payload)

    def checkpoint_before(self, row: int) -> None:
        """Make sure that no tracker needs the journal up to `row` to come back."""
        for asset in self.assets.values():
            if asset.saved_row < row:
                asset.checkpoint()

    def checkpoint_some(self) -> None:
        """At a stop: spare the next start its longest replays."""
        longest = sorted(self.assets.values(), key=lambda asset: -asset.unsaved)
        for asset in longest[:_CHECKPOINTS_AT_STOP]:
            asset.checkpoint()

    @property
    def changed(self) -> bool:
        return bool(self._changed)

    def save(self) -> None:
        """Hand the store all that has changed, for its next commit."""
        for state in self._changed.values():
            state.save(self._store)
        self._changed.clear()
        self._store.note_all("input", self.intake.unsaved())

    def activity(self, name: str) -> str | None:
        """What an asset without a forecast is doing."""
        if name in self.assets and self.assets[name].settings.standby:
            return "is on standby, and keeps its readings"
        return self.intake.activity(name)

    def problems(self, name: str) -> list[str]:
        """What `status` says about one asset, beside what health says."""
        if (asset := self.assets.get(name)) is None:
            return []
        problems = list(self.intake.problems(name))
        if name in self._rejections and not problems:
            problems.append(f"Its last message was rejected. {self._rejections[name]}")
        if asset.state.timeline.held is not None:
            problems.append("Its last reading leaps far ahead, and waits for the next to agree.")
        if asset.behind:
            problems.append("Its tracker is catching up with the kept readings.")
        return [one_line(problem) for problem in problems]


def _load(path: Path, in_use: dict[str, FittedModel]) -> FittedModel | UserError:
    """The same model under two names, or read twice, is held once."""
    try:
        model = read_model(path)
    except UserError as error:
        return error
    return in_use.setdefault(model.checksum, model)
