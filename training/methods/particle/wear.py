"""Fit a law to the units' levels, allowing for what the operating conditions do."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import savgol_filter

from edge_agent.prognosis.laws.catalogue import find_law
from edge_agent.prognosis.method import Floats
from training.data.fleet import Fleet
from training.data.smoothing import denoised, without_spikes
from training.methods.particle.conditions import held, load_slopes, reading_slopes
from training.methods.particle.curve import Path, as_path, fit_curve
from training.methods.particle.dynamics import Known, Scatter
from training.methods.particle.laws import Parameters, fit_law


@dataclass(frozen=True)
class Wear:
    parameters: Parameters
    scatter: Scatter
    reading_slopes: Floats
    """What each condition adds to the level, where the level is a reading."""
    ripple: float
    """The level's scatter within segments too short for the law to have been fitted to them."""
    ripple_time: float


def fit_wear(fleet: Fleet, name: str, fixed: Known, noise: float | None, usual: Floats) -> Wear:
    """`noise` is the level's, if it is known; `usual` are the mean conditions."""
    assert fleet.threshold is not None
    from_reading = fleet.units[0].state is None
    slopes = reading_slopes(fleet.units) if from_reading and len(usual) else 0 * usual
    loads = [held(unit.conditions, usual) for unit in fleet.units]
    levels = [u.level - (rows - usual) @ slopes for u, rows in zip(fleet.units, loads, strict=True)]

    def paths(clocks: list[Floats]) -> list[Path]:
        return [
            as_path(clock, level, float(np.interp(u.life, u.ages, clock)) if u.failed else None)
            for u, clock, level in zip(fleet.units, clocks, levels, strict=True)
        ]

    ages, loading = [unit.ages for unit in fleet.units], {}
    if name == "learned" and len(usual):
        curve, _ = fit_curve(paths(ages), fleet.threshold, fleet.rising)
        rows = [
            np.isfinite(v) & (u.ages <= u.life) for u, v in zip(fleet.units, levels, strict=True)
        ]
        enough = [index for index, known in enumerate(rows) if known.sum() > 1]
        clocks = [curve.age_at(denoised(levels[i][rows[i]])) for i in enough]
        found = load_slopes(
            [ages[i][rows[i]] for i in enough],
            [np.clip(clock, 0, curve.clock[-2]) for clock in clocks],
            [loads[i][rows[i]] for i in enough],
        )
        if found.any():
            # The mean load is 1, so that a forecast for unknown conditions has the usual life.
            mean = np.exp(np.clip((np.vstack(loads) - usual) @ found, -5, 5)).mean()
            loading = {"load_slopes": found, "load_offset": float(-found @ usual - np.log(mean))}
    if len(usual) and (load := getattr(find_law(name)(**fixed, **loading), "load", None)):
        ages = [
            np.cumsum(np.diff(own, prepend=0.0) * [load(row) for row in rows])
            for own, rows in zip(ages, loads, strict=True)
        ]
    sensor = {} if noise is None else {"noise": noise, "wander": 0.0}
    if name != "learned" and not from_reading and not fleet.state_is_inferred:
        sensor = {"wander": 0.0}
    parameters, scatter = fit_law(name, paths(ages), fleet.threshold, fleet.rising, fixed, sensor)
    return Wear(parameters | loading, scatter, slopes, *_ripple(fleet, levels))


def _ripple(fleet: Fleet, levels: list[Floats]) -> tuple[float, float]:
    """The standard deviation about a running mean, and its correlation time."""
    series = []
    for unit, level in zip(fleet.units, levels, strict=True):
        values = without_spikes(level[np.isfinite(level) & (unit.ages <= unit.life)])
        width = 2 * (len(values) // 40) + 1
        if width >= 5:
            series.append((values - savgol_filter(values, width, 2))[width:-width])
    if not series or not (gaps := np.concatenate(series)).any():
        return 0.0, 0.0
    correlation = float(gaps[1:] @ gaps[:-1] / (gaps @ gaps))
    time = -fleet.typical_step / np.log(min(correlation, 0.999)) if correlation > 0.05 else 0.0
    return float(gaps.std()), float(time)
