"""What all the assets of one particle model share: its law, sensor and first-passage table."""

from collections.abc import Callable

import numpy as np

from edge_agent.prognosis.laws.catalogue import build_law
from edge_agent.prognosis.laws.law import Law
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.particle.passage import Passage
from edge_agent.prognosis.particle.residual_model import Channel
from edge_agent.prognosis.particle.sensors import SENSORS


class Parameters:
    def __init__(self, spec: Specification) -> None:
        settings, sensor = spec.settings, spec.parts["sensor"]
        self.count = int(settings["particles"])
        self.typical_life = float(settings["typical_life"])
        self.credibility = str(settings["credibility"])
        self.usual_conditions = np.array(settings["usual_conditions"], float)

        self.law = law = build_law(spec.parts["law"])
        self.states = len(law.start(1, np.random.default_rng(0)))
        self.rate_spread = float(getattr(law, "rate_spread", 0.0))
        self.pace = _varying_pace(law, self.typical_life)
        """None where hidden states do not affect the speed, or the law does not say how."""
        self.simulated = self.states > 1 and not hasattr(law, "pace")
        """The law has hidden states and gives no pace for them, so a forecast must simulate."""
        self.load: Callable[[Floats], float] | None = getattr(law, "load", None)
        self.load_spread = float(settings.get("load_spread", 0.0))
        """The standard deviation of log(load over the rest of a life / recent load)."""
        self.passage = Passage(spec.parts["passage"])
        self.ends_at_failure = bool(settings.get("ends_at_failure", False))
        """Failure stops the readings."""

        self.sensor = SENSORS[sensor.kind](sensor)
        self.channels = tuple(Channel(**fields) for fields in sensor.settings.get("errors", [{}]))
        self.least_damage, self.most_damage = map(float, settings["plausible_damage"])
        on_reading = sensor.settings.get("defines_failure") and self.channels[0].offset_share
        self.offset_scale = float(sensor.settings["noise_std"]) if on_reading else 0.0
        """Where the threshold is on the reading itself, its offset is part of what crosses it."""


def _varying_pace(law: Law, life: float) -> Callable[[Floats], Floats] | None:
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
