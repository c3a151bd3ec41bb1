"""The methods that the data allow, and how much each counts before any trial."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from edge_agent.errors import UserError
from training.data.fleet import Fleet
from training.job import Fitted, Fitter, Job
from training.methods.calendar import fit_calendar
from training.methods.particle import ensemble
from training.methods.particle.fit import fit_life_used, fit_particle
from training.methods.regression.fit import fit_regression
from training.methods.surrogate.fit import fit_surrogate, suits_surrogate
from training.methods.trend import fit_trend

SLOW = "surrogate", "trend"
"""These take several times the work of the others for a reading, as they refit a whole history."""

_FAILURES_FOR_REGRESSION, _FAILURES_TO_TRUST_REGRESSION = 5, 20
_SURROGATES_SHARE, _FAILURES_TO_TEST_SURROGATE = 0.4, 8
_SURROGATES_PARTICLES, _SECOND_FILTERS_NETS = 400, 64


def candidates(fleet: Fleet, relevant: Mapping[int, float]) -> dict[str, Fitter]:
    """`relevant` are the readings that follow the wear."""
    fitters: dict[str, Fitter] = {}
    if fleet.is_direct:
        # The reading defines failure, so it matters unless it is plainly no more than noise.
        usable = 0 in relevant or not relevant or len(fleet.units) < 3
    else:
        usable = bool(relevant) or fleet.pairs is not None
    if usable and (fleet.failures or fleet.threshold is not None):
        fitters["particle"] = fit_particle
    # A measure of damage may predict the life poorly, and a direct one uses no other sensor.
    measured = fleet.threshold is not None or fleet.units[0].state is not None
    others = relevant.keys() - ({0} if fleet.is_direct else set())
    if measured and others and 2 <= len(fleet.failures) < _FAILURES_TO_TRUST_REGRESSION:
        fitters["life_used"] = _fit_second_filter
    if relevant and len(fleet.failures) >= _FAILURES_FOR_REGRESSION:
        fitters["regression"] = fit_regression
    if fleet.failures:
        fitters["calendar"] = fit_calendar
    if not fitters:
        raise UserError(
            "No unit has failed and no reading shows wear, so there is nothing to learn a life "
            "from. Give a --threshold on a reading, and use --method trend."
        )
    if relevant and suits_surrogate(fleet):
        fitters["surrogate"] = _fit_small_surrogate
    if fleet.is_direct and 0 in relevant and not fleet.columns.conditions:
        fitters["trend"] = _fit_trend_member
    return fitters


def neutral_weights(fleet: Fleet, names: Sequence[str]) -> dict[str, float]:
    """The figures come from simulated fleets of several kinds.

    The other members know the age too, so the calendar is only a hedge for the smallest fleets.
    Regression has no law, and needs many units. The surrogate helps nearly every small
    fleet, where trials could hardly show it, unless a load sets the rate of wear: it ignores
    conditions. Otherwise the slow members start at 0, and join only if the trials favour them.
    """
    failures = len(fleet.failures)
    usual = dict.fromkeys(SLOW, 0.0) | {
        "calendar": min(0.3, 1 / len(fleet.units)),
        "regression": min(failures / _FAILURES_TO_TRUST_REGRESSION, 1.0) ** 2,
    }
    shares = {name: usual.get(name, 1.0) for name in names}
    favoured = failures < _FAILURES_TO_TEST_SURROGATE and not fleet.columns.conditions
    if "surrogate" in shares and favoured:
        shares["surrogate"] = sum(shares.values()) * _SURROGATES_SHARE / (1 - _SURROGATES_SHARE)
    return {name: share / sum(shares.values()) for name, share in shares.items()}


# These three drop their notes, which apply only where the method is used alone.


def _fit_second_filter(job: Job) -> Fitted:
    param = {"nets": min(ensemble.NETS, _SECOND_FILTERS_NETS), **job.options.param}
    fitted = fit_life_used(replace(job, options=replace(job.options, param=param)))
    record = fitted.record["ensemble"]
    fall_back = fitted.notes[-1:] if record["graph"] == "exact" else ()
    return replace(fitted, record={"life_used_ensemble": record}, notes=fall_back)


def _fit_small_surrogate(job: Job) -> Fitted:
    options = replace(job.options, particles=min(job.options.particles, _SURROGATES_PARTICLES))
    return replace(fit_surrogate(replace(job, options=options)), notes=())


def _fit_trend_member(job: Job) -> Fitted:
    return Fitted(fit_trend(job).spec)
