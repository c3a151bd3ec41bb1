"""Fit a degradation law to histories. A parameter that the user fixed is left alone.

Every law is fitted the same way: its mean curve is laid through the fleet's, and `dynamics`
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
from training.methods.calendar import USUAL_SPREAD
from training.methods.particle.curve import Path, align, fit_curve, through
from training.methods.particle.dynamics import Scatter, fit_scatter
from training.methods.particle.passage import typical_life

LEAST_VOLATILITY = 0.03
"""As a share of a life, over a life. No curve from a finite fleet is surer than that."""

_SHORT_VIEW, _LONG_VIEW = 40, 8  # stretches of a life

Parameters = dict[str, Any]


@dataclass(frozen=True)
class _Shape:
    """A law's mean path, and how to read its parameters from the scatter about that path."""

    curve: Learned
    parameters: Callable[[Scatter], Parameters]
    rate: str
    """The parameter that sets the speed."""
    known: Mapping[str, float]
    """Fields of `Scatter` that the user's parameters settle."""


@dataclass(frozen=True)
class _Anchors:
    initial: float
    threshold: float
    life: float
    fleet: Learned
    fixed: Mapping[str, float]

    @property
    def ages(self) -> Floats:
        return np.linspace(0, self.life, 81)


def fit_law(
    name: str,
    paths: Sequence[Path],
    threshold: float,
    rising: bool,
    fixed: Mapping[str, float],
    sensor: Mapping[str, float],
) -> tuple[Parameters, Scatter]:
    """`fixed` are the law's parameters that are given; `sensor`, known fields of `Scatter`."""
    curve, aligned = fit_curve(paths, threshold, rising)
    life = float(curve.age_at(np.array([threshold]))[0])
    initial = fixed.get("initial", float(curve.damage_at(np.zeros(1))[0]))
    if (threshold > initial) != rising:
        raise UserError(
            f"--param initial={initial:g} is past the threshold {threshold:g}. Leave it out."
        )
    shape = _SHAPES.get(name, _own)(_Anchors(initial, threshold, life, curve, fixed))
    known = {**shape.known, **sensor}
    if shape.rate in fixed:
        # A rate that is given holds for every unit, unless the user also says how they differ.
        known |= {"speed": 1.0, "rate_spread": getattr(find_law(name)(), "rate_spread", 0.0)}
    if "rate_spread" in fixed:
        known["rate_spread"] = fixed["rate_spread"]
    if shape.curve is not curve:
        aligned = align(paths, shape.curve, threshold)
    scatter = fit_scatter(aligned, shape.curve, threshold, known, _SHORT_VIEW)
    if name == "learned":
        scatter = _for_forecasts(scatter, aligned, curve, threshold, known)
    else:
        scatter = _for_a_new_unit(scatter, len(paths), {"head_start_std", "rate_spread"} - {*known})
    return shape.parameters(scatter) | dict(fixed), scatter


def _for_a_new_unit(scatter: Scatter, units: int, causes: set[str]) -> Scatter:
    """The curve was fitted to these very units, so a new one will lie further from it."""
    widen = math.sqrt((units + 1) / max(units - 1, 1))
    return replace(scatter, **{cause: getattr(scatter, cause) * widen for cause in causes})


