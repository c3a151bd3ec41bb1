"""Creep of a turbine blade, as in Baraldi, Cadini, Mangili and Zio (2013), equations 25 to 27.

Ages are in days, strain in percent, stress in MPa, temperature in K and speed in rpm.
The defaults are the paper's Table III.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from edge_agent.prognosis.method import Floats

_GAS_CONSTANT = 8.314
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


@dataclass(frozen=True, kw_only=True)
class Norton:
    """Baraldi, Cadini et al.: creep of a exp(-q / RT) stress^n an hour; ages in days.

    Conditions, if any: the temperature in K, then the speed in rpm.
    """

    a: float = 3e-4
    n: float = 6.0
    q: float = 290e3
    temperature: float = 1100.0
    temperature_std: float = 11.0
    speed: float = 3000.0
    speed_std: float = 30.0
    density: float = 8000.0
    hub_radius: float = 0.7
    tip_radius: float = 0.87
    extra_stress: float = 20.0
    extra_stress_std: float = math.sqrt(40)
    step: float = 5.0
    initial: float = 0.0
    initial_std: float = 0.0
    # Blades differ by 5% in a and 0.2% in n. At 125 MPa both act as one factor on the rate.
    rate_spread: float = 0.077

    threshold: ClassVar[float] = 1.5

    def start(self, count: int, random: np.random.Generator) -> Floats:
        return random.normal(self.initial, self.initial_std, (1, count))

    def advance(
        self, particles: Floats, elapsed: Floats | float, random: np.random.Generator
    ) -> None:
        # A gamma increment with the mean and variance of the paper's independent steps.
        mean, variance = self._daily
        scale = max(variance * self.step / mean, 1e-12 * mean)
        particles[0] += random.gamma(mean * elapsed / scale, scale, particles.shape[1])

    def load(self, conditions: Floats) -> float:
        """The creep rate under these conditions, over its mean under the default ones."""
        # A value that the blade could not survive, or that a stopped turbine gives, is bounded.
        temperature = min(max(conditions[0], 200.0), 3000.0)
        speed = min(abs(conditions[1]), 10 * self.speed) if len(conditions) > 1 else self.speed
        usual = self._moment(1, self.temperature, 0.0, self.speed, 0.0)
        return self._moment(1, temperature, 0.0, speed, 0.0) / usual

    @property
    def usual_conditions(self) -> tuple[float, float]:
        return self.temperature, self.speed

    @property
    def drift(self) -> float:
        """Mean strain a day."""
        return self._daily[0]

    @property
    def roughness(self) -> float:
        """The variance of a step's strain, over its mean squared."""
        return self._daily[1] / self._daily[0] ** 2

    @cached_property
    def _daily(self) -> tuple[float, float]:
        """The mean and variance of the strain rate, a day."""
        operation = self.temperature, self.temperature_std, self.speed, self.speed_std
        mean = self._moment(1, *operation)
        return mean, self._moment(2, *operation) - mean**2

    def _moment(
        self, power: int, heat: float, heat_std: float, rpm: float, rpm_std: float
    ) -> float:
        """The mean of the daily rate to the `power`, by Gauss-Hermite quadrature."""
        weights = _WEIGHTS / _WEIGHTS.sum()
        arrhenius = np.exp(-power * self.q / (_GAS_CONSTANT * (heat + heat_std * _NODES)))
        turns = (rpm + rpm_std * _NODES) * math.pi / 30
        stress = self.density * (self.tip_radius**2 - self.hub_radius**2) / 2 * turns**2 / 1e6
        # The extra stress is gamma-distributed; Wilson and Hilferty's cube maps normal nodes to it.
        ninth = (self.extra_stress_std / self.extra_stress) ** 2 / 9 if self.extra_stress else 0.0
        extra = self.extra_stress * np.maximum(1 - ninth + math.sqrt(ninth) * _NODES, 0) ** 3
        strain = weights @ (stress[:, None] + extra) ** (power * self.n) @ weights
        return float((24 * self.a) ** power * (weights @ arrhenius) * strain)
