"""Choose and fit the parts of a particle model, from whatever the user has."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.laws.catalogue import BUILT_IN, build_law, find_law
from edge_agent.prognosis.laws.law import Law
from edge_agent.prognosis.method import Floats, Specification
from training.data.failures import check_approach
from training.data.fleet import Fleet
from training.data.smoothing import known_mean
from training.job import Fitted, Job
from training.methods.calendar import fit_lifetime
from training.methods.particle import measurement
from training.methods.particle.conditions import load_spread
from training.methods.particle.direct import fit_direct
from training.methods.particle.laws import LEAST_VOLATILITY
from training.methods.particle.parameters import check_parameters, law_defaults
from training.methods.particle.passage import passage_table, typical_life
from training.methods.particle.wear import fit_wear
from training.methods.relevance import relevant_channels


def fit_particle(job: Job) -> Fitted:
    fleet, options = job.fleet, job.options
    name = options.degradation or "learned"
    if name == "learned" and not fleet.units:
        raise UserError(
            "Without histories, a particle model needs a known law: give --degradation "
            "(`edge-train laws` lists them). With only a threshold, use --method trend."
        )
    if fleet.threshold is None and name == "learned" and fleet.units[0].state is None:
        return fit_life_used(job)
    kind = options.measurement or _usual_measurement(fleet, name)
    fixed = check_parameters(options.param, name, kind)
    if fleet.units:
        fleet = _with_threshold_of_histories(fleet)
    else:
        fleet = _with_threshold_of_law(fleet, name, fixed)
    job, usual = replace(job, fleet=fleet), _checked_usual_conditions(fleet, name, fixed)

    if name == "norton" and fleet.units:  # loads are relative to these parts' mean conditions
        fixed = dict(zip(("temperature", "speed"), usual.tolist(), strict=False)) | fixed
    wear, notes = None, []
    parameters: dict[str, Any] = law_defaults(name) | fixed
    if fleet.units:
        noise = options.param.get("noise_std") if kind == "direct" else None
        wear = fit_wear(fleet, name, fixed, noise, usual)
        parameters |= wear.parameters
        if name not in BUILT_IN:
            notes.append(f'The parameters of "{name}" are its defaults and --param, not fitted.')
    arrays = {key: value for key, value in parameters.items() if isinstance(value, np.ndarray)}
    law = Specification(name, {k: v for k, v in parameters.items() if k not in arrays}, arrays)

    if kind == "learned":
        sensor = measurement.fit_learned(job)
    elif kind == "logit":
        sensor = measurement.fit_logit(job)
    else:
        assert fleet.threshold is not None
        span = abs(fleet.threshold - _new_damage(build_law(law)))
        sensor = fit_direct(job, name, span, wear, usual)
    fitted = _assemble(job, law, sensor, usual)
    return replace(fitted, notes=(*notes, *fitted.notes))


def fit_life_used(job: Job) -> Fitted:
    """With no measure of damage, the state is the share of its life that a part has used."""
    fleet = job.fleet
    if job.options.measurement not in (None, "learned"):
        raise UserError(
            f"--measurement {job.options.measurement} needs a --threshold. Without one, leave "
            "--measurement out, or use --method regression."
        )
    fixed = check_parameters(job.options.param, "learned", "learned")
    lifetime = fit_lifetime(fleet.units)
    life = math.exp(lifetime.log_median)
    settings = {"volatility": 2 * LEAST_VOLATILITY * life**0.5, "rate_spread": lifetime.spread}
    reach = np.array([-1e4, 1e4])
    law = Specification("learned", settings | fixed, {"clock": life * reach, "curve": reach})
    units = [replace(unit.alive(), state=unit.alive().ages / unit.life) for unit in fleet.failures]
    used = replace(
        fleet, units=tuple(units), pairs=None, threshold=1.0, rising=True, state_is_inferred=False
    )
    job = replace(job, fleet=used)
    sensor = measurement.fit_learned(job, sorted(relevant_channels(units)) or None)
    usual = known_mean(np.vstack([unit.conditions for unit in units]), 0.0)
    fitted = _assemble(job, law, sensor, usual)
    limits = {"ends_at_failure": True, "plausible_damage": [-0.25, 0.999]}
    spec = replace(fitted.spec, settings={**fitted.spec.settings, **limits})
    note = "With no --threshold or --state, the state is the share of life used, from 0 to 1."
    return replace(fitted, spec=spec, notes=(note, *fitted.notes))


def _usual_measurement(fleet: Fleet, law: str) -> str:
    if measurement.all_pairs(fleet):
        return "learned"
    return "logit" if law == "paris" and not fleet.units else "direct"  # as in its paper


def _with_threshold_of_histories(fleet: Fleet) -> Fleet:
    """Unless the user gave one, it is the level at which the units failed."""
    if fleet.threshold is not None:
        return fleet
    fit_lifetime(fleet.units)  # some must have failed
    units = [unit for unit in fleet.units if np.isfinite(unit.level).sum() >= 3]
    # Only a measurement made at the failure shows the level at which parts fail.
    ends = [u.level[np.isfinite(u.level) & (u.ages >= 0.95 * u.life)] for u in units if u.failed]
    lasts = [float(np.median(values[-3:])) for values in ends if len(values)]
    firsts = [float(unit.level[np.isfinite(unit.level)][0]) for unit in units]
    if not lasts or (last := float(np.median(lasts))) == (first := float(np.median(firsts))):
        raise UserError(
            "The damage measure does not show the level at which parts fail. "
            "Give a --threshold, or use --method regression."
        )
    check_approach(units, last, "the state")
    return replace(fleet.only(units), threshold=last, rising=last > first)


def _with_threshold_of_law(fleet: Fleet, name: str, fixed: dict[str, float]) -> Fleet:
    """Without histories, the law gives the direction of the damage, and may have a threshold."""
    law = find_law(name)(**fixed)
    threshold = getattr(law, "threshold", None) if fleet.threshold is None else fleet.threshold
    if threshold is None:
        raise UserError(
            f"--degradation {name} needs a --threshold: the damage at which parts fail."
        )
    if abs(threshold - (new := _new_damage(law))) <= 1e-12 * abs(threshold):
        raise UserError(
            f"A new part starts at the threshold, {threshold:g}. Set --param initial=..."
        )
    return replace(fleet, threshold=threshold, rising=threshold > new)


def _new_damage(law: Law) -> float:
    return float(np.median(law.start(1001, np.random.default_rng(0))[0]))


def _checked_usual_conditions(fleet: Fleet, name: str, fixed: dict[str, float]) -> Floats:
    count = len(fleet.columns.conditions)
    law = find_law(name)(**fixed)
    own = getattr(law, "usual_conditions", None)
    if own is not None and count > len(own):
        raise UserError(
            f"--degradation {name} takes {len(own)} conditions at most; see `edge-train laws`."
        )
    if len(rows := fleet.inputs):
        return known_mean(rows[:, len(fleet.columns.readings) :], 0.0)
    if count and not hasattr(law, "load"):
        raise UserError(
            f"--degradation {name} makes no use of --conditions. Leave them out, or give "
            "histories and use --degradation learned."
        )
    return np.array(own[:count] if own else [0.0] * count, float)


def _assemble(job: Job, spec: Specification, sensor: Fitted, usual: Floats) -> Fitted:
    fleet, law = job.fleet, build_law(spec)
    assert fleet.threshold is not None
    new, notes = _new_damage(law), list(sensor.notes)
    life = fleet.typical_life if fleet.units else typical_life(law, fleet.threshold, fleet.rising)
    if life is None:
        if job.horizon is None:
            raise UserError(
                f"Under these parameters a part that starts at {new:.4g} does not reach the "
                f"threshold {fleet.threshold:g}. Set --param initial=... to the state of a new "
                "part, and check --threshold and the sign of the rate. If all are right, give a "
                "--horizon to forecast all the same."
            )
        life = job.horizon
        notes.append("Under this law most parts never reach the threshold.")
    span = fleet.threshold - new
    settings = {
        "particles": job.options.particles,
        "credibility": job.options.credibility,
        "typical_life": life,
        "plausible_damage": sorted([new - span, fleet.threshold + 3 * span]),
        "usual_conditions": usual.tolist(),
    }
    if len(usual) and (load := getattr(law, "load", None)):
        settings["load_spread"] = load_spread(fleet.units, usual, load, life)
    job.progress("First-passage table", 0, 1)
    passage = passage_table(law, fleet.threshold, fleet.rising, life, job.horizon or life)
    job.progress("First-passage table", 1, 1)
    parts = {"law": spec, "sensor": sensor.spec, "passage": passage}
    return Fitted(
        Specification("particle", settings, parts=parts), sensor.record, tuple(notes), life
    )
