"""Fit `--measurement direct`: the first reading is the damage, plus an offset and noise."""

import math
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.particle.residual_model import Channel
from training.data.fleet import Fleet, Pairs
from training.job import Fitted, Job
from training.methods.particle.dynamics import WANDER_SPAN
from training.methods.particle.laws import LEAST_VOLATILITY
from training.methods.particle.measurement import all_pairs, measured_units
from training.methods.particle.residuals import error_structure
from training.methods.particle.wear import Wear


@dataclass(frozen=True, kw_only=True)
class _Sensor:
    noise: float
    """The standard deviation of the whole error, offset and noise together."""
    offset: float = 0.0
    errors: Channel = field(default_factory=Channel)


# What each paper measures with, for a law that is used without data. For the crack that is
# equation 15, with the noise of equation 16 averaged over a life.
_PAPER_SENSORS = {"crack": _Sensor(noise=0.72, offset=0.25), "norton": _Sensor(noise=0.02)}


def fit_direct(job: Job, law: str, span: float, wear: Wear | None, usual: Floats) -> Fitted:
    """`span` is the damage of a whole life. `wear` is None without histories."""
    fleet, param, pairs = job.fleet, job.options.param, all_pairs(job.fleet)
    arrays, notes = {}, []
    if pairs:
        sensor = _from_pairs(fleet, pairs)
        if wear:
            sensor = replace(sensor, noise=max(sensor.noise, _least_noise(fleet, wear, span)))
    elif wear:
        sensor = _from_histories(fleet, wear, span, with_ripple=law == "learned")
        if wear.reading_slopes.any():
            arrays["slopes"] = wear.reading_slopes
            sensor = replace(sensor, offset=float(-wear.reading_slopes @ usual))
    elif "noise_std" in param:
        sensor = _Sensor(noise=param["noise_std"])
    elif law in _PAPER_SENSORS:
        sensor = _PAPER_SENSORS[law]
    else:
        sensor = _Sensor(noise=span / 100)
        notes.append(
            f"The sensor's noise is taken as {sensor.noise:.3g}. Set --param noise_std=..."
        )

    if "noise_std" in param:
        sensor = _Sensor(noise=param["noise_std"], offset=sensor.offset)
    settings = {
        "noise_std": max(sensor.noise, 1e-9 * span),
        "offset": param.get("offset", sensor.offset),
        "errors": [asdict(sensor.errors)],
        "defines_failure": not pairs,
    }
    if len(fleet.columns.readings) > 1:
        notes.append(f'The direct measurement uses only "{fleet.columns.readings[0]}".')
    return Fitted(Specification("direct", settings, arrays), notes=tuple(notes))


def _from_pairs(fleet: Fleet, pairs: Pairs) -> _Sensor:
    """Where the true state is known, the reading's errors can be seen."""
    gaps = pairs.readings[:, 0] - pairs.state
    gaps = gaps[np.isfinite(gaps)]
    if len(gaps) < 3:
        raise UserError(
            "Under 3 rows have both a state and a first reading. Add rows, or leave out --state."
        )
    offset = float(np.median(gaps))
    limit = 3 * np.quantile(np.abs(gaps - offset), 0.9)
    noise = float(np.clip(gaps - offset, -limit, limit).std())
    units = measured_units(fleet)
    if not units or not noise:
        return _Sensor(noise=noise, offset=offset)
    series = [(u.ages, (u.readings[:, :1] - u.level[:, None] - offset) / noise) for u in units]
    errors = error_structure(series, fleet.typical_life)[0]
    return _Sensor(noise=noise, offset=offset, errors=errors)


def _from_histories(fleet: Fleet, wear: Wear, span: float, *, with_ripple: bool) -> _Sensor:
    """Otherwise they are the scatter that the law leaves: a slow wander, and white noise."""
    wander = wear.scatter.wander
    white = max(wear.scatter.noise, _least_noise(fleet, wear, span))
    errors = Channel()
    if with_ripple:
        # What happens within a segment says nothing of the life, so it is all noise.
        white, errors = max(white, wear.ripple), Channel(correlation_time=wear.ripple_time)
    noise = math.hypot(wander, white)
    if wander > 0.2 * white:
        time = WANDER_SPAN * fleet.typical_life
        errors = replace(errors, offset_share=(wander / noise) ** 2, offset_time=time)
    return _Sensor(noise=noise, errors=errors)


def _least_noise(fleet: Fleet, wear: Wear, span: float) -> float:
    """Half of one step's own scatter.

    A much sharper reading would collapse the particles' weights, and would add nothing to a
    forecast that spans many steps.
    """
    life = fleet.typical_life
    volatility = max(wear.scatter.volatility / life**0.5, LEAST_VOLATILITY)
    return float(0.5 * span * volatility * (fleet.typical_step / life) ** 0.5)
