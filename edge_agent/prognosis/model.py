"""A fitted model: immutable, and shared by all the assets that use it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.method import Method, Recipe
from edge_agent.prognosis.methods import build_method
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.tracker import Tracker


@dataclass(frozen=True, eq=False)
class Model:
    """Get one from `edge_agent.load_model` or `training.fit`. `track` and `checksum` are public."""

    profile: Profile
    recipe: Recipe = field(repr=False)
    checksum: str
    """Names the model in payloads. It covers all that bears on a forecast."""
    record: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """What it was trained on and how it did, for people to read. No forecast depends on it."""

    @cached_property
    def method(self) -> Method:
        return build_method(self.recipe)

    def track(self, asset: str, *, lead_time: float | None = None) -> Tracker:
        """Begin to follow one part. The same name and readings always give the same forecasts."""
        return self.track_with(asset, AlarmRule(lead_time=lead_time))

    def track_with(self, asset: str, rule: AlarmRule) -> Tracker:
        return Tracker(asset, self.method, self.profile, self.checksum, rule)
