"""Fit the `learned` and `logit` measurement models, from pairs of true state and readings."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Specification
from edge_agent.prognosis.particle.residual_model import Channel
from edge_agent.prognosis.particle.sensors import logit
from training.data.fleet import Fleet, Pairs, Unit
from training.data.inference import LOGIT_DEFAULTS
from training.job import Fitted, Job
from training.methods.particle import ensemble
from training.methods.particle.export import TOLERANCE, export_ensemble
from training.methods.particle.residuals import channel_weights, error_structure, with_offset
from training.methods.regimes import fit_regimes, moving_channels, standardised

PARAMETERS: Mapping[str, Sequence[str]] = {
    "learned": ("nets", "hidden"),
    "direct": ("noise_std", "offset"),
    "logit": tuple(LOGIT_DEFAULTS),
}
_MOST_PAIRS = 12_000
_USUAL_OFFSET = 0.35  # standard deviations of the reading: a tenth of its range over a life


def measured_units(fleet: Fleet) -> list[Unit]:
    return [] if fleet.state_is_inferred else [u for u in fleet.units if u.state is not None]


def all_pairs(fleet: Fleet) -> Pairs | None:
    """The rows of the histories, then the laboratory's. The state is NaN where it is not known."""
    sources: list[Unit | Pairs] = [*measured_units(fleet), *([fleet.pairs] if fleet.pairs else [])]
    if not sources:
        return None
    return Pairs(
        state=np.concatenate([source.state for source in sources if source.state is not None]),
        readings=np.vstack([source.readings for source in sources]),
        conditions=np.vstack([source.conditions for source in sources]),
    )


def fit_learned(job: Job, channels: Sequence[int] | None = None) -> Fitted:
    """`channels`: the readings to use; all that move, if None."""
    fleet, pairs = job.fleet, all_pairs(job.fleet)
    if pairs is None:
        raise UserError(
            "--measurement learned needs the true damage: give --state, with histories or "
            "--pairs. If the first reading is itself the damage, use --measurement direct."
        )
    units = measured_units(fleet)
    # Each pair's unit, by index. The laboratory's pairs come last, and get -1.
    sizes = [len(unit.ages) for unit in units]
    owners = np.repeat([*range(len(units)), -1], [*sizes, len(pairs.state) - sum(sizes)])
    rows = np.flatnonzero(np.isfinite(pairs.state))
    rows = rows[:: 1 + len(rows) // _MOST_PAIRS]
    state, readings, conditions = pairs.state[rows], pairs.readings[rows], pairs.conditions[rows]
    counted = np.isfinite(readings).sum(axis=0) >= 10
    channels = [i for i in channels or moving_channels(readings) if counted[i]]
    if not channels or np.ptp(state) == 0:
        raise UserError(
            "The measurement ensemble needs 10 rows that have both a reading and a state, and a "
            "state that is not constant. Add rows or --pairs, or use --measurement direct."
        )
    regimes = fit_regimes(readings, conditions, state, channels)
    values = np.clip(standardised(regimes, readings, conditions), -10, 10)
    low, high = float(state.min()), float(state.max())

    param = job.options.param
    nets = int(param.get("nets", ensemble.NETS))
    hidden = int(param.get("hidden", ensemble.HIDDEN + min(len(channels) - 1, 5)))
    # Two or three units may agree by chance, so a prior variance of the offset is added.
    extra_variance = 0.0 if fleet.pairs else _USUAL_OFFSET**2 / max(len(units) - 1, 1) ** 2
    nets = min(nets, ensemble.DRAFT_NETS) if job.draft else nets
    scaled, groups = (2 * state - low - high) / (high - low), _groups(owners[rows], len(units))
    fitted = ensemble.fit_ensemble(job, scaled, values, groups, nets, hidden, extra_variance)
    export = export_ensemble(fitted)

    ages = np.concatenate([*(unit.ages for unit in units), np.zeros(len(owners) - sum(sizes))])
    mine = [owners[rows] == index for index in range(len(units))]
    series = [(ages[rows][own], fitted.residuals[own]) for own in mine if own.any()]
    if series:
        errors = error_structure(series, fleet.typical_life)
        # Variance that the residuals do not show is that prior, and is treated as an offset.
        shown = np.minimum(np.nanmean(np.square(fitted.residuals), axis=0), 1.0)
        if (shown < 0.9).any():
            unseen = zip(errors, (1 - shown).tolist(), strict=True)
            errors = [with_offset(error, share, fleet.typical_life) for error, share in unseen]
    else:
        errors = [Channel(weight=float(weight)) for weight in channel_weights(fitted.residuals)]
    settings = {"trained_range": [low, high], "errors": [asdict(error) for error in errors]}
    record = {
        "nets": len(fitted.nets),
        "pairs": len(rows),
        "graph": export.form,
        "graph_hidden_units": export.hidden_units,
        "graph_error": export.error,
    }
    note = (
        f"The ensemble of {len(fitted.nets)} nets is distilled into {export.hidden_units} units, "
        f"within {export.error:.2g} standard deviations."
        if export.form == "distilled"
        else f"No distilled graph came within {TOLERANCE} standard deviations of the ensemble, so "
        "the model holds the exact graph. It is as accurate, and slower on the gateway."
    )
    spec = Specification(
        "learned", settings, {}, {"likelihood": export.graph}, {"regimes": regimes}
    )
    return Fitted(spec, {"ensemble": record}, (note,))


def _groups(owners: np.ndarray, units: int) -> np.ndarray:
    """What is bagged together: a unit's rows, segments of a lone unit, single laboratory pairs."""
    rows = np.arange(len(owners))
    own = owners if units > 1 else rows * 20 // max(int((owners >= 0).sum()), 1)
    return np.unique(np.where(owners >= 0, own, -1 - rows), return_inverse=True)[1]


def fit_logit(job: Job) -> Fitted:
    settings = dict(LOGIT_DEFAULTS)
    fixed = {name: value for name, value in job.options.param.items() if name in settings}
    settings |= fixed
    wall = settings["thickness"]
    if job.fleet.threshold is not None and not 0 < job.fleet.threshold < wall:
        raise UserError(
            f"The threshold {job.fleet.threshold:g} is not inside the wall, which is {wall:g} "
            "thick. Set --param thickness=..., or use --measurement direct."
        )
    if pairs := all_pairs(job.fleet):
        depth, seen = pairs.state, pairs.readings[:, 0]
        inside = (depth > 0) & (depth < wall) & (seen > 0) & (seen < wall)
        if inside.sum() < 10:
            raise UserError(
                f"--measurement logit needs 10 rows whose state and reading lie between 0 and "
                f"the wall's thickness, {wall:g}. Set --param thickness=..., or use "
                "--measurement learned."
            )
        depth, seen = logit(depth[inside], wall), logit(seen[inside], wall)
        settings["beta1"] = fixed.get("beta1", float(np.polyfit(depth, seen, 1)[0]))
        rest = seen - settings["beta1"] * depth
        settings["beta0"] = fixed.get("beta0", float(rest.mean()))
        noise = float(np.sqrt(np.square(rest - settings["beta0"]).mean()))
        settings["noise_std"] = fixed.get("noise_std", max(noise, 1e-3))
    return Fitted(Specification("logit", settings))
