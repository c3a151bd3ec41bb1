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
class _Given:
    """What a law is fitted to: the fleet's curve, the units' paths and the user's parameters."""

    law: str
    initial: float
    threshold: float
    life: float
    fleet: Learned
    paths: Sequence[Path]
    fixed: Known
    sensor: Known

    @property
    def ages(self) -> Floats:
        return np.linspace(0, self.life, 81)

    @property
    def mean_drift(self) -> float:
        return (self.threshold - self.initial) / self.life

    def misfit(self, damage: Floats) -> float:
        return float(np.square(damage - self.fleet.damage_at(self.ages)).sum())

    def known(self, rate: str = "", slope: float | None = None) -> dict[str, float]:
        """The fields of `Scatter` that the user's parameters fix.

        `rate` names the parameter that sets the speed. The law's volatility is `slope` times that
        of the effective age.
        """
        known, fixed = dict(self.sensor), self.fixed
        if slope and "volatility" in fixed:
            known["volatility"] = fixed["volatility"] / abs(slope)
        if rate in fixed:
            # A rate that is given holds for every unit, unless the user also says how they differ.
            known |= {"speed": 1.0, "rate_spread": getattr(find_law(self.law)(), "rate_spread", 0)}
        if "rate_spread" in fixed:
            known["rate_spread"] = fixed["rate_spread"]
        return known

    def scatter_about(self, curve: Learned, known: Known) -> Scatter:
        paths = align(self.paths, curve, self.threshold)
        scatter = fit_scatter(paths, curve, self.threshold, known, _FINE)
        return _for_a_new_unit(scatter, len(paths), {"head_start_std", "rate_spread"} - {*known})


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
    given = _Given(name, initial, threshold, life, curve, paths, fixed, sensor)
    if name in _LAWS:
        parameters, scatter = _LAWS[name](given)
        return parameters | dict(fixed), scatter
    known = given.known(slope=1.0 if name == "learned" else None) | {"speed": 1.0}
    scatter = fit_scatter(aligned, curve, threshold, known, _FINE)
    if name != "learned":  # a user's law keeps its parameters; the scatter gives the sensor's noise
        return dict(fixed), scatter
    scatter = _for_forecasts(scatter, aligned, curve, threshold, known)
    return {
        "clock": curve.clock,
        "curve": curve.curve,
        "volatility": max(scatter.volatility, LEAST_VOLATILITY * life**0.5),
        "head_start_std": scatter.head_start_std,
        "rate_spread": scatter.rate_spread,
        **fixed,
    }, scatter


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


def _shared(given: _Given, scatter: Scatter, first_slope: float) -> Parameters:
    return {
        "initial": given.initial,
        "initial_std": abs(first_slope) * scatter.head_start_std,
        "rate_spread": scatter.rate_spread,
    }


def _check_direction(given: _Given, rate: float) -> None:
    if not rate * (given.threshold - given.initial) > 0:
        raise UserError(
            f"A rate of {rate:g} never takes the state from {given.initial:g} to the threshold "
            f"{given.threshold:g}, yet the data gets there. Leave that --param out to fit it."
        )


def _line(given: _Given, drift: float) -> Learned:
    _check_direction(given, drift)
    ages = np.linspace(0, (given.threshold - given.initial) / drift, 3)
    return through(ages, given.initial + drift * ages)


def _straight(given: _Given) -> tuple[Parameters, Scatter]:
    drift = given.fixed.get("drift", given.mean_drift)
    scatter = given.scatter_about(_line(given, drift), given.known("drift", drift))
    volatility = abs(drift) * scatter.volatility * scatter.speed**0.5
    found = {"drift": drift * scatter.speed, "volatility": volatility}
    return _shared(given, scatter, drift) | found, scatter


def _crack(given: _Given) -> tuple[Parameters, Scatter]:
    (found, scatter), paper = _straight(given), Crack()
    # The hidden state's term keeps the paper's proportions, in any units.
    lives = given.life * paper.drift / paper.threshold
    found["coefficient"] = paper.coefficient * found["drift"] / paper.drift
    found["parameter_volatility"] = paper.parameter_volatility / lives**0.5
    return found, scatter


def _norton(given: _Given) -> tuple[Parameters, Scatter]:
    law = Norton(**given.fixed)
    drift = law.drift if "a" in given.fixed else given.mean_drift
    if drift <= 0:
        raise UserError("The norton law is for strain that rises. Use --degradation learned.")
    scatter = given.scatter_about(_line(given, drift), given.known("a"))
    # The step sets the volatility, and so makes the law fit any unit of time.
    step = max(scatter.volatility**2 / max(law.roughness, 1e-9), 1e-6 * given.life)
    found = {"a": law.a * drift * scatter.speed / law.drift, "step": step}
    return _shared(given, scatter, drift) | found, scatter


def _exponential(given: _Given) -> tuple[Parameters, Scatter]:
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
    scatter = given.scatter_about(through(given.ages, damage), given.known("rate", rate))
    volatility = abs(rate) * scatter.volatility * scatter.speed**0.5
    found = {"rate": rate * scatter.speed, "floor": floor, "volatility": volatility}
    return _shared(given, scatter, first_slope) | found, scatter


def _paris(given: _Given) -> tuple[Parameters, Scatter]:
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

    scatter = given.scatter_about(through(clock(n) / growth, depths), given.known("c"))
    mean = growth * scatter.speed
    seen = math.log1p(scatter.volatility**2 / scatter.speed)
    variance = fixed.get("variance", Paris.variance if "c" in fixed else seen)
    c = mean / beta**n / math.exp(variance / 2)
    law = Paris(c=c, n=n, beta=beta, variance=variance, initial=initial)
    # Growth in jumps takes longer than steady growth of the same mean.
    slowness = (typical_life(law, threshold, rising=True) or life) * mean / clock(n)[-1]
    shared = _shared(given, scatter, growth * initial ** (n / 2))
    return asdict(law) | shared | {"c": c * slowness, "initial": initial}, scatter


_LAWS: Mapping[str, Callable[[_Given], tuple[Parameters, Scatter]]] = {
    "wiener": _straight,
    "crack": _crack,
    "gamma": _straight,
    "norton": _norton,
    "exponential": _exponential,
    "paris": _paris,
}
