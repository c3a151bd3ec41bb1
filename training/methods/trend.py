"""Fit `trend`. It learns from each part's own readings, so data sets only the direction."""

from edge_agent.errors import UserError, did_you_mean
from edge_agent.prognosis.method import Specification
from training.job import Fitted, Job

_DIRECTIONS = {1: "rising", -1: "falling", 0: "as each part's first readings show"}


def fit_trend(job: Job) -> Fitted:
    fleet = job.fleet
    if fleet.threshold is None:
        raise UserError(
            "--method trend needs the level at which the part has failed. Add --threshold X. "
            "With histories that end in failure, --method regression needs no threshold."
        )
    _refuse_what_it_cannot_use(job)
    direction = _direction(job)
    state, *others = fleet.columns.readings
    notes = [f'Each part is forecast from its own "{state}", and is "learning" until that trends.']
    if others:
        notes.append(
            f"trend does not use {', '.join(others)}. "
            "With failed units, --method surrogate combines several readings."
        )
    return Fitted(
        Specification("trend", {"threshold": fleet.threshold, "direction": direction}),
        record={"direction": _DIRECTIONS[direction]},
        notes=tuple(notes),
    )


def _refuse_what_it_cannot_use(job: Job) -> None:
    options = job.options
    for flag, given in ("--state", options.state), ("--conditions", job.fleet.columns.conditions):
        if given:
            raise UserError(
                f"--method trend follows the first reading alone, and cannot use {flag}. "
                "Leave it out, or use --method particle."
            )
    for name in options.param:
        if name != "direction":
            raise UserError(
                f'--method trend has no parameter "{name}".{did_you_mean(name, ["direction"])} '
                'Its only one is "direction". To fix a law\'s parameters, use --method particle.'
            )


def _direction(job: Job) -> int:
    given = job.options.param.get("direction")
    if given is None:
        return 0 if not job.fleet.units else 1 if job.fleet.rising else -1
    if given not in (1, -1):
        raise UserError(
            f"--param direction is {given:g}. Give 1 if the reading rises to the threshold, "
            "or -1 if it falls to it."
        )
    return int(given)
