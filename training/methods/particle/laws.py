"""Fit a degradation law to histories. A parameter that the user fixed is left alone.

Every law is fitted the same way: its mean curve is fitted to the fleet's, and `dynamics`
measures how the units scatter about it. What differs is how those turn into its parameters.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from edge_agent.errors import UserError
from edge_agent.prognosis.laws.catalogue import find_law
from edge_agent.prognosis.laws.crack import Crack
from edge_agent.prognosis.laws.learned import Learned
from edge_agent.prognosis.laws.norton import Norton
from edge_agent.prognosis.laws.paris import Paris
from edge_agent.prognosis.method import Floats
from training.methods.lifetimes import USUAL_SPREAD
from training.methods.particle.curve import Path, align, fit_curve, through
from training.methods.particle.dynamics import Known, Scatter, fit_scatter
from training.methods.particle.passage import typical_life

LEAST_VOLATILITY = 0.03
"""As a share of a life, over a life. No curve from a finite fleet is more certain than that."""

_FINE, _COARSE = 40, 8  # segments of a life

Parameters = dict[str, Any]


@dataclass(frozen=True)
class _Shape:
    """A law's mean path, and how to read its parameters from the scatter about that path."""

    curve: Learned
    parameters: Callable[[Scatter], Parameters]
    rate: str
    """The parameter that sets the speed."""
    known: Known
    """Fields of `Scatter` that the user's parameters fix."""


@dataclass(frozen=True)
class _Constraints:
    """What a law's mean path must go through: the fleet's curve, and the user's parameters."""

    initial: float
    threshold: float
    life: float
    fleet: Learned
    fixed: Known

    @property
    def ages(self) -> Floats:
        return np.linspace(0, self.life, 81)

    @property
    def mean_drift(self) -> float:
        return (self.threshold - self.initial) / self.life

    def known_volatility(self, rate: float) -> Known:
        return {"volatility": self.fixed["volatility"] / rate} if "volatility" in self.fixed else {}

    def misfit(self, damage: Floats) -> float:
        return float(np.square(damage - self.fleet.damage_at(self.ages)).sum())


def fit_law(
    name: str, paths: Sequence[Path], threshold: float, rising: bool, fixed: Known, sensor: Known
) -> tuple[Parameters, Scatter]:
    """`fixed` are the law's parameters that are given; `sensor`, known fields of `Scatter`."""
    curve, aligned = fit_curve(paths, threshold, rising)
    life = float(curve.age_at(np.array([threshold]))[0])
    initial = fixed.get("initial", float(curve.damage_at(np.zeros(1))[0]))
    if (threshold > initial) != rising:
        raise UserError(
            f"--param initial={initial:g} is past the threshold {threshold:g}. Leave it out."
        )
    shape = _SHAPES.get(name, _users_own)(_Constraints(initial, threshold, life, curve, fixed))
    known = {**shape.known, **sensor}
    if shape.rate in fixed:
        # A rate that is given holds for every unit, unless the user also says how they differ.
        known |= {"speed": 1.0, "rate_spread": getattr(find_law(name)(), "rate_spread", 0.0)}
    if "rate_spread" in fixed:
        known["rate_spread"] = fixed["rate_spread"]
    if shape.curve is not curve:
        aligned = align(paths, shape.curve, threshold)
    scatter = fit_scatter(aligned, shape.curve, threshold, known, _FINE)
    if name == "learned":
        scatter = _for_forecasts(scatter, aligned, curve, threshold, known)
    else:
        scatter = _for_a_new_unit(scatter, len(paths), {"head_start_std", "rate_spread"} - {*known})
    return shape.parameters(scatter) | dict(fixed), scatter


def _for_a_new_unit(scatter: Scatter, units: int, free: set[str]) -> Scatter:
    """The curve was fitted to these very units, so a new one will lie further from it."""
    widen = math.sqrt((units + 1) / max(units - 1, 1))
    return replace(scatter, **{key: getattr(scatter, key) * widen for key in free})


