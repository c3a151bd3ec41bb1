"""A fitted model: immutable, and shared by all the assets that use it."""

from collections.abc import Mapping
from typing import Any

from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.method import Recipe
from edge_agent.prognosis.methods import build_method
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.tracker import Tracker


class Model:
    """Get one from `edge_agent.load_model` or `training.fit`.

    Members with an underscore are shared within this project, and promised to nobody outside it.
    """

    def __init__(
        self, profile: Profile, recipe: Recipe, record: Mapping[str, Any], checksum: str, /
    ) -> None:
        self._profile, self._recipe, self._checksum = profile, recipe, checksum
        self._record = record
        """What it was trained on and how it did, for people to read. No forecast depends on it."""
        self._method = build_method(recipe)

    @property
    def checksum(self) -> str:
        """Names the model in payloads. It covers all that bears on a forecast."""
        return self._checksum

    @property
    def verdict(self) -> str:
        """What `edge-train fit` said of it, a paragraph a line. The wording may change."""
        untested = (
            f"Fitted the {self._recipe.kind} method. It has not been tried on held-out units: "
            "`edge-train backtest` does that, given histories."
        )
        return "\n".join([*self._record.get("notes", []), *self._record.get("verdict", [untested])])

    def track(self, asset: str, *, lead_time: float | None = None) -> Tracker:
        """Begin to follow one part. The same name and readings always give the same forecasts."""
        lead = None if lead_time is None else float(lead_time)  # it may be a numpy number
        return self._track(asset, AlarmRule(lead_time=lead))

    def _track(self, asset: str, rule: AlarmRule) -> Tracker:
        return Tracker(asset, self._method, self._profile, self._checksum, rule)

    def __repr__(self) -> str:
        return f"<Model {self._checksum}: {self._recipe.kind}>"
