"""A fitted model: immutable, and shared by all the assets that use it.

The project works with `FittedModel`. Users get it wrapped in `Model`, which shows only what a
release promises to keep.
"""

import math
from collections.abc import Mapping
from typing import Any

from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.method import Specification
from edge_agent.prognosis.methods import build_method
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.renewal.wear import WearIndex
from edge_agent.prognosis.tracker import Design, Tracker


class FittedModel:
    """The content of a model file, ready to forecast."""

    def __init__(
        self, profile: Profile, spec: Specification, record: Mapping[str, Any], checksum: str
    ) -> None:
        self.profile, self.spec, self.checksum = profile, spec, checksum
        self.record = record
        """What it was trained on and how it did, for people to read. No forecast depends on it."""
        wear = profile.wear or _rough_wear_index(profile, record)
        self._design = Design(build_method(spec), spec, profile, checksum, wear)

    @property
    def verdict(self) -> str:
        untested = (
            f"Fitted the {self.spec.kind} method. It has not been tried on held-out units: "
            "`edge-train backtest` does that, given histories."
        )
        return "\n".join([*self.record.get("notes", []), *self.record.get("verdict", [untested])])

    def track(
        self, asset: str, rule: AlarmRule | None = None, *, is_new: bool = False, split: bool = True
    ) -> Tracker:
        """`is_new`: the age of the first reading is known to be the part's own.

        `split`: act on the replacements and repairs that the readings show, if the model can.
        """
        return Tracker(asset, self._design, rule or AlarmRule(), is_new, split)


def _rough_wear_index(profile: Profile, record: Mapping[str, Any]) -> WearIndex:
    """For a model without one of its own. It only serves to report a suspected replacement."""
    threshold = record.get("trained_on", {}).get("threshold")
    low, high = profile.familiar[0] if profile.familiar else (-math.inf, math.inf)
    if threshold is not None and low <= threshold <= high:
        return WearIndex(worn=threshold, acts=False)
    return WearIndex(span=(high - low) / 2, acts=False)  # `familiar` is twice the range of training


class Model:
    """Get one from `edge_agent.load_model` or `training.fit`."""

    def __init__(self, fitted: FittedModel, /) -> None:
        self._fitted = fitted

    @property
    def checksum(self) -> str:
        """Names the model in payloads. It covers all that affects a forecast."""
        return self._fitted.checksum

    @property
    def verdict(self) -> str:
        """What `edge-train fit` said of it, a paragraph a line. The wording may change."""
        return self._fitted.verdict

    def track(self, asset: str, *, lead_time: float | None = None) -> Tracker:
        """Begin to follow one part. The same name and readings always give the same forecasts."""
        lead = None if lead_time is None else float(lead_time)  # it may be a numpy number
        return self._fitted.track(asset, AlarmRule(lead_time=lead))

    def __repr__(self) -> str:
        return f"<Model {self.checksum}: {self._fitted.spec.kind}>"
