"""Score a new model against the one in use, on the kept lives that have ended."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from edge_agent.admin.kept_lives import KeptLife, kept_lives
from edge_agent.assets.asset import start_tracker
from edge_agent.assets.profiles import Profiles
from edge_agent.assets.state import load_states
from edge_agent.config.schema import AssetSettings, Config
from edge_agent.prognosis import scores
from edge_agent.prognosis.forecast import ALARMS
from edge_agent.prognosis.model import FittedModel
from edge_agent.store.database import Store
from edge_agent.store.records import Row
from edge_agent.text import counted

_MAX_LIVES, _MAX_READINGS, _MAX_SECONDS = 20, 200, 30.0
_FEWEST_READINGS = 5
_RATIO = 1.25
_MARGIN = 0.15  # as a share of life. Chance gives this much on one life, and less on more.


class Result(NamedTuple):
    error: float
    """The mean distance from the median to the truth, as a share of life."""
    coverage: float
    """How often the 90% interval held the truth, or for a survivor may have."""


@dataclass
class ModelComparison:
    old: list[Result] = field(default_factory=list)
    new: list[Result] = field(default_factory=list)
    """These two have an entry for each life."""
    failures: int = 0

    @property
    def new_is_clearly_worse(self) -> bool:
        if not self.old:
            return False
        old, new = _mean(self.old).error, _mean(self.new).error
        return new > _RATIO * old and new - old > _MARGIN / math.sqrt(len(self.old))

    def lines(self) -> Iterator[str]:
        if not self.old:
            yield "No kept life has ended, so the two models were not compared."
            return
        lives = "1 kept life" if len(self.old) == 1 else f"{len(self.old)} kept lives"
        yield f"Compared on {lives}, with {counted(self.failures, 'failure')}:"
        for name, results in ("In use:", self.old), ("New:", self.new):
            error, coverage = _mean(results)
            yield f"  {name:8}error {error:.1%} of life; the 90% interval held {coverage:.0%}."


def compare_models(
    config: Config, store: Store, in_use: Mapping[str, FittedModel], new: FittedModel
) -> ModelComparison:
    """`in_use` is by asset. Failures come first, and then each asset's latest lives."""
    saved, deadline = store.key_values(), time.monotonic() + _MAX_SECONDS
    states, profiles = load_states(store, saved), Profiles(saved)
    candidates = []
    for name in in_use.keys() & states.keys():
        lives = kept_lives(states[name], saved, config.assets[name], in_use[name].profile)
        for rank, life in enumerate(reversed(lives)):
            if life.ended != "running" and life.start < life.end < math.inf:
                candidates.append((life.ended != "failure", rank, name, life))

    comparison = ModelComparison()
    for _, _, name, life in sorted(candidates, key=lambda each: each[:3]):
        if len(comparison.old) == _MAX_LIVES or time.monotonic() > deadline:
            break
        ages = life.start, math.nextafter(life.end, 0) if life.closed_by else life.end
        rows = store.thinned_rows(name, life.series, states[name].moves.since, ages, _MAX_READINGS)
        if len(rows) >= _FEWEST_READINGS:
            settings, models = config.assets[name], (in_use[name], new)
            replays = [_replay(model, settings, life, rows, profiles) for model in models]
            _score(comparison, life, replays, min(m.profile.horizon or math.inf for m in models))
    return comparison


class _Replay(NamedTuple):
    track: scores.Track
    """Its ages count from the beginning of the life, or where that is unknown from the first."""
    length: float
    failed_at: float
    """The age halfway to the first status `failed`, from the reading before. Infinite if none."""


def _replay(
    model: FittedModel, settings: AssetSettings, life: KeptLife, rows: list[Row], profiles: Profiles
) -> _Replay:
    tracker = start_tracker(model, settings, life.asset, life.began == "new")
    origin = rows[0].age if life.began == "unknown" else life.start
    ages = np.array([row.age - origin for row in rows])
    quantiles = np.full((len(rows), len(scores.LEVELS)), np.nan)
    alarms, failed_at = np.zeros(len(rows), np.int8), math.inf
    for index, row in enumerate(rows):
        reading = profiles.reading(row, model.profile.columns)
        reading = replace(reading, age=row.age - life.installed)
        if life.began == "repaired" and not index:
            reading = replace(reading, after="repair")
        # As in the agent, a reading on which the model fails gets no forecast.
        with suppress(Exception):
            one = tracker.update(reading)
            quantiles[index] = [getattr(one, key) for key in scores.QUANTILE_KEYS]
            alarms[index] = ALARMS.index(one.alarm)
            if one.status == "failed":
                failed_at = min(failed_at, (ages[max(index - 1, 0)] + ages[index]) / 2)
    track = scores.Track(ages=ages, quantiles=quantiles, alarms=alarms)
    return _Replay(track, life.end - origin, failed_at)


def _score(
    comparison: ModelComparison, life: KeptLife, replays: list[_Replay], horizon: float
) -> None:
    # A part may run on for days past its threshold. It has failed once both models say so.
    failed_at = max(replay.failed_at for replay in replays)
    failed = failed_at < math.inf or life.ended == "failure"
    length = min(failed_at, replays[0].length)
    results = []
    for track in (replay.track for replay in replays):
        rows = track.ages < length
        quantiles = np.minimum(track.quantiles[rows], horizon)
        before = scores.Track(ages=track.ages[rows], quantiles=quantiles, alarms=track.alarms[rows])
        if (unit := scores.compare(before, length, horizon)) is None:
            return
        if not failed:  # the truth is only a lower bound, so no forecast above it is wrong
            unit = replace(unit, quantiles=np.minimum(unit.quantiles, unit.truth[:, None]))
        found = scores.score(unit)
        results.append(Result(found.error, found.coverage))
    comparison.old.append(results[0])
    comparison.new.append(results[1])
    comparison.failures += failed


def _mean(results: list[Result]) -> Result:
    return Result(*np.mean(results, axis=0).tolist())