def _for_forecasts(
    scatter: Scatter,
    paths: Sequence[Path],
    curve: Learned,
    threshold: float,
    known: Mapping[str, float],
) -> Scatter:
    """Real wear is not Brownian. Set the scatter so that it holds over the span of a forecast."""
    # It is smoother, so its volatility looks larger over a long stretch than over a short one.
    long = fit_scatter(paths, curve, threshold, {**known, "wander": scatter.wander}, _LONG_VIEW)
    scatter = long if long.volatility > scatter.volatility else scatter
    causes = {"head_start_std", "rate_spread", "volatility", "wander"} - {*known}
    scatter = _for_a_new_unit(scatter, len(paths), causes)

    # And it may stray and come back. What the lives do not bear out is wander, not wear.
    life = float(curve.age_at(np.array([threshold]))[0])
    logs = np.log([max(life - path.head_start, 0.05 * life) / path.speed for path in paths])
    seen = (USUAL_SPREAD**2 / len(logs) + logs.var()) * (1 + 1 / len(logs))
    seen *= 1 + math.sqrt(2 / len(logs))  # one standard error up
    excess = (scatter.rate_spread**2 + scatter.volatility**2 / life) / seen
    if excess <= 1 or not {"rate_spread", "volatility"} <= causes:
        return scatter
    held = {cause: getattr(scatter, cause) / excess**0.5 for cause in ("rate_spread", "volatility")}
    refitted = fit_scatter(paths, curve, threshold, {**known, **held}, _SHORT_VIEW)
    return _for_a_new_unit(refitted, len(paths), causes - {*held})


def _shared(start: _Anchors, scatter: Scatter, first_slope: float) -> Parameters:
    return {
        "initial": start.initial,
        "initial_std": abs(first_slope) * scatter.head_start_std,
        "rate_spread": scatter.rate_spread,
    }


def _line(start: _Anchors, drift: float) -> Learned:
    if not drift * (start.threshold - start.initial) > 0:
        raise UserError(
            f"A rate of {drift:g} never takes the state from {start.initial:g} to the threshold "
            f"{start.threshold:g}, yet the data gets there. Leave that --param out to fit it."
        )
    ages = np.linspace(0, (start.threshold - start.initial) / drift, 3)
    return through(ages, start.initial + drift * ages)


def _straight(start: _Anchors) -> _Shape:
    drift = start.fixed.get("drift", (start.threshold - start.initial) / start.life)
    curve = _line(start, drift)

    def parameters(scatter: Scatter) -> Parameters:
        volatility = abs(drift) * scatter.volatility * scatter.speed**0.5
        return _shared(start, scatter, drift) | {
            "drift": drift * scatter.speed,
            "volatility": volatility,
        }

    return _Shape(curve, parameters, "drift", _known_volatility(start, abs(drift)))


def _crack(start: _Anchors) -> _Shape:
    shape, paper = _straight(start), Crack()

    def parameters(scatter: Scatter) -> Parameters:
        found = shape.parameters(scatter)
        # The hidden state's term keeps the paper's proportions, in any units.
        lives = start.life * paper.drift / paper.threshold
        return found | {
            "coefficient": paper.coefficient * found["drift"] / paper.drift,
            "parameter_volatility": paper.parameter_volatility / lives**0.5,
        }

    return replace(shape, parameters=parameters)


def _known_volatility(start: _Anchors, rate: float) -> dict[str, float]:
    return {"volatility": start.fixed["volatility"] / rate} if "volatility" in start.fixed else {}


def _norton(start: _Anchors) -> _Shape:
    law = Norton(**start.fixed)
    drift = law.drift if "a" in start.fixed else (start.threshold - start.initial) / start.life
    if drift <= 0:
        raise UserError("The norton law is for strain that rises. Use --degradation learned.")

    def parameters(scatter: Scatter) -> Parameters:
        # The step sets the volatility, and so makes the law fit any unit of time.
        step = scatter.volatility**2 / max(law.roughness, 1e-9)
        found = {
            "a": law.a * drift * scatter.speed / law.drift,
            "step": max(step, 1e-6 * start.life),
        }
        return _shared(start, scatter, drift) | found

    return _Shape(_line(start, drift), parameters, "a", {})


