"""What all the assets of one particle model share: its law, its sensor and its table of lives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_agent.prognosis.laws.catalogue import build_law
from edge_agent.prognosis.laws.law import Law
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.particle.cloud import checked_count
from edge_agent.prognosis.particle.evidence import Channel
from edge_agent.prognosis.particle.passage import Passage
from edge_agent.prognosis.particle.sensors import SENSORS, Sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class Parts:
    count: int
    typical_life: float
    credibility: str
    usual_conditions: Floats

    law: Law
    states: int
    rate_spread: float
    pace: Callable[[Floats], Floats] | None
    """None where hidden states do not bear on the speed, or the law does not say how."""
    simulated: bool
    """The law has hidden states and gives no pace for them, so a forecast must simulate."""
    load: Callable[[Floats], float] | None
    load_spread: float
    """How far the load over the rest of a life strays from the recent one, as a logarithm."""
    passage: Passage
    ends_at_failure: bool
    """Failure stops the readings."""

    sensor: Sensor
    channels: tuple[Channel, ...]
    plausible_damage: tuple[float, float]
    offset_scale: float
    """Where the threshold is on the reading itself, its offset is part of what crosses it."""

    @classmethod
    def of(cls, spec: Specification) -> Self:
        settings, sensor = spec.settings, spec.parts["sensor"]
        law = build_law(spec.parts["law"])
        life, states = float(settings["typical_life"]), len(law.start(1, np.random.default_rng(0)))
        channels = tuple(Channel(**fields) for fields in sensor.settings.get("errors", [{}]))
        lowest, highest = map(float, settings["plausible_damage"])
        offset_counts = sensor.settings.get("defines_failure") and channels[0].offset_share
        return cls(
            count=checked_count(settings["particles"]),
            typical_life=life,
            credibility=str(settings["credibility"]),
            usual_conditions=np.array(settings["usual_conditions"], float),
            law=law,
            states=states,
            rate_spread=float(getattr(law, "rate_spread", 0.0)),
            pace=_telling_pace(law, life),
            simulated=states > 1 and not hasattr(law, "pace"),
            load=getattr(law, "load", None),
            load_spread=float(settings.get("load_spread", 0.0)),
            passage=Passage(spec.parts["passage"]),
            ends_at_failure=bool(settings.get("ends_at_failure", False)),
            sensor=SENSORS[sensor.kind](sensor),
            channels=channels,
            plausible_damage=(lowest, highest),
            offset_scale=float(sensor.settings["noise_std"]) if offset_counts else 0.0,
        )


def _telling_pace(law: Law, life: float) -> Callable[[Floats], Floats] | None:
    """The law's pace, unless it stays within 0.1% of the usual in new parts and in old ones."""
    pace: Callable[[Floats], Floats] | None = getattr(law, "pace", None)
    if pace is None:
        return None
    random = np.random.default_rng(0)
    particles = law.start(1000, random)
    for _ in range(20):
        if not (np.abs(pace(particles) - 1) < 1e-3).all():
            return pace
        law.advance(particles, life / 10, random)
    return None
