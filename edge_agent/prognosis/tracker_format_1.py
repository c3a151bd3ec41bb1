"""Read the arrays of a tracker saved in format 1, which stored neither names nor shapes.

The order and sizes here are that format's. They must not follow later changes to the estimators.
"""

from collections.abc import Iterator

import numpy as np

from edge_agent.prognosis.laws.catalogue import build_law
from edge_agent.prognosis.memory import Arrays, unpack
from edge_agent.prognosis.method import Specification
from edge_agent.prognosis.profile import Profile

Field = tuple[str, str, tuple[int, ...]]
"""An array's name in format 2, its type and its shape."""


def read_format_1(profile: Profile, spec: Specification, body: bytes) -> Arrays:
    own = _doubles(progress=3, alarm=2, stuck=(len(profile.longest_still), 3))
    arrays = unpack(body, np.dtype([*own, *_method(spec)]))
    # One timer served both levels. It ran for the next level up or, if negative, for this one.
    level, waited = arrays.pop("alarm").tolist()
    arrays["alarm_timers"] = timers = np.array([level, np.nan, np.nan] + [0.0] * 8)
    if waited:
        timers[int(level) + (waited > 0)] = abs(waited)
    return arrays


def _method(spec: Specification) -> Iterator[Field]:
    settings, parts = spec.settings, spec.parts
    count = int(settings.get("particles", 0))
    if spec.kind == "blend":
        for member in settings["weights"]:
            for name, dtype, shape in _method(parts[member]):
                yield f"{member}/{name}", dtype, shape
    elif spec.kind == "particle":
        law, errors = build_law(parts["law"]), parts["sensor"].settings.get("errors", [{}])
        rows = len(law.start(1, np.random.default_rng(0))) + bool(getattr(law, "rate_spread", 0))
        rows += sum(bool(channel.get("offset_share")) for channel in errors)
        yield from _doubles(particles=(rows, count), log_weights=count, age=1)
        yield from _doubles(conditions=len(settings["usual_conditions"]), load=2)
        yield from _doubles(offset_variances=len(errors), last_used=len(errors))
        yield from _doubles(outlier_run=3, innovation_sums=len(errors))
        if settings["credibility"] != "none":
            yield from _doubles(failure_times=(8, 31), credibility=(4, 8))
    elif spec.kind == "regression":
        features = parts["features"]
        shape = len(features.settings["spans"]) + 1, len(features.arrays["jumps"])
        yield from _doubles(means=shape, masses=shape, last=shape[1], last_read=shape[1], ages=2)
        yield from _doubles(conditions=len(features.arrays["usual_conditions"]))
    elif spec.kind == "surrogate":
        yield from _history(24) + _doubles(log_weights=count)
        yield "particles", "<f4", (1 + parts["prior"].arrays["deviations"].shape[1], count)
        yield from _doubles(log_likelihoods=count)
        yield from [("levels", "<f4", (count,)), ("past_threshold", "?", (5,))]
    elif spec.kind == "trend":
        yield from _history(28) + _doubles(distance=1, smallest_step=1, repeats=1, wear_run=1)
        yield "failed", "?", (1,)


def _history(bins: int) -> list[Field]:
    flags_and_counts = [("inliers", "?", (9,)), ("counts", "<i8", (2,))]
    return [*_doubles(bins=(bins + 1, 6), queue=(9, 6)), *flags_and_counts, *_doubles(noise=1)]


def _doubles(**shapes: int | tuple[int, ...]) -> list[Field]:
    return [(name, "<f8", n if isinstance(n, tuple) else (n,)) for name, n in shapes.items()]