def _exponential(start: _Anchors) -> _Shape:
    def path(floor: float) -> tuple[float, Floats]:
        growth = math.log((start.threshold - floor) / (start.initial - floor)) / start.life
        rate = start.fixed.get("rate", growth)
        return rate, floor + (start.initial - floor) * np.exp(rate * start.ages)

    span = start.threshold - start.initial
    gaps = np.geomspace(1e-3, 30, 60)
    floors = [*(start.initial - span * gaps), *(start.threshold + span * gaps)]
    floor = start.fixed.get("floor")
    if floor is None:
        floor = float(min(floors, key=lambda floor: _misfit(start, path(floor)[1])))
    if (start.threshold - floor) * (start.initial - floor) <= 0:
        raise UserError(
            f"--param floor={floor:g} lies between a new part and the threshold. Leave it out."
        )
    rate, damage = path(floor)
    first_slope = rate * (start.initial - floor)
    _line(start, first_slope)

    def parameters(scatter: Scatter) -> Parameters:
        return _shared(start, scatter, first_slope) | {
            "rate": rate * scatter.speed,
            "floor": floor,
            "volatility": abs(rate) * scatter.volatility * scatter.speed**0.5,
        }

    curve = through(start.ages, damage)
    return _Shape(curve, parameters, "rate", _known_volatility(start, abs(rate)))


def _paris(start: _Anchors) -> _Shape:
    if start.threshold <= max(start.initial, 0):
        raise UserError("The paris law is for a crack that grows. Use --degradation learned.")
    initial = max(start.initial, start.threshold * 1e-4)
    depths = np.geomspace(initial, start.threshold, 200)

    def clock(n: float) -> Floats:
        """The age at each depth, where the mean growth is depth^(n / 2) a cycle."""
        return np.append(0, np.cumsum(np.diff(depths) / (depths[1:] * depths[:-1]) ** (n / 4)))

    def misfit(n: float) -> float:
        return _misfit(start, np.interp(start.ages / start.life, clock(n) / clock(n)[-1], depths))

    n = start.fixed.get("n") or float(minimize_scalar(misfit, bounds=(0.1, 8)).x)
    beta, growth = start.fixed.get("beta", 1.0), clock(n)[-1] / start.life
    if "c" in start.fixed:
        growth = start.fixed["c"] * beta**n * math.exp(start.fixed.get("variance", 2.89) / 2)

    def parameters(scatter: Scatter) -> Parameters:
        mean = growth * scatter.speed
        variance = start.fixed.get("variance", math.log1p(scatter.volatility**2 / scatter.speed))
        if "c" in start.fixed:
            variance = start.fixed.get("variance", 2.89)
        law = Paris(
            c=mean / beta**n / math.exp(variance / 2),
            n=n,
            beta=beta,
            variance=variance,
            initial=initial,
        )
        # Growth in jumps takes longer than steady growth of the same mean.
        slowness = (typical_life(law, start.threshold, True) or start.life) * mean / clock(n)[-1]
        return (
            asdict(replace(law, c=law.c * slowness))
            | _shared(start, scatter, growth * initial ** (n / 2))
            | {"initial": initial}
        )

    return _Shape(through(clock(n) / growth, depths), parameters, "c", {})


def _learned(start: _Anchors) -> _Shape:
    def parameters(scatter: Scatter) -> Parameters:
        return {
            "clock": start.fleet.clock,
            "curve": start.fleet.curve,
            "volatility": max(scatter.volatility, LEAST_VOLATILITY * start.life**0.5),
            "head_start_std": scatter.head_start_std,
            "rate_spread": scatter.rate_spread,
        }

    known = {"speed": 1.0, **_known_volatility(start, 1.0)}
    return _Shape(start.fleet, parameters, "", known)


def _own(start: _Anchors) -> _Shape:
    """A user's law keeps its parameters. The fleet's curve still tells the sensor's noise."""
    return _Shape(start.fleet, lambda scatter: {}, "", {"speed": 1.0})


def _misfit(start: _Anchors, damage: Floats) -> float:
    return float(np.square(damage - start.fleet.damage_at(start.ages)).sum())


_SHAPES: Mapping[str, Callable[[_Anchors], _Shape]] = {
    "wiener": _straight,
    "crack": _crack,
    "gamma": _straight,
    "norton": _norton,
    "exponential": _exponential,
    "paris": _paris,
    "learned": _learned,
}
