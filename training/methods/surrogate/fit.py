"""Fit `surrogate`: learn the indicator, then how its curves and lives vary across the fleet."""

import math
from dataclasses import replace

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.history import Bins, History
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import Floats, Specification
from edge_agent.prognosis.surrogate.curves import FAMILIES
from edge_agent.prognosis.surrogate.filter import BINS, TOLERANCE
from training.data.fleet import Fleet, Unit
from training.job import Fitted, Job
from training.methods.calendar import fit_lifetime
from training.methods.regimes import fit_regimes, moving_channels, standardised
from training.methods.surrogate.indicator import learn_indicator
from training.methods.surrogate.population import Record, deviations, fit_population

DEFAULT_SURROGATE = "mlp"
FEWEST_FAILURES, FEWEST_ROWS = 2, 5

_LOGISTIC = math.sqrt(3) / math.pi  # the scale of a logistic whose standard deviation is 1
_LEAST_NOISE = 0.002  # the least noise that the indicator is taken to have
_LIGHTEST_TAILS = 12  # degrees of freedom
_MOST_ROWS = 5000  # of one unit


def fit_surrogate(job: Job) -> Fitted:
    fleet, name = job.fleet, job.options.surrogate or DEFAULT_SURROGATE
    for parameter in job.options.param:
        raise UserError(
            f"--param {parameter} has no meaning for --method surrogate, which learns all from "
            "the data. Leave it out, or use --method particle with --degradation."
        )
    regimes, units = _standardised_units(fleet)
    learned = learn_indicator(job, units, regimes)

    lifetime = fit_lifetime(fleet.units)
    scale = lifetime.spread * _LOGISTIC * math.sqrt(lifetime.freedom / (lifetime.freedom - 2))
    records = [
        Record(_binned(u.ages, values), u.life, (math.log(u.life) - lifetime.log_median) / scale)
        for u, values in zip(units, learned.histories, strict=True)
        if u.failed
    ]
    noise = max(
        float(np.median([np.median(record.bins.noise) for record in records])), _LEAST_NOISE
    )
    population = fit_population(records, FAMILIES[name], noise)
    prior = Specification(
        "prior",
        {
            "median_life": math.exp(lifetime.log_median),
            "log_life_scale": scale,
            "freedom": min(len(records) + 1, _LIGHTEST_TAILS),
        },
        {
            "usual": population.usual,
            "with_life": population.with_life,
            "deviations": deviations(population, FAMILIES[name], len(records)),
        },
    )

    new, worn = population.usual[:2].tolist()
    worn_spread = math.sqrt(population.covariance[1, 1] + population.wander**2 + noise**2)
    settings = {
        "surrogate": name,
        "particles": int(job.options.particles),
        "noise": noise,
        "wander": population.wander,
        "wander_time": population.wander_time,
        "failed_above": max(worn, new) + 4 * worn_spread,
        "threshold": fleet.threshold if fleet.is_direct else 0.0,
        "direction": (1 if fleet.rising else -1) if fleet.is_direct else 0,
    }
    names = [fleet.columns.readings[channel] for channel in regimes.settings["channels"]]
    shares = sorted(zip(learned.shares.round(3).tolist(), names, strict=True), reverse=True)
    notes = []
    if worn - new < 2 * math.hypot(noise, population.wander):
        notes.append(
            "On units that it had not seen, the health indicator hardly rises with wear, so "
            "forecasts rest mostly on age. Try other --readings, or --method calendar."
        )
    return Fitted(
        Specification("surrogate", settings, parts={"indicator": learned.spec, "prior": prior}),
        {"indicator_shares": {name: share for share, name in shares if share >= 0.01}},
        tuple(notes),
    )


def suits_surrogate(fleet: Fleet) -> bool:
    try:
        _standardised_units(fleet)
    except UserError:
        return False
    return True


def _standardised_units(fleet: Fleet) -> tuple[Specification, list[Unit]]:
    """The units until failure, their readings corrected for the conditions, without empty rows."""
    units = _enough([_rows(unit, np.flatnonzero(unit.ages <= unit.life)) for unit in fleet.units])
    readings = np.vstack([unit.readings for unit in units])
    if not (channels := moving_channels(readings)):
        raise UserError(
            "No reading changes before the units fail, so there is no health indicator to learn. "
            "Name other --readings, or use --method calendar."
        )
    conditions = np.vstack([unit.conditions for unit in units])
    wear = np.concatenate([unit.ages - unit.life for unit in units])
    regimes = fit_regimes(readings, conditions, wear, channels)
    units = [replace(u, readings=standardised(regimes, u.readings, u.conditions)) for u in units]
    return regimes, _enough(
        [_rows(unit, np.flatnonzero(~np.isnan(unit.readings).all(axis=1))) for unit in units]
    )


def _rows(unit: Unit, rows: np.ndarray) -> Unit:
    """The unit with only these rows, thinned evenly if they are very many."""
    rows = rows[:: -(1 + len(rows) // _MOST_ROWS)][::-1]
    kept = unit.ages[rows], unit.readings[rows], unit.conditions[rows]
    return replace(unit, ages=kept[0], readings=kept[1], conditions=kept[2], state=None)


def _enough(units: list[Unit]) -> list[Unit]:
    usable = [unit for unit in units if len(unit.ages) >= FEWEST_ROWS]
    if (failures := sum(unit.failed for unit in usable)) < FEWEST_FAILURES:
        raise UserError(
            f"--method surrogate needs {FEWEST_FAILURES} failed units with {FEWEST_ROWS} readings "
            f"each, and the data has {failures}. With a --threshold, --method particle works "
            "from one unit and --method trend from none."
        )
    return usable


def _binned(ages: Floats, values: Floats) -> Bins:
    """The history much as the gateway would hold it at the last row, in finer bins."""
    history = History(Memory(b""), 2 * BINS)
    for age, value in zip(ages.tolist(), values.tolist(), strict=True):
        history.add(age, value, tolerance=TOLERANCE)
    return history.bins()
