"""Fit the age-only life distribution: lognormal, counting units that were still running."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Specification
from training.data.fleet import Unit
from training.job import Fitted, Job

USUAL_SPREAD = 0.2
"""The prior standard deviation of log-life among parts of a kind. It counts as one more unit,
so that two failures at nearly the same age do not give a narrow interval."""


@dataclass(frozen=True)
class Lifetime:
    log_median: float
    spread: float
    """For a new unit: it includes the uncertainty of the median."""
    freedom: float


def fit_lifetime(units: Sequence[Unit]) -> Lifetime:
    logs = np.log([unit.life for unit in units])
    failed = np.array([unit.failed for unit in units])
    count = int(failed.sum())
    if not count:
        raise UserError(
            "No unit in the data has failed, so there is no life to learn from. "
            "Give a --threshold and use --method particle or --method trend."
        )

    def cost(guess: tuple[float, float]) -> float:
        mean, log_spread = guess
        scores = (logs - mean) / np.exp(log_spread)
        fit = 0.5 * np.square(scores[failed]).sum() - stats.norm.logsf(scores[~failed]).sum()
        return float(fit + count * log_spread + 0.5 * (USUAL_SPREAD / np.exp(log_spread)) ** 2)

    first = logs.mean(), np.log(logs.std() + USUAL_SPREAD / np.sqrt(count))
    mean, log_spread = optimize.minimize(cost, first, method="Nelder-Mead").x
    return Lifetime(float(mean), float(np.exp(log_spread) * np.sqrt(1 + 1 / count)), count + 1.0)


def fit_calendar(job: Job) -> Fitted:
    if not job.fleet.units:
        raise UserError("--method calendar needs histories. Without data, use --method trend.")
    lifetime = fit_lifetime(job.fleet.units)
    hazards = np.concatenate([np.geomspace(1e-5, 0.1, 40), np.geomspace(0.105, 16, 200)])
    logs = lifetime.spread * stats.t.isf(np.exp(-hazards), lifetime.freedom)
    ages = np.exp(lifetime.log_median + np.minimum(logs, 50))
    arrays = {"ages": np.append(0.0, ages), "hazards": np.append(0.0, hazards)}
    facts = {"median_life": float(np.exp(lifetime.log_median)), "log_spread": lifetime.spread}
    return Fitted(Specification("calendar", facts, arrays))