def _for_forecasts(
    scatter: Scatter, paths: Sequence[Path], curve: Learned, threshold: float, known: Known
) -> Scatter:
    """Real wear is not Brownian. Set the scatter so that it holds over the span of a forecast."""
    # It is smoother, so its volatility looks larger over a long segment than over a short one.
    long = fit_scatter(paths, curve, threshold, {**known, "wander": scatter.wander}, _COARSE)
    scatter = long if long.volatility > scatter.volatility else scatter
    free = {"head_start_std", "rate_spread", "volatility", "wander"} - {*known}
    scatter = _for_a_new_unit(scatter, len(paths), free)

    # It may also revert. Variance beyond that of the observed lives is wander, not wear.
    life = float(curve.age_at(np.array([threshold]))[0])
    logs = np.log([max(life - path.head_start, 0.05 * life) / path.speed for path in paths])
    seen = (USUAL_SPREAD**2 / len(logs) + logs.var()) * (1 + 1 / len(logs))
    seen *= 1 + math.sqrt(2 / len(logs))  # one standard error up
    excess = (scatter.rate_spread**2 + scatter.volatility**2 / life) / seen
    if excess <= 1 or not {"rate_spread", "volatility"} <= free:
        return scatter
    held = {key: getattr(scatter, key) / excess**0.5 for key in ("rate_spread", "volatility")}
    refitted = fit_scatter(paths, curve, threshold, {**known, **held}, _FINE)
    return _for_a_new_unit(refitted, len(paths), free - {*held})


def _shared(given: _Constraints, scatter: Scatter, first_slope: float) -> Parameters:
    return {
        "initial": given.initial,
        "initial_std": abs(first_slope) * scatter.head_start_std,
        "rate_spread": scatter.rate_spread,
    }


def _check_direction(given: _Constraints, rate: float) -> None:
    if not rate * (given.threshold - given.initial) > 0:
        raise UserError(
            f"A rate of {rate:g} never takes the state from {given.initial:g} to the threshold "
            f"{given.threshold:g}, yet the data gets there. Leave that --param out to fit it."
        )


def _line(given: _Constraints, drift: float) -> Learned:
    _check_direction(given, drift)
    ages = np.linspace(0, (given.threshold - given.initial) / drift, 3)
    return through(ages, given.initial + drift * ages)


def _straight(given: _Constraints) -> _Shape:
    drift = given.fixed.get("drift", given.mean_drift)
    curve = _line(given, drift)

    def parameters(scatter: Scatter) -> Parameters:
        volatility = abs(drift) * scatter.volatility * scatter.speed**0.5
        found = {"drift": drift * scatter.speed, "volatility": volatility}
        return _shared(given, scatter, drift) | found

    return _Shape(curve, parameters, "drift", given.known_volatility(abs(drift)))


def _crack(given: _Constraints) -> _Shape:
    shape, paper = _straight(given), Crack()

    def parameters(scatter: Scatter) -> Parameters:
        found = shape.parameters(scatter)
        # The hidden state's term keeps the paper's proportions, in any units.
        lives = given.life * paper.drift / paper.threshold
        return found | {
            "coefficient": paper.coefficient * found["drift"] / paper.drift,
            "parameter_volatility": paper.parameter_volatility / lives**0.5,
        }

    return replace(shape, parameters=parameters)


def _norton(given: _Constraints) -> _Shape:
    law = Norton(**given.fixed)
    drift = law.drift if "a" in given.fixed else given.mean_drift
    if drift <= 0:
        raise UserError("The norton law is for strain that rises. Use --degradation learned.")

    def parameters(scatter: Scatter) -> Parameters:
        # The step sets the volatility, and so makes the law fit any unit of time.
        step = scatter.volatility**2 / max(law.roughness, 1e-9)
        found = {
            "a": law.a * drift * scatter.speed / law.drift,
            "step": max(step, 1e-6 * given.life),
        }
        return _shared(given, scatter, drift) | found

    return _Shape(_line(given, drift), parameters, "a", {})


def _exponential(given: _Constraints) -> _Shape:
    def path(floor: float) -> tuple[float, Floats]:
        growth = math.log((given.threshold - floor) / (given.initial - floor)) / given.life
        rate = given.fixed.get("rate", growth)
        return rate, floor + (given.initial - floor) * np.exp(rate * given.ages)

    span = given.threshold - given.initial
    gaps = np.geomspace(1e-3, 30, 60)
    floors = [*(given.initial - span * gaps), *(given.threshold + span * gaps)]
    floor = given.fixed.get("floor")
    if floor is None:
        floor = float(min(floors, key=lambda floor: given.misfit(path(floor)[1])))
    if (given.threshold - floor) * (given.initial - floor) <= 0:
        raise UserError(
            f"--param floor={floor:g} lies between a new part and the threshold. Leave it out."
        )
    rate, damage = path(floor)
    first_slope = rate * (given.initial - floor)
    _check_direction(given, first_slope)

    def parameters(scatter: Scatter) -> Parameters:
        return _shared(given, scatter, first_slope) | {
            "rate": rate * scatter.speed,
            "floor": floor,
            "volatility": abs(rate) * scatter.volatility * scatter.speed**0.5,
        }

    curve = through(given.ages, damage)
    return _Shape(curve, parameters, "rate", given.known_volatility(abs(rate)))


def _paris(given: _Constraints) -> _Shape:
    threshold, life, fixed = given.threshold, given.life, given.fixed
    if threshold <= max(given.initial, 0):
        raise UserError("The paris law is for a crack that grows. Use --degradation learned.")
    initial = max(given.initial, threshold * 1e-4)
    depths = np.geomspace(initial, threshold, 200)

    def clock(n: float) -> Floats:
        """The age at each depth, where the mean growth is depth^(n / 2) a cycle."""
        return np.append(0, np.cumsum(np.diff(depths) / (depths[1:] * depths[:-1]) ** (n / 4)))

    def misfit(n: float) -> float:
        return given.misfit(np.interp(given.ages / life, clock(n) / clock(n)[-1], depths))

    n = fixed.get("n") or float(minimize_scalar(misfit, bounds=(0.1, 8)).x)
    beta, growth = fixed.get("beta", 1.0), clock(n)[-1] / life
    if "c" in fixed:
        growth = fixed["c"] * beta**n * math.exp(fixed.get("variance", Paris.variance) / 2)

    def parameters(scatter: Scatter) -> Parameters:
        mean = growth * scatter.speed
        seen = math.log1p(scatter.volatility**2 / scatter.speed)
        variance = fixed.get("variance", Paris.variance if "c" in fixed else seen)
        c = mean / beta**n / math.exp(variance / 2)
        law = Paris(c=c, n=n, beta=beta, variance=variance, initial=initial)
        # Growth in jumps takes longer than steady growth of the same mean.
        slowness = (typical_life(law, threshold, rising=True) or life) * mean / clock(n)[-1]
        return (
            asdict(replace(law, c=law.c * slowness))
            | _shared(given, scatter, growth * initial ** (n / 2))
            | {"initial": initial}
        )

    return _Shape(through(clock(n) / growth, depths), parameters, "c", {})


def _learned(given: _Constraints) -> _Shape:
    def parameters(scatter: Scatter) -> Parameters:
        return {
            "clock": given.fleet.clock,
            "curve": given.fleet.curve,
            "volatility": max(scatter.volatility, LEAST_VOLATILITY * given.life**0.5),
            "head_start_std": scatter.head_start_std,
            "rate_spread": scatter.rate_spread,
        }

    known = {"speed": 1.0, **given.known_volatility(1.0)}
    return _Shape(given.fleet, parameters, "", known)


def _users_own(given: _Constraints) -> _Shape:
    """A user's law keeps its parameters. The fleet's curve still gives the sensor's noise."""
    return _Shape(given.fleet, lambda scatter: {}, "", {"speed": 1.0})


_SHAPES: Mapping[str, Callable[[_Constraints], _Shape]] = {
    "wiener": _straight,
    "crack": _crack,
    "gamma": _straight,
    "norton": _norton,
    "exponential": _exponential,
    "paris": _paris,
    "learned": _learned,
}
